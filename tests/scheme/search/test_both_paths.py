"""The compiled search against the one in NumPy, and the brackets that are trees against the rows."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hjbstop import Annulus, Box, Disk, Problem, solve
from hjbstop.problem.controls import optimum
from hjbstop.problem.controls.compiled.optimiser import CompiledOptimiser
from hjbstop.scheme.search import best_controls

UNIT, SIGNED, REAL = {"from": 0, "to": 1}, {"from": -1, "to": 1}, {"from": "-infinite", "to": "infinite"}
X = np.linspace(0, 1, 23)


@pytest.fixture(params=["compiled", "in NumPy"])
def path(request, monkeypatch):
    if request.param == "in NumPy":
        monkeypatch.setattr(optimum, "is_compilable", lambda question: False)


@pytest.mark.parametrize(
    ("controls", "optimize", "formula", "expected"),
    [
        ({"a": SIGNED}, "inf", "a*(x1 - 0.4)", -abs(X - 0.4)),
        ({"a": SIGNED}, "sup", "a^2*(x1 - 0.4)", np.maximum(X - 0.4, 0)),
        ({"a": REAL}, "inf", "max(a, 0)*x1 - min(a, 0)*(x1 - 1) + a^2/2", -((1 - X) ** 2) / 2),
        ({"a": UNIT}, "inf", "abs(sin(a - x1)) + cos(12*(a - x1)/7)^2/1000", 0.001 + 0 * X),
        ({"a": SIGNED}, "inf", "-exp(-60*(a + 0.6)^2) - 2*x1*exp(-60*(a - 0.6)^2)", -np.maximum(1, 2 * X)),
        ({"a": UNIT, "b": REAL}, "inf", "cosh(a - x1) + cosh(b - 5)", 2 + 0 * X),
        (dict.fromkeys("abc", REAL), "inf", "cosh(a - x1) + cosh(b - a) + cosh(c + a - 2*b)", 3 + 0 * X),
        ({"a": SIGNED, "b": SIGNED}, {"a": "inf", "b": "sup"}, "(a - b)^2 + x1", 1 + X),
        ({"a": SIGNED, "b": SIGNED}, {"b": "sup", "a": "inf"}, "(a - b)^2 + x1", X),
        ({"a": REAL, "b": REAL}, {"a": "inf", "b": "sup"}, "(a + b)*x1 + a^2 - 4*b^2", -3 / 16 * X**2),
    ],
    ids=["affine", "convex", "upwind", "kink", "basins", "sum", "turns", "upper game", "lower game", "saddle"],
)
def test_each_finds_the_optimum(controls, optimize, formula, expected, path):
    problem = Problem(Box([[0, 1]]), 1, controls=controls, optimize=optimize, source=formula, terminal=0, boundary=0)
    best = replace(problem.source, node=problem.best(problem.source.node))
    values = best(0.0, X[:, None], np.zeros((1, len(controls))))
    assert values[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("method", "gap"), [("stopped", 1e-3), ("auto", 1e-5)])
def test_a_python_function_gives_what_its_formula_does(method, gap, monkeypatch):
    """Linear interpolation gives the bracket a shallow basin in every cell, and the two may end in different ones."""
    searches, search = [], CompiledOptimiser.search
    monkeypatch.setattr(CompiledOptimiser, "search", lambda *args: searches.append(search(*args)))

    def solution(source):
        problem = Problem(
            Box([[-1, 1]]), 0.5, controls={"a": REAL}, sigma=0.5, drift="a", source=source, terminal="x1^2", boundary=1
        )
        return solve(problem, 30, method=method)

    by_function = solution(lambda a, x1: np.cosh(a) + x1)
    assert not searches
    assert solution("cosh(a) + x1").values == pytest.approx(by_function.values, abs=gap)
    assert searches


WALLS = {"x1_min": "x2 + now", "x1_max": {"type": "neumann", "value": 0.3}, "default": {"type": "free"}}


@pytest.mark.slow
@pytest.mark.parametrize("is_stationary", [False, True])
@pytest.mark.parametrize(
    ("domain", "boundary", "options"),
    [
        (Box([[0, 1]] * 2), WALLS | {"x1_min": {"type": "neumann"}}, {"method": "stopped"}),
        (Box([[0, 1]] * 2, [True, False]), "x2 - now", {"method": "stopped"}),
        (Box([[0, 1]] * 2), WALLS, {"method": "lattice"}),
        (Disk(), "x1*x2 + now", {"method": "lattice", "stepping": "bdf2"}),
        (
            Annulus(inner=0.4, outer=1),
            {"inner": 1, "outer": {"type": "robin", "coefficient": 1}},
            {"method": "lattice"},
        ),
    ],
    ids=["walls, stopped", "channel", "walls, lattice", "disk", "annulus"],
)
def test_a_tree_gives_what_the_rows_do(domain, boundary, options, is_stationary, monkeypatch):
    problem = Problem(
        domain,
        math.inf if is_stationary else 0.05,
        define={"now": 0 if is_stationary else "t"},
        controls={"a": SIGNED},
        sigma=[["0.6 + a/10", 0], [0.2, 0.5]],
        drift=["a", "0.5 - x2"],
        discount="1 + a/3",
        source="a^2 + a*sin(2*pi*x1)",
        jumps=[{"rate": "1 + a", "to": {"x2": "0.9*x2"}, "add": "a/5"}],
        boundary=boundary,
        terminal=None if is_stationary else "cos(2*pi*x1)*x2",
    )
    by_tree = solve(problem, 12, **options)
    monkeypatch.setattr(best_controls, "fits_a_tree", lambda problem: False)
    monkeypatch.setattr(best_controls, "is_stopped_on_a_box", lambda method: False)
    by_rows = solve(problem, 12, **options)
    assert by_tree.values == pytest.approx(by_rows.values, abs=1e-4)
    assert np.ptp(by_tree.control(by_tree.points)["a"]) > 0.3
