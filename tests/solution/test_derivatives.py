import numpy as np
import pytest
from conftest import read_rows
from scipy.stats import norm
from shapes import SHAPES, points_in, slope

from hjbstop import Box, InputError, Problem, Solution, solve

MIXED = "diff(diff(u, x1), x2) + x1*diff(u, x2) + u"


@pytest.mark.parametrize(("options", "order"), [({}, 0.8), ({"method": "auto"}, 1.7)], ids=["stopped", "bdf2"])
@pytest.mark.parametrize("name", ["channel", "annulus"])
def test_derivatives_have_the_order_of_the_method(name, options, order):
    problem = Problem(SHAPES[name][0], 0.2, sigma=0.5, source="manufactured", exact="exp(-t)*sin(pi*x1)*cos(x2)")
    points, levels = points_in(name, 60), (32, 64, 128)
    x, y = points[SHAPES[name][0].clearance(points) > 0.2].T
    expected = np.sin(np.pi * x) * (np.cos(y) - x * np.sin(y)) - np.pi * np.cos(np.pi * x) * np.sin(y)
    errors = [abs(solve(problem, n, **options)(np.column_stack([x, y]), of=MIXED) - expected).max() for n in levels]
    assert -slope(levels, errors) > order, errors


@pytest.mark.parametrize(
    ("options", "levels", "order"), [({}, (400, 1600, 6400), 0.8), ({"method": "auto"}, (50, 100, 200), 1.8)]
)
def test_gamma_converges_although_the_payoff_kinks(options, levels, order):
    problem = Problem(Box([[-6, 6]]), 1, sigma=1, terminal="max(x1 - 0.1, 0)", boundary="max(x1 - 0.1, 0)")
    x = np.linspace(-1, 1, 11)
    errors = [abs(solve(problem, n, **options)(x, of="diff(u, x1, 2)") - norm.pdf(x - 0.1)).max() for n in levels]
    assert -slope(levels, errors) > order and errors[-1] < 2e-3, errors


def test_a_probe_eval_and_the_solution_agree(cli, spec):
    cli(
        "run",
        spec('probes: {slope: {at: 0.3, of: "diff(u, x1)", reference: 3*cos(0.9)}}\nmethod: auto'),
        "--set",
        "mesh.levels=[64]",
        "--save",
    )
    (row,) = read_rows("results/heat/convergence.csv")
    header, line = cli("eval", "results/heat", "--at", 0.3, "--of", "diff(u, x1)").stdout.splitlines()
    assert header.endswith('"diff(u, x1)"') and float(row["error(slope)"]) < 3e-3
    loaded = Solution.load("results/heat/solution.npz")
    assert float(line.split(",")[-1]) == float(row["u(slope)"]) == loaded(0.3, of="diff(u, x1)")
    for formula, message in (("diff(u, t, 2)", "only once"), ("diff(u, x1, 4)", "up to the order 3")):
        with pytest.raises(InputError, match=message):
            loaded(0.3, of=formula)
