"""Graded axes, and bounds that are infinite."""

import math

import numpy as np
import pytest
from conftest import ROOT
from scipy.stats import norm
from shapes import slope

import hjbstop
from hjbstop import Box, Disk, InputError, Problem, Solution, solve

FOCUS = {"x1": {"at": 0.3, "width": 0.4}, "x2": [{"at": 0, "width": 0.5}, {"at": 1, "width": 1}]}
STEPS = {"explicit": (0.1, "explicit"), "bdf2": (0.3, "bdf2"), "stationary": (math.inf, None)}
FEATURES = {
    "dirichlet": {},
    "neumann": {"boundary": {"type": "neumann"}},
    "robin": {"boundary": {"type": "robin", "coefficient": 1}},
    "rank one": {"sigma": ["0.5 + a/10", "pi/10"]},  # an even lattice refuses it
    "continuous": {"controls": {"a": {"from": -1, "to": 1}}},
    "jumps": {"jumps": [{"rate": 1, "to": {"x1": "x1/2"}}]},
}


def manufactured(horizon, **more):
    t = "t" if horizon < math.inf else "0"
    given = {
        "controls": {"a": [-1, 1]},
        "sigma": [[0.6, 0], [f"0.3*a*cos({t})", 0.4]],
        "drift": ["0.3*a", "0.2*x1"],
        "discount": 2,
        "source": "manufactured",
        "exact": f"exp(-{t})*sin(1.5*x1 + 1)*cos(x2 + {t})",
    }
    return Problem(Box([[-1, 1], [-0.5, 1]]), horizon, **given | more)


def graded(problem, n, focus=FOCUS, **options):
    return solve(problem, n, method="lattice", settings={"mesh.focus": focus}, **options)


@pytest.mark.slow
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("feature", FEATURES)
def test_order_two_with_correlated_noise(feature, steps):
    horizon, stepping = STEPS[steps]
    problem = manufactured(horizon, **FEATURES[feature])
    levels = 24, 48, 96
    counts = {"explicit": lambda n: n * n // 8, "bdf2": lambda n: n, "stationary": lambda n: None}
    solutions = [graded(problem, n, stepping=stepping, steps=counts[steps](n)) for n in levels]
    x = solutions[0].points
    errors = [abs(solution(x) - np.sin(1.5 * x[:, 0] + 1) * np.cos(x[:, 1])).max() for solution in solutions]
    assert -slope(levels, errors) > 1.8, errors


def test_cells_grow_with_the_distance_from_the_focus():
    x = graded(Problem(Box([[0, 400]]), 1, sigma=1, exact=0), 200, {"x1": {"at": 100, "width": 20}}).points[:, 0]
    middles = (x[1:] + x[:-1]) / 2
    assert np.diff(x) / np.diff(x).min() == pytest.approx(np.hypot(middles - 100, 20) / 20, rel=1e-3)


def test_a_corner_between_free_edges_stays_bounded():
    """The cross term of this SABR call is huge there. A call is worth at most its forward."""
    sigma = [["exp(x2)*x1^0.6", 0], [0.25, 0.97]]
    edges = {"x1_min": 0, "default": {"type": "free"}}
    problem = Problem(
        Box([[0, 300], [-6, 6]]), 2, sigma=sigma, drift=[0, -0.5], terminal="max(x1 - 1.5, 0)", boundary=edges
    )
    solution = graded(
        problem, 24, {"x1": {"at": 1, "width": 0.5}, "x2": {"at": -1.3, "width": 1.3}}, stepping="bdf2", steps=12
    )
    assert abs(solution.values[0]).max() < 300


CALL = """\
coordinates: [S]
domain: {type: box, bounds: [[0, infinite]]}
coefficients: {sigma: 0.3*S}
terminal: max(S - 100, 0)
boundary: {S_min: 0}
time: {horizon: 1}
probes: {price: 100, delta: {at: 100, of: "diff(u, S)"}}
"""
PRICE = 100 * (2 * norm.cdf(0.15) - 1)


def test_a_graded_solution_is_probed_saved_evaluated_and_drawn(cli, spec):
    more = "method: lattice\nmesh: {levels: [200], focus: {S: {At: 100, width: 20}}}"
    cli("run", spec(more, CALL), "--set", "time.stepping=bdf2", "--set", "time.steps=100", "--save")
    solution = Solution.load("results/heat/solution.npz")
    assert solution(100) == pytest.approx(PRICE, abs=2e-3)
    row = cli("eval", "results/heat", "--at", "100").stdout.splitlines()[1].split(",")
    assert float(row[2]) == pytest.approx(float(solution(100)), rel=1e-12)
    drawn = solution.plot().axes[0].lines[0].get_xydata()
    assert np.interp(100, *drawn.T) == pytest.approx(PRICE, abs=0.05)


def test_a_saved_solution_of_format_3_opens():
    assert Solution.load(ROOT / "tests/format3/solution.npz")(100) == pytest.approx(PRICE, abs=0.02)


def test_an_infinite_side_needs_no_edge(spec):
    answers = solve(spec(base=CALL), tolerance=1e-4).answers
    assert abs(answers["price"].value - PRICE) <= answers["price"].uncertainty <= 1e-4
    assert abs(answers["delta"].value - norm.cdf(0.15)) <= answers["delta"].uncertainty


@pytest.mark.parametrize("method", ["auto", "lattice", "stopped"])
@pytest.mark.parametrize("place", [0, 1e4])
def test_a_whole_line_is_cut_off_around_the_probes(method, place):
    problem = Problem(Box([[-math.inf, math.inf]]), 1, sigma=1, terminal=f"cos(x1 - {place})")
    answer = solve(problem, tolerance=3e-3, method=method, probes={"p": place}).answers["p"]
    assert abs(answer.value - math.exp(-0.5)) <= answer.uncertainty


@pytest.mark.parametrize(
    ("domain", "focus", "method", "message"),
    [
        (Disk(), {"x1": {"at": 0, "width": 1}}, "lattice", "only the axes of a box"),
        (Box([[0, 1]]), {"y": {"at": 0, "width": 1}}, "lattice", "unknown coordinate"),
        (Box([[0, 1]]), {"x1": {"at": 2, "width": 1}}, "lattice", "2 is outside the box"),
        (Box([[0, 1]]), {"x1": {"at": 0, "width": 0}}, "lattice", "must be positive"),
        (Box([[0, 1]]), {"x1": {"at": 0, "wdth": 1}}, "lattice", "width"),
        (Box([[0, 1]]), {"x1": {"at": 0.5, "width": 1e-18}}, "lattice", "double precision"),
        (Box([[0, 1]]), {"x1": {"at": 0, "width": 1}}, "stopped", "not for stopped"),
    ],
)
def test_a_bad_focus_is_refused(domain, focus, method, message):
    with pytest.raises(InputError, match=message):
        hjbstop.solve(Problem(domain, 1, sigma=1, exact=0), 8, method=method, settings={"mesh.focus": focus})


def test_a_periodic_axis_cannot_be_infinite():
    with pytest.raises(InputError, match="needs finite ends"):
        Box([[0, math.inf]], periodic=True)
