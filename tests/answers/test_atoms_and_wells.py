"""Distributions with an atom inside the domain, or with wells that the state hardly ever leaves."""

import math

import pytest
from scipy.integrate import quad

from hjbstop import Box, InputError, Problem, solve

LOW, HIGH = -0.7, 1.3
# The state is put back to -0.5 or to 1 at the rate 1, and runs to 0.1 at the speed 1, where it stays.
BELOW, ABOVE = (1 - math.exp(-0.6)) / 2, (1 - math.exp(-0.9)) / 2
SHARES = {"x1 < 0.1": BELOW, "x1 > 0.1": ABOVE, "x1 <= 0.1": 1 - ABOVE, "abs(x1 - 0.1) < 1e-9": 1 - BELOW - ABOVE}


def homing():
    jumps = [{"rate": 0.5, "to": {"x1": to}} for to in (-0.5, 1)]
    return Problem(Box([[LOW, HIGH]]), math.inf, drift="-sign(x1 - 0.1)", jumps=jumps, boundary={"type": "free"})


def test_an_atom_counts_on_its_own_side():
    probes = {f"p{k}": {"mean": formula} for k, formula in enumerate(SHARES)}
    answers = solve(homing(), tolerance=5e-3, probes=probes, distribution="stationary").answers
    for answer, share in zip(answers.values(), SHARES.values(), strict=True):
        assert abs(answer.value - share) <= answer.uncertainty


@pytest.mark.parametrize("n", [200, 203])
def test_it_does_whether_or_not_an_even_mesh_has_a_node_there(n):
    solution = solve(homing(), n, method="lattice", distribution="stationary")
    assert [solution.mean(formula) for formula in SHARES] == pytest.approx(list(SHARES.values()), abs=0.01)


def test_a_noise_that_vanishes_inside_the_domain_leaves_an_atom_there():
    """Feller's branching diffusion survives until t with the chance 1 - exp(-2 x / t)."""
    problem = Problem(Box([[-0.7, 9]]), 1, sigma="sqrt(max(x1, 0))", terminal=0, boundary={"type": "neumann"})
    answer = solve(problem, tolerance=1e-2, probes={"p": {"mean": "x1 > 0"}}, distribution={"start": 0.4}).answers["p"]
    assert abs(answer.value - (1 - math.exp(-0.8))) <= answer.uncertainty


def test_an_atom_that_no_formula_names_is_in_the_uncertainty():
    settings = {"mesh.levels": [51, 102, 204, 408], "method": "lattice"}
    problem = Problem(Box([[0.2, 1.7]]), math.inf, drift="sin(pi*x1)", boundary={"type": "free"})
    solution = solve(problem, probes={"p": {"mean": "x1 > 1"}}, distribution="stationary", settings=settings)
    answer = solution.answers["p"]
    assert answer.uncertainty is None or answer.value <= answer.uncertainty
    with pytest.raises(InputError, match="may be on either side"):
        solve(problem, 50, method="lattice", distribution="stationary").mean("x1 > 1")


@pytest.mark.parametrize(
    ("drift", "potential", "sigma"),
    [
        ("x1 - x1^3 + 0.002", lambda x: x**4 / 4 - x**2 / 2 - 0.002 * x, 0.11),
        ("0.002 - sin(6*x1)/3", lambda x: -math.cos(6 * x) / 18 - 0.002 * x, 0.08),
    ],
    ids=["two", "three"],
)
def test_deep_wells_have_the_weights_of_gibbs(drift, potential, sigma):
    def weight(low):
        return quad(
            lambda x: math.exp(-2 * potential(x) / sigma**2), low, 1.55, points=[-1, 0, 1][low > 0 :], limit=200
        )[0]

    problem = Problem(Box([[-1.55, 1.55]]), math.inf, sigma=sigma, drift=drift, boundary={"type": "neumann"})
    answer = solve(problem, tolerance=1e-3, probes={"p": {"mean": "x1 > 0.5"}}, distribution="stationary").answers["p"]
    assert abs(answer.value - weight(0.5) / weight(-1.55)) <= answer.uncertainty


def test_so_they_have_in_a_plane():
    keys = {"sigma": 0.13, "boundary": {"type": "neumann"}}
    drifts = [["x1 - x1^3 + 0.003"], ["x1 - x1^3 + 0.003", "-x2"]]
    boxes = [[[-1.4, 1.4]], [[-1.4, 1.4], [-0.3, 0.3]]]
    problems = [Problem(Box(box), math.inf, drift=drift, **keys) for box, drift in zip(boxes, drifts, strict=True)]
    line, plane = (
        solve(problem, n, method="lattice", distribution="stationary").mean("x1 > 0")
        for problem, n in zip(problems, [300, [300, 12]], strict=True)
    )
    assert plane == pytest.approx(line, abs=1e-6) and 0.6 < line < 0.75
