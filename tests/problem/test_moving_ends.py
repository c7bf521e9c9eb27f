"""Controls whose ends depend on t, the state or earlier controls."""

import numpy as np
import pytest

import hjbstop
from hjbstop import Box, InputError, Problem

PLANE = {"domain": Box([[0, 1], [0, 1]], periodic=True), "horizon": 1, "terminal": 0}


def test_an_end_that_moves_with_the_state_converges_at_second_order():
    """The most that may be taken is best, and then u = sin(x) (1 - exp(t - T)) + 2 (T - t)."""
    controls = {"c": {"from": 0, "to": "2 + sin(x1)"}}
    circle = Box([[0, 2 * np.pi]], periodic=True)
    exact = "sin(x1)*(1 - exp(t - T)) + 2*(T - t)"
    problem = Problem(circle, 1, sigma="sqrt(2)", source="c", controls=controls, optimize="sup", exact=exact)
    table = hjbstop.run(problem, settings={"method": "lattice", "mesh.levels": [16, 32, 64]})
    assert table.order.iloc[-1] == pytest.approx(2, abs=0.1)
    assert hjbstop.solve(problem, 32, method="lattice").control(1.0)["c"] == pytest.approx(2 + np.sin(1.0))


def test_a_disk_of_controls_needs_no_penalty():
    controls = {"p": {"from": -1, "to": 1}, "q": {"from": 0, "to": "(1 + t)*sqrt(1 - p^2)"}}
    problem = Problem(**PLANE, source="p + q", controls=controls, optimize="sup")
    solution = hjbstop.solve(problem, 4, method="lattice", stepping="bdf2", steps=64)
    integral = (2 * np.sqrt(5) + np.arcsinh(2) - np.sqrt(2) - np.arcsinh(1)) / 2  # of sqrt(1 + (1 + t)^2)
    assert solution([0.5, 0.5]) == pytest.approx(integral, abs=1e-3)
    assert solution.control([0.5, 0.5]) == pytest.approx({"p": 0.5**0.5, "q": 0.5**0.5}, abs=1e-3)


def test_an_empty_set_is_refused_with_its_place():
    with pytest.raises(InputError, match=r"controls\.c.*x1 = "):
        hjbstop.solve(Problem(**PLANE, source="c", controls={"c": {"from": 0.5, "to": "x1"}}), 8)
