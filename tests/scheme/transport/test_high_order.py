"""High-order transport: its orders where there is no noise, and the viscosity solution where u has kinks."""

import math

import numpy as np
import pytest
from shapes import SHAPES, slope

from hjbstop import Box, Disk, InputError, Problem, solve

STEPS = {"explicit": (0.3, "explicit"), "bdf2": (0.3, "bdf2"), "stationary": (math.inf, None)}
ANY = {"from": "-infinite", "to": "infinite"}


def errors_of(problem, levels, stepping, transport="high-order", norm=np.max, **more):
    """The largest errors are in the few cells where the flow turns round, and jump about with its place in them."""
    errors = []
    for n in levels:
        steps = n if stepping == "bdf2" else None
        solution = solve(problem, n, method="lattice", stepping=stepping, transport=transport, steps=steps, **more)
        exact = problem.exact(0.0, solution.points, problem.controls.a_few(1, 1))[0]
        errors.append(norm(abs(solution.values[0] - exact)))
    return errors


def drifting(domain, horizon, **more):
    dimension = domain.dimension
    t = "t" if horizon < math.inf else "0.2"
    given = {
        "controls": {"a": [-1, 1]},
        "drift": [f"0.4*a + 0.3*sin(pi*x1 + {k} + {t})" for k in range(dimension)],
        "discount": 2,
        "source": "manufactured",
        "exact": f"exp(-{t})*sin(pi*x1 + 1)*cos(x{dimension}*{math.pi if dimension == 1 else 1} + {t})",
    }
    return Problem(domain, horizon, **given | more)


@pytest.mark.slow
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("name", sorted(set(SHAPES) - {"box4"}))
def test_order_two_on_every_domain(name, steps):
    horizon, stepping = STEPS[steps]
    domain = SHAPES[name][0]
    levels = (12, 18, 28) if domain.dimension == 3 else (24, 48, 96)
    errors = errors_of(drifting(domain, horizon), levels, stepping, norm=np.mean)
    assert -slope(levels, errors) > 1.8, errors


@pytest.mark.parametrize("steps", STEPS)
def test_upwind_differences_have_order_one_and_stay_the_default(steps):
    horizon, stepping = STEPS[steps]
    problem = drifting(Box([[-1, 1]]), horizon)
    plain, high = (
        errors_of(problem, (50, 100, 200), stepping, transport, np.mean) for transport in (None, "high-order")
    )
    assert 0.8 < -slope((50, 100, 200), plain) < 1.2 and -slope((50, 100, 200), high) > 1.8


WALLS = {
    "neumann": {"boundary": {"type": "neumann"}},
    "robin": {"boundary": {"type": "robin", "coefficient": 1}},
    "free": {"boundary": {"type": "free"}, "drift": ["-x1*(1 + a/2)", "-x2*(1 + a/2)"]},
    "constrained": {"boundary": {"type": "constrained"}, "drift": ["-x1*(1 + a/2)", "-x2*(1 + a/2)"]},
}
FEATURES = {
    **WALLS,
    "little noise": {"sigma": [[0.02, 0], [0.01, 0.02]]},
    "noise on one axis": {"sigma": [0.4, 0]},
    "continuous": {"controls": {"a": {"from": -1, "to": 1}}},
    "game": {
        "controls": {"a": [-1, 1], "b": [-1, 1]},
        "optimize": {"a": "inf", "b": "sup"},
        "drift": ["a/2 + b/4", "b/2 - x1/4"],
    },
    "jumps": {"jumps": [{"rate": 1, "to": {"x1": "x1/2"}}]},
    "regimes": {"regimes": {"states": {"z": [-1, 1]}, "rates": [[0, 1], [2, 0]]}, "drift": ["a/2 + z/4", "z*x1/2"]},
    "obstacle": {"obstacle": {"lower": "exact - max(x1, 0)"}},
}


@pytest.mark.slow
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("focus", [{}, {"x1": {"at": 0.2, "width": 0.5}}], ids=["even", "graded"])
@pytest.mark.parametrize("feature", FEATURES)
def test_order_two_with_every_feature(feature, focus, steps):
    horizon, stepping = STEPS[steps]
    levels = 16, 32, 64
    problem = drifting(Box([[-1, 1], [-0.5, 1]]), horizon, **FEATURES[feature])
    errors = errors_of(problem, levels, stepping, norm=np.mean, settings={"mesh.focus": focus})
    assert -slope(levels, errors) > 1.8, errors


@pytest.mark.parametrize(("dimension", "levels"), [(1, (20, 40, 80)), (2, (20, 40)), (3, (12, 24)), (4, (10, 16))])
def test_order_five_on_a_box_without_noise(dimension, levels):
    """The steps are short enough for their error, of third order, not to show."""
    speeds = [1, -0.5, 0.7, -0.3][:dimension]
    exact = " + ".join(f"sin(x{k + 1} + {speed}*(T - t))" for k, speed in enumerate(speeds))
    problem = Problem(Box([[0, 2 * math.pi]] * dimension, periodic=True), 0.2, drift=speeds, exact=exact)
    errors = errors_of(problem, levels, "explicit", dt=0.01)
    assert -slope(levels, errors) > 4.5, errors


@pytest.mark.parametrize("stepping", ["explicit", "bdf2"])
@pytest.mark.parametrize(
    ("terminal", "exact"),
    [
        ("-abs(x1)", "-abs(x1) - (T - t)/2"),
        ("abs(x1)", "where(abs(x1) < T - t, x1^2/(2*(T - t)), abs(x1) - (T - t)/2)"),
    ],
    ids=["shock", "rarefaction"],
)
def test_the_viscosity_solution_of_burgers(terminal, exact, stepping):
    """In the second, abs(x1) - (T - t)/2 solves the equation too, but for one point, and is 0.5 away."""
    data = {"controls": {"a": {"from": -2, "to": 2}}, "drift": "a", "source": "a^2/2"}
    problem = Problem(Box([[-3, 3]]), 1, terminal=terminal, exact=exact, **data)
    levels = 121, 241, 481
    errors = errors_of(problem, levels, stepping)
    assert errors[-1] < 0.01 and (errors[-1] < 1e-8 or -slope(levels, errors) > 0.8), errors


@pytest.mark.parametrize("stepping", ["explicit", "bdf2"])
def test_a_game_that_is_not_convex_has_the_limit_of_the_monotone_scheme(stepping):
    """H(p) = min(|p - 1|, |p + 1|), on which limiters alone can settle on a wrong solution. Hopf's formula gives u."""
    rules = {"controls": {"b": [-1, 1], "a": [-1, 1]}, "optimize": {"b": "inf", "a": "sup"}}
    problem = Problem(
        Box([[-3, 3]]), 1, drift="a", source="a*b", terminal="-2*abs(x1)", boundary={"type": "free"}, **rules
    )
    x = np.linspace(-1.5, 1.5, 31)
    p = np.linspace(-2, 2, 401)[:, None]
    hopf = (p * x + np.minimum(abs(p - 1), abs(p + 1))).min(axis=0)
    levels = 100, 400, 1600
    solutions = [solve(problem, n, method="lattice", stepping=stepping, transport="high-order") for n in levels]
    errors = [abs(solution(x) - hopf).max() for solution in solutions]
    assert errors[-1] < 0.03 and -slope(levels, errors) > 0.45, errors


def test_impulses_and_dates_keep_the_order():
    """The state drifts to the right, and is halved at t = 0.5. An impulse that never pays must change nothing."""
    moves = {"dates": [{"at": 0.5, "to": {"x1": "x1/2"}}], "impulses": [{"to": {"x1": 0}, "add": 5}]}
    problem = Problem(Box([[-4, 4]]), 1, drift=1, terminal="sin(x1)", boundary={"type": "free"}, **moves)
    x = np.linspace(-2, 1, 13)
    for stepping in ("explicit", "bdf2"):
        levels = 40, 80, 160
        solutions = [solve(problem, n, method="lattice", stepping=stepping, transport="high-order") for n in levels]
        errors = [abs(solution(x) - np.sin((x + 0.5) / 2 + 0.5)).max() for solution in solutions]
        assert -slope(levels, errors) > 1.8, errors


def test_threads_do_not_change_the_digits():
    problem = drifting(Box([[-1, 1]] * 3), 0.1)
    one, two = (solve(problem, 30, method="lattice", transport="high-order", threads=k).values for k in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transport": "high-order"}, "is for `method: lattice` or `auto`, not for stopped"),
        ({"transport": "weno", "method": "lattice"}, "unknown transport"),
        ({"transport": "high-order", "method": "lattice", "extrapolate": True}, "drop `extrapolate`"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(drifting(Disk(), 1), 8, **options)
