"""Split steps: their order with every feature, and their limit where u has kinks."""

import math

import numpy as np
import pytest
from scipy.special import ndtr
from shapes import slope

import hjbstop
from hjbstop import Box, Disk, InputError, Problem, RunError, solve
from hjbstop.api.running import study_from
from hjbstop.auto.choice import quickest_steps
from hjbstop.scheme.integrators import split

FEATURES = {
    "plain": {},
    "listed controls": {"controls": {"a": [-1, 0, 1]}, "define": {}},
    "continuous control": {"controls": {"a": {"from": -1, "to": 1}}, "define": {}},
    "game": {
        "controls": {"a": [-1, 1], "b": [0, 1]},
        "define": {},
        "optimize": {"a": "inf", "b": "sup"},
        "discount": "1 + b",
    },
    "neumann": {"boundary": {"type": "neumann"}},
    "robin": {"boundary": {"type": "robin", "coefficient": "1 + t"}},
    "periodic": {"periodic": [True, False]},
}


def manufactured(periodic=False, **more):
    given = {
        "define": {"a": 0.5},
        "sigma": [["0.5 + 0.1*a", 0], ["0.3*cos(t)", "0.4 + 0.1*x2"]],
        "drift": ["a*sin(pi*x1 + t)", "0.3*x2"],
        "discount": 1,
        "source": "manufactured",
        "exact": "exp(-t)*sin(pi*x1 + 1)*cos(x2 + 2*t)",
    }
    return Problem(Box([[-1, 1], [0, 1.3]], periodic), 0.5, **given | more)


@pytest.mark.parametrize("feature", FEATURES)
def test_order_two(feature):
    problem = manufactured(**FEATURES[feature])
    errors = []
    for n in (levels := (32, 64, 128)):
        solution = solve(problem, n, method="lattice", stepping="split", steps=n // 2)
        exact = problem.exact(0.0, solution.points, problem.controls.a_few(1, 1))[0]
        errors.append(abs(solution.values[0] - exact).mean())
    assert -slope(levels, errors) > 1.85, errors


def test_order_two_in_time_alone():
    problem = manufactured(**FEATURES["listed controls"])
    *coarse, finest = (
        solve(problem, 24, method="lattice", stepping="split", steps=k).values[0] for k in (20, 40, 80, 1280)
    )
    assert -slope((20, 40, 80), [abs(own - finest).mean() for own in coarse]) > 1.85


@pytest.mark.parametrize("dimension", [3, 4, *(pytest.param(n, marks=pytest.mark.slow) for n in (5, 6))])
def test_a_function_of_the_mean_of_correlated_axes(dimension):
    """That mean is one Brownian motion."""
    sigma = np.linalg.cholesky(0.04 * (0.7 * np.eye(dimension) + 0.3))
    mean = "(" + " + ".join(f"x{k + 1}" for k in range(dimension)) + f")/{dimension}"
    problem = Problem(
        Box([[-0.6, 0.6]] * dimension), 0.5, sigma=sigma.tolist(), terminal=f"cos(3*{mean})", boundary={"type": "free"}
    )
    found = solve(problem, 6, method="lattice", stepping="split", steps=6, times=[0])([0] * dimension)
    assert found == pytest.approx(math.exp(-9 * 0.04 * (0.3 + 0.7 / dimension) / 4), abs=1e-3)


PUT = {
    "coordinates": ["S"],
    "domain": {"type": "box", "bounds": [[0, 400]]},
    "coefficients": {"sigma": "0.3*S", "drift": "0.05*S", "discount": 0.05},
    "terminal": "max(100 - S, 0)",
    "boundary": {"type": "free"},
    "time": {"horizon": 1},
    "method": "lattice",
    "probes": {"v": 100},
}
KINKED = {
    "obstacle": {"obstacle": {"lower": "max(100 - S, 0)"}},
    "two obstacles": {"obstacle": {"lower": "max(100 - S, 0)", "upper": "max(100 - S, 0) + 20 + 5*t"}},
    "dates": {"dates": [{"at": [0.25, 0.5], "to": {"S": "0.97*S"}, "obstacle": {"lower": "max(100 - S, 0)"}}]},
    "jumps": {"jumps": [{"rate": 3, "to": {"S": "0.8*S"}}]},
    "regimes": {
        "regimes": {"states": [{"v": 0.2}, {"v": 0.5}], "rates": [[0, 2], [30, 0]]},
        "coefficients": {"sigma": "v*S", "discount": 0.05},
    },
    "impulses": {"optimize": "sup", "impulses": [{"to": {"S": 85}, "add": "-8 - 0.02*abs(S - 85)"}]},
    "uncertain volatility": {
        "controls": {"v": [0.1, 0.4]},
        "coefficients": {"sigma": "v*S"},
        "terminal": "max(10 - abs(S - 100), 0)",
    },
    "passport": {
        "controls": {"q": {"from": -1, "to": 1}},
        "optimize": "sup",
        "coefficients": {"sigma": "0.3*(S - 100 - 50*q)"},
    },
    "step in time": {"coefficients": {"sigma": "where(t < 0.3, 0.1, 0.6)*S"}},
}


@pytest.mark.parametrize("name", KINKED)
def test_at_kinks_it_has_the_limit_of_policy_iteration(name):
    def value(stepping, n):
        spec = (
            PUT
            | KINKED[name]
            | {"mesh": {"levels": [n]}, "time": {"horizon": 1, "stepping": stepping, "steps": n // 4}}
        )
        return hjbstop.run(spec)["u(v)"].iloc[-1]

    coarse, fine = (abs(value("split", n) - value("bdf2", n)) for n in (800, 3200))
    assert fine < min(coarse / 3, 5e-4), (coarse, fine)  # of first order, at least


def test_their_slow_error_at_an_obstacle_counts_in_the_uncertainty():
    spec = PUT | KINKED["obstacle"] | {"method": "auto"}
    truth = hjbstop.run(spec, tolerance=1e-5)["best(v)"].iloc[-1]
    last = hjbstop.run(spec, tolerance=3e-3, settings={"time.stepping": "split"}).iloc[-1]
    assert abs(last["best(v)"] - truth) <= last["uncertainty(v)"]


# The put again, on the product of two prices.
PRODUCT = PUT | {
    "coordinates": ["P", "Q"],
    "domain": {"type": "box", "bounds": [[0, "infinite"]] * 2},
    "define": {"S": "P*Q"},
    "coefficients": {"sigma": [["0.1*P", 0], ["0.14*Q", "0.18*Q"]], "drift": ["0.036*P", 0], "discount": 0.05},
    "method": "auto",
    "probes": {"v": [10, 10]},
}
EUROPEAN = 100 * (math.exp(-0.05) * ndtr(0.3 - 0.095 / 0.3) - ndtr(-0.095 / 0.3))


@pytest.mark.parametrize(
    ("more", "steps"),
    [
        ({}, "split"),
        ({"controls": {"a": [0, 1]}, "coefficients": {"sigma": 1, "drift": ["a", 0]}}, "split"),
        ({"controls": {"a": [1, 2]}, "coefficients": {"sigma": "a"}}, "bdf2"),
        ({"jumps": [{"rate": 50, "to": {"P": "0.9*P"}}]}, "bdf2"),
        (KINKED["obstacle"], "bdf2"),
    ],
)
def test_where_auto_takes_them(more, steps):
    (case,) = study_from(PRODUCT | more | {"tolerance": 1e-2}, None, {}).cases
    assert quickest_steps(case.problem).name == steps


def test_the_uncertainty_holds(cli):
    last = hjbstop.run(PRODUCT, tolerance=3e-3, out="results").iloc[-1]
    assert "auto chose lattice with split steps" in cli("table", "results").stdout
    assert abs(last["best(v)"] - EUROPEAN) <= last["uncertainty(v)"]


def test_a_march_that_grows_past_the_bound_is_stopped(monkeypatch):
    monkeypatch.setattr(split, "THETA", 0.1)
    with pytest.raises(RunError, match=r"blew up: max \|u\| is"):
        solve(PUT, 200, stepping="split", steps=10)


def test_auto_then_falls_back(monkeypatch):
    monkeypatch.setattr(split, "THETA", 0.1)
    table = hjbstop.run(PRODUCT, tolerance=3e-2)
    assert table["best(v)"].iloc[-1] == pytest.approx(EUROPEAN, abs=3e-2)


@pytest.mark.parametrize(
    ("domain", "more", "lack"),
    [
        (Disk(), {}, "a domain that is not a box"),
        (Box([[0, 1]] * 2), {"source": "-u^2"}, "a source that uses u"),
        (Box([[0, 1]] * 2), {"boundary": {"type": "neumann", "direction": ["x1 - 0.5", "x2 - 0.5"]}}, "an edge with"),
    ],
)
def test_what_they_cannot_take_is_refused(domain, more, lack):
    with pytest.raises(InputError, match=f"split steps cannot take {lack}.*use bdf2"):
        solve(
            Problem(domain, 1, **{"sigma": 1, "terminal": 1, "boundary": 1} | more),
            8,
            method="lattice",
            stepping="split",
        )


def test_a_level_that_will_not_fit_is_refused_with_its_size():
    problem = Problem(Box([[0, 1]] * 6), 1, sigma=1, terminal=1, boundary=1)
    with pytest.raises(InputError, match=r"has about 1\.06e\+12 nodes and needs about .* GB"):
        solve(problem, 100, method="lattice", stepping="split")
