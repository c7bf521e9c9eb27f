"""Continuous controls: the search alone, and in each kind of step."""

import math

import numpy as np
import pytest
from conftest import CONFIGS
from shapes import slope

from hjbstop import Box, Disk, InputError, Problem, Solution, solve
from hjbstop.spec.load import load_study

UNIT, REAL, POSITIVE = {"from": 0, "to": 1}, {"from": "-infinite", "to": math.inf}, {"from": 0, "to": "infinite"}


@pytest.mark.parametrize("count", [7, 9000], ids=["few points", "many points"])
@pytest.mark.parametrize(
    ("controls", "formula", "expected"),
    [
        ({"a": UNIT}, "(a - 2*x1 + 0.5)^2", lambda x: (np.clip(2 * x - 0.5, 0, 1) - 2 * x + 0.5) ** 2),
        ({"a": UNIT}, "abs(a - x1) + 3*max(a - x1, 0)", lambda x: 0 * x),
        ({"a": UNIT}, "min(40*(a - 0.21)^2 + x1, 30*(a - 0.83)^2 + 1 - x1)", lambda x: np.minimum(x, 1 - x)),
        (
            {"a": {"from": 0, "to": "2*pi", "periodic": True}},
            "cos(a)*(x1 - 2) + sin(a)*(x1 - 0.5)",
            lambda x: -np.hypot(x - 2, x - 0.5),
        ),
        ({"a": POSITIVE}, "1/a + a*10^(12*x1 - 6)", lambda x: 2 * 10 ** (6 * x - 3)),
        ({"a": REAL}, "a^2/2 - a*(x1 - 0.3)*1e4", lambda x: -((x - 0.3) ** 2) * 5e7),
        ({"a": UNIT, "b": REAL}, "(a - x1)^2 + 5*(b - 3*a)^2", lambda x: 0 * x),
        ({"a": UNIT, "k": [1, 2, 3]}, "(a - k/4)^2 + (k - 1 - 2*x1)^2", lambda x: (2 * x - np.round(2 * x)) ** 2),
    ],
    ids=["ends", "kink", "basins", "periodic", "singular", "real", "valley", "list"],
)
def test_the_search_finds_the_infimum(controls, formula, expected, count):
    problem = Problem(Box([[0, 1]]), 1, controls=controls, drift=formula, exact=f"inf({formula})")
    x = np.linspace(0, 1, count)
    assert problem.exact(0.0, x[:, None], np.zeros((1, len(controls))))[0] == pytest.approx(
        expected(x), rel=1e-7, abs=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "horizon", "order"),
    [
        ({}, 0.3, 0.8),
        ({"method": "lattice", "steps": 1}, 0.1, 1.8),
        ({"method": "auto", "steps": "n/2"}, 0.3, 1.8),
        ({"method": "auto"}, math.inf, 1.8),
    ],
    ids=str,
)
def test_the_search_does_not_limit_the_order(options, horizon, order):
    """The best drift is of unit length, down the gradient."""
    time = "t" if horizon < math.inf else "0"
    source = (
        "sqrt(diff(exact, x1)^2 + diff(exact, x2)^2) - diff(exact, t) - 0.32*(diff(exact, x1, 2) + diff(exact, x2, 2))"
    )
    problem = Problem(
        Disk(),
        horizon,
        controls={"a": {"from": 0, "to": "2*pi", "periodic": True}},
        sigma=0.8,
        drift=["cos(a)", "sin(a)"],
        source=source,
        exact=f"exp(-{time})*(sin(x1) + 2*x2 + x2^2/2)",
    )
    levels = (12, 20, 32) if options else (6, 12, 24)
    solutions = [solve(problem, n, **options) for n in levels]
    errors = [abs(s.values[0] - problem.exact(0.0, s.points, np.zeros((1, 1)))[0]).max() for s in solutions]
    assert -slope(levels, errors) > order, errors
    assert solutions[-1].control([0.31, 0.17])["a"] == pytest.approx(np.pi + np.arctan2(2.17, np.cos(0.31)), abs=0.03)


def test_a_manufactured_source_and_check_understand_a_continuous_control(cli, spec):
    text = """\
    domain: {type: box, bounds: [[0, 1]]}
    controls: {q: {from: -infinite, to: infinite}}
    coefficients: {sigma: 0.5, drift: q, source: q^2/2 + diff(exact, x1)^2/2 - diff(exact, t) - diff(exact, x1, 2)/8}
    exact: exp(-t)*sin(3*x1)
    method: auto
    mesh: {levels: [16, 32]}
    time: {horizon: 0.5}
    """
    assert "holds        exact solves the equation" in cli("check", spec(base=text)).stdout
    assert "fails        exact solves" in cli("check", spec(base=text.replace("q^2/2", "q^2/2.1")), status=1).stdout
    problem = Problem(
        Box([[0, 1]]),
        0.5,
        controls={"a": UNIT},
        sigma="0.5 + a*(1 - a)",
        source="manufactured",
        exact="exp(-t)*sin(6*x1)",
    )
    assert solve(problem, 40, method="auto")(0.3) == pytest.approx(np.sin(1.8), abs=5e-3)


def test_eval_and_plot_give_the_continuous_control(tmp_path):
    (case,) = load_study(CONFIGS / "merton-consumption.yaml").cases
    solve(case.problem, 160, method="lattice").save(tmp_path / "u.npz")
    solution, wealth = Solution.load(tmp_path / "u.npz"), np.array([51.3, 77.7, 120.1])
    assert solution.control(wealth)["c"] == pytest.approx(0.107414966 * wealth, rel=2e-3)
    assert solution.control(wealth)["p"] == pytest.approx(0.634921, rel=5e-3)
    assert len(set(solution.plot().axes[-1].lines[0].get_ydata())) > 70


@pytest.mark.parametrize(("method", "horizon"), [("stopped", 1), ("auto", 1), ("lattice", math.inf)])
def test_a_control_that_runs_away_is_refused_with_the_place(method, horizon):
    data = {"terminal": 0} if horizon < math.inf else {}
    problem = Problem(
        Box([[0, 1]]), horizon, controls={"c": POSITIVE}, optimize="sup", sigma=1, source="sqrt(c)", boundary=0, **data
    )
    with pytest.raises(InputError, match=r"controls.c: its optimum runs away at (t = .*, )?x1 = "):
        solve(problem, 8, method=method)


def test_an_infinite_interval_takes_no_points():
    with pytest.raises(InputError, match="an infinite interval has no `points`"):
        Problem(Disk(), 1, controls={"c": POSITIVE | {"points": 5}}, source="c", exact=0)
