"""Implicit steps and stationary problems converge at their orders."""

import math

import numpy as np
import pytest
from scipy.stats import norm
from shapes import SHAPES, slope

import hjbstop
from hjbstop import Box, Disk, InputError, Problem, solve


def manufactured(name, horizon, **more):
    domain, _ = SHAPES[name]
    dimension, t = domain.dimension, "t" if horizon < math.inf else "0.2"
    sigma = [
        [f"0.5*cos({i} + a/2 + {t} + sin(pi*x1)/3)", *(0.5 * (i == j) for j in range(dimension))]
        for i in range(dimension)
    ]
    return Problem(
        domain,
        horizon,
        controls={"a": [-1, 1]},
        sigma=sigma,
        drift=[f"0.4*a + 0.3*sin(pi*x1 + {k} + {t})" for k in range(dimension)],
        discount=f"0.5*cos(pi*x1) + {t}",
        source="manufactured",
        exact=f"exp(-{t})*sin(pi*x1 + 1)*cos(x{dimension}*{math.pi if dimension == 1 else 1} + {t})",
        **more,
    )


def order_and_error(problem, levels, **options):
    errors = []
    for n in levels:
        solution = solve(problem, n, **options)
        errors.append(
            abs(solution.values[0] - problem.exact(0.0, solution.points, problem.controls.values(n, 1))[0]).max()
        )
    return -slope(levels, errors), errors[-1]


@pytest.mark.parametrize("horizon", [0.4, math.inf], ids=["bdf2", "stationary"])
@pytest.mark.parametrize("name", sorted(set(SHAPES) - {"box4"}))
def test_order_two_on_every_domain(name, horizon):
    levels = (16, 24, 32) if SHAPES[name][0].dimension == 3 else (32, 48, 80)
    order, error = order_and_error(manufactured(name, horizon), levels, method="lattice", stepping="bdf2")
    assert 1.8 < order < 2.5 and error * levels[-1] ** 2 < 14, (order, error)


def test_backward_euler_has_order_two_with_its_default_steps():
    order, _ = order_and_error(manufactured("interval", 0.4), (32, 64, 128), method="lattice", stepping="implicit")
    assert 1.8 < order < 2.2


@pytest.mark.parametrize("name", ["interval", "disk", "polygon"])
def test_the_fixed_point_of_the_papers_step_has_order_one(name):
    order, error = order_and_error(
        manufactured(name, math.inf), (24, 48, 96) if name != "interval" else (96, 384, 1536)
    )
    assert 0.75 < order < 1.3 and error < 0.1, (order, error)


def test_a_stationary_solution_is_the_limit_of_the_march():
    data = {
        "controls": {"a": [-1, 1]},
        "sigma": 0.6,
        "drift": ["a", "x1"],
        "discount": 1,
        "source": "x2",
        "boundary": "x1",
    }
    steady = solve(Problem(Disk(), math.inf, obstacle={"lower": "-0.2"}, **data), 12, dt=0.05)
    marched = solve(Problem(Disk(), 30, obstacle={"lower": "-0.2"}, terminal=0, **data), 12, dt=0.05)
    assert steady.values[0] == pytest.approx(marched.values[0], abs=1e-10) and steady.values.min() == pytest.approx(
        -0.2
    )


def call(d):
    return d * norm.cdf(d) + norm.pdf(d)


@pytest.mark.parametrize("stepping", ["implicit", "bdf2"])
@pytest.mark.parametrize("strike", [0.0, 0.0123, 1 / 3])
@pytest.mark.parametrize(("payoff", "price"), [("max(x1 - K, 0)", call), ("x1 > K", norm.cdf)], ids=["kink", "jump"])
def test_rough_data_keep_order_two_wherever_they_break(stepping, strike, payoff, price):
    problem = Problem(Box([[-6, 6]]), 1, define={"K": strike}, sigma=1, terminal=payoff, boundary=payoff)
    points, levels = np.linspace(-2, 2, 23), (60, 100, 150, 240)
    errors = [
        abs(solve(problem, n, method="lattice", stepping=stepping)(points) - price(points - strike)).max()
        for n in levels
    ]
    orders = -np.diff(np.log(errors)) / np.diff(np.log(levels))
    assert ((orders > 1.7) & (orders < 2.4)).all(), (orders, errors)


def test_an_oblique_jump_keeps_order_two():
    exact = "erfc((0.1 - 0.6*x1 - 0.8*x2)/sqrt(2*(T - t)))/2"
    problem = Problem(Box([[-5, 5]] * 2), 1, sigma=1, terminal="0.6*x1 + 0.8*x2 > 0.1", exact=exact)
    points, levels = np.column_stack([np.linspace(-1, 1, 9)] * 2), (30, 50, 80)
    errors = [abs(solve(problem, n, method="auto")(points) - norm.cdf(points @ [0.6, 0.8] - 0.1)).max() for n in levels]
    assert 1.8 < -slope(levels, errors) < 2.3, errors


def test_backward_euler_is_monotone_at_any_step():
    problem = Problem(Disk(), 1, controls={"a": [-9, 9]}, sigma=0.1, drift=["a", "x1"], terminal="x1 > 0.2", boundary=0)
    values = solve(problem, 30, steps=2, method="lattice", stepping="implicit").values
    assert values.min() >= -1e-12 and 0 < values[0].max() <= 1


SPEC = {"domain": {"type": "disk"}, "mesh": {"levels": [8, 16]}, "time": {"horizon": 1}, "method": "auto"}
SPEC |= {"terminal": "x1", "boundary": "x1^2"}


@pytest.mark.parametrize(
    ("changes", "chosen"),
    [
        ({"coefficients": {"sigma": 1}}, "lattice with bdf2 steps; not monotone, because of bdf2"),
        (
            {"coefficients": {"sigma": 1}, "time": {"horizon": "infinite"}, "terminal": None},
            "lattice; outside the paper's theorem, with an infinite horizon.",
        ),
        ({"coefficients": {"sigma": ["x2", "x1"]}}, "stopped with quadratic interpolation and extrapolation"),
        ({"coefficients": {"sigma": ["a", "a*pi"]}, "controls": {"a": [0, 1]}}, "stopped."),
        ({"coefficients": {"sigma": [[1, 0], [-0.2, 0.15]]}}, "lattice with bdf2 steps, on 1/4 n x n cells"),
        (
            {"coefficients": {"sigma": 1}, "domain": {"type": "box", "bounds": [[0, 1]] * 4}, "mesh": {"levels": [3]}},
            "lattice with split steps",
        ),
        # The sample cannot see the one node at which the lattice fails.
        ({"coefficients": {"sigma": [[1, "x1^2 + x2^2 > 0"], ["pi", 0]]}}, "stopped with"),
    ],
)
def test_auto_says_what_it_chose(cli, changes, chosen):
    hjbstop.run({name: value for name, value in (SPEC | changes).items() if value is not None}, out="results")
    assert f"auto chose {chosen}" in cli("table", "results").stdout


@pytest.mark.parametrize(
    ("horizon", "data", "options", "message"),
    [
        (math.inf, {"source": "t"}, {}, "coefficients.source: depends on t"),
        (math.inf, {"boundary": "T"}, {}, "a stationary problem has no T"),
        (math.inf, {"terminal": 0}, {}, "has no terminal data"),
        (math.inf, {}, {"steps": 5}, "has no time steps"),
        (math.inf, {}, {"method": "lisl-cn"}, "lisl-cn cannot solve a problem with an infinite horizon"),
        (1, {"terminal": 0}, {"stepping": "bdf2"}, "bdf2 steps are for `method: lattice`"),
    ],
)
def test_what_does_not_fit_is_refused(horizon, data, options, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(Disk(), horizon, sigma=1, **{"boundary": 0} | data), 4, **options)


def test_a_name_of_the_users_wins_over_infinite():
    assert Problem(Disk(), "infinite", define={"infinite": 7}, exact=0).horizon == 7


def test_a_stationary_study_is_checked_saved_evaluated_and_drawn(cli, spec):
    text = "domain: {type: disk}\ncontrols: {a: [1, 2]}\ncoefficients: {sigma: a, source: manufactured}\n"
    text += "exact: cos(x1 + x2)\n"
    path = spec("mesh: {levels: [16, 32]}\ntime: {horizon: infinite}\ncases: {s: {}, l: {method: lattice}}", text)
    assert cli("check", path).stdout.count("holds        unique bounded solution") == 2
    cli("run", path, "--save")
    row = cli("eval", "results/heat", "--case", "l", "--at", "0.2,0.3").stdout.splitlines()[1].split(",")
    assert (float(row[3]), float(row[4])) == (pytest.approx(math.cos(0.5), abs=2e-3), 2)
    assert hjbstop.Solution.load("results/heat/solution-s.npz").plot().axes[0].get_title() == "value $u_h$"
    wrong = cli("check", path, "--set", "coefficients.source=1", status=1).stdout
    assert "fails        exact solves the equation" in wrong
