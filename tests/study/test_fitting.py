"""What `auto` finds by its trials."""

import math

import numpy as np
import pytest
from conftest import read_rows
from scipy.linalg import expm
from scipy.stats import norm
from shapes import slope

from hjbstop import Box, Problem, solve

FREE = {"type": "free"}
ANY = {"from": "-infinite", "to": "infinite"}


def solved(problem, at, value, tolerance, **options):
    solution = solve(problem, tolerance=tolerance, probes={"p": at}, **options)
    answer = solution.answers["p"]
    assert abs(answer.value - value) <= answer.uncertainty <= tolerance
    return solution


def test_nodes_crowd_where_the_process_goes():
    problem = Problem(Box([[0, 1e5]]), 1, sigma="0.2*x1", terminal="max(100 - x1, 0)", boundary=FREE)
    x = solved(problem, 100, 100 * (2 * norm.cdf(0.1) - 1), 1e-3).points[:, 0]
    assert len(x) < 1000 and (abs(x - 100) < 50).mean() > 0.25


def test_a_focus_of_the_users_is_kept():
    problem = Problem(Box([[-8, 8]]), 1, sigma=1, terminal="cos(x1)", boundary=0)
    x = solved(problem, 0, math.exp(-0.5), 1e-3, settings={"mesh.focus.x1": {"at": 3, "width": 2}}).points[:, 0]
    assert x[np.diff(x).argmin()] == pytest.approx(3, abs=0.1)


def test_each_axis_gets_the_cells_that_it_needs():
    problem = Problem(Box([[-6, 6]] * 2), 0.2, sigma=1, terminal="cos(3*x1) + x2/10", boundary=FREE)
    first, second = (len(np.unique(x)) for x in solved(problem, [0, 0], math.exp(-0.9), 1e-3).points.T)
    assert first > 2.5 * second


@pytest.mark.parametrize(("sigma", "is_high_order"), [(0, True), (1, False)])
def test_transport_is_of_high_order_only_where_it_matters(sigma, is_high_order):
    problem = Problem(Box([[-9, 9]]), 1, sigma=sigma, drift=1, terminal="sin(x1)", boundary=FREE)
    solution = solved(problem, 0, math.sin(1) * math.exp(-(sigma**2) / 2), 1e-4)
    assert ("high-order" in solution.notes[0]) == is_high_order


def test_an_axis_of_whole_steps_is_not_smeared():
    """A counter that goes up at rate 2 is Poisson's, which any interpolation would spread."""
    jumps = [{"rate": 2, "to": {"x2": "min(x2 + 1, 7)"}}]
    problem = Problem(Box([[-6, 6], [0, 7]]), 1, sigma=[1, 0], jumps=jumps, terminal="cos(x1)*(x2 == 2)", boundary=FREE)
    solution = solved(problem, [0, 0], 2 * math.exp(-2.5), 1e-3)
    assert np.unique(solution.points[:, 1]) == pytest.approx(np.arange(8))


@pytest.mark.parametrize("discount", [0.6, -0.6])
def test_a_steady_decay_needs_few_steps(discount):
    """Plain steps would need thousands for this relative error."""
    regimes = {"states": {"z": [0, 0.1]}, "rates": [[0, 1], [2, 0]]}
    problem = Problem(Box([[0, 1]], periodic=True), 30, regimes=regimes, discount=f"{discount} + z", terminal=1)
    value = expm(30 * np.array([[-1 - discount, 1], [2, -2.1 - discount]]))[0].sum()
    assert solved(problem, 0.5, value, 1e-4 * value).table.steps.iloc[-1] < 700


@pytest.mark.parametrize("shift", [0, 0.013, 0.29])
def test_a_regulator_rests_on_a_node(shift):
    """Levels that shared a node beside the resting state would agree on a wrong value."""
    data = {"drift": f"(x1 - {shift})/2 + a", "source": f"(x1 - {shift})^2 + a^2"}
    problem = Problem(Box([[-5, 5]]), math.inf, controls={"a": ANY}, boundary=FREE, **data)
    solution = solved(problem, 1, (1 + math.sqrt(5)) / 2 * (1 - shift) ** 2, 2e-4)
    assert abs(solution.points - shift).min() < 1e-6


def test_the_chance_of_ruin_has_order_two():
    claims = [{"rate": 1, "to": {"x1": "x1 - Y"}, "size": {"Y": {"density": "exp(-Y)", "from": 0, "to": "infinite"}}}]
    problem = Problem(Box([[0, 60]]), math.inf, drift=2, jumps=claims, boundary={"x1_min": 1, "x1_max": 0})
    table = solved(problem, 1, math.exp(-0.5) / 2, 5e-5).table
    assert -slope(table.n, abs(table["u(p)"] - math.exp(-0.5) / 2)) > 1.8


def test_a_resumed_run_reuses_the_fit(cli, spec):
    text = "domain: {type: box, bounds: [[-infinite, infinite]]}\ncoefficients: {sigma: 1}\nterminal: cos(x1)\n"
    path = spec("time: {horizon: 1}\nprobes: {p: 0}\ntolerance: 1e-4", text)
    cli("run", path)
    rows = read_rows("results/heat/convergence.csv")
    assert "steps on" not in cli("run", path, "--resume").stderr
    assert read_rows("results/heat/convergence.csv") == rows
