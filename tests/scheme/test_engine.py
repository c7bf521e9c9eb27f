"""What one march and one policy iteration give every kind of problem."""

import math

import numpy as np
import pytest

from hjbstop import Box, Problem, RunError, solve

LINE = Box([[-1, 1]])
MIRROR = {"type": "neumann"}


def test_extrapolation_gains_an_order_when_the_data_jump_in_time():
    problem = Problem(LINE, 1, sigma=0.1, discount="where(t < 0.3, 2, 0.5)", terminal=1, boundary=MIRROR)
    exact = math.exp(-0.3 * 2 - 0.7 * 0.5)

    def order(**options):
        options |= {"method": "lattice", "stepping": "implicit"}
        coarse, fine = (abs(solve(problem, 4, dt=dt, **options)(0) - exact) for dt in (1 / 40, 1 / 80))
        return math.log2(coarse / fine)

    assert order() == pytest.approx(1, abs=0.1) and order(extrapolate=True) == pytest.approx(2, abs=0.1)


def test_a_march_with_dates_is_stopped_when_it_passes_the_bound(monkeypatch):
    problem = Problem(LINE, 1, sigma=1, terminal="cos(x1)", boundary=0, dates=[{"at": 0.5}])
    monkeypatch.setattr("hjbstop.scheme.time.watch._BLOW_UP", 0.01)
    with pytest.raises(RunError, match="the data bound it by"):
        solve(problem, 16)


def rounds(problem, n):
    return solve(problem, n, method="lattice").table.steps.item()


def test_a_stationary_problem_with_moves_starts_from_a_coarser_mesh():
    given = {"sigma": 0.3, "discount": 0.1, "obstacle": {"lower": "max(0.2 - x1, 0)"}, "boundary": MIRROR}
    switching = {"states": {"m": [0.1, 0.3]}, "rates": [[0, 1], [2, 0]]}
    assert rounds(Problem(LINE, math.inf, **given, drift="m", regimes=switching), 3000) <= 4
    assert rounds(Problem(LINE, math.inf, **given, jumps=[{"rate": 1, "to": {"x1": "x1/2"}}]), 3000) <= 4


def test_a_household_with_two_incomes_takes_a_few_rounds():
    problem = Problem(
        Box([[0, 5]]),
        math.inf,
        controls={"c": {"from": 0, "to": math.inf}},
        optimize="sup",
        regimes={"states": {"y": [0.1, 0.2]}, "rates": [[0, 1.2], [1.2, 0]]},
        drift="y + 0.03*x1 - c",
        discount=0.05,
        source="-1/c",
        boundary={"type": "constrained"},
    )
    assert rounds(problem, 500) <= 10


@pytest.mark.parametrize("n", [20, 64])  # the larger is not solved to rounding
def test_a_free_impulse_of_size_zero_is_no_different_from_having_none(n):
    def value(amounts):
        withdrawal = {"to": {"x1": "x1 - z"}, "choose": {"z": amounts}, "add": "0.9*z"}
        data = {"sigma": 0.3, "discount": 0.2, "terminal": "x1 + x2^2", "boundary": "x1 + x2^2", "optimize": "sup"}
        problem = Problem(Box([[0, 1]] * 2), 2, impulses=[withdrawal], **data)
        return solve(problem, n, method="auto").values[0]

    assert value([0, 0.125, 0.25]) == pytest.approx(value([0.125, 0.25]), abs=1e-6)


def test_an_order_up_to_a_level_is_found_beside_a_free_edge():
    """With a steady demand d, a fixed cost K and a holding cost x, the best order is that of the classical lot size."""
    order = {"to": {"x1": "x1 + q"}, "choose": {"q": {"from": 0, "to": 6}}, "add": 2}
    data = {"drift": -1, "discount": 0.001, "source": "max(x1, -50*x1)", "boundary": {"type": "free"}}
    solution = solve(Problem(Box([[-1, 5]]), math.inf, impulses=[order], **data), 1200, method="lattice")
    cost_rate = math.sqrt(2 * 2 * 50 / 51)  # with backorders at 50 times the holding cost
    assert 0.001 * solution(1) == pytest.approx(cost_rate, rel=0.005)
    assert np.isnan(solution.target(1)["x1"]) and solution.target(-0.5)["x1"] == pytest.approx(cost_rate, rel=0.01)
