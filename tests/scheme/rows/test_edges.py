"""Edges without Dirichlet data: their orders on each kind of domain, and what is refused."""

import math

import numpy as np
import pytest
from conftest import CONFIGS
from shapes import slope

from hjbstop import Box, Disk, InputError, Polygon, Problem, solve
from hjbstop.scheme.methods.options import make_options
from hjbstop.scheme.time.discretise import discretise

TRIANGLE = np.array([[-0.9, -0.7], [1.1, -0.5], [0.1, 1.0]])
DOMAINS = {"box": Box([[-1, 1], [-0.5, 1]]), "disk": Disk(), "polygon": Polygon(TRIANGLE)}
# Positive inside, and zero on the boundary.
SIDES = np.roll(TRIANGLE, -1, axis=0) - TRIANGLE
BUBBLES = {
    "box": "(1 - x1^2)*(x2 + 0.5)*(1 - x2)",
    "disk": "(1 - x1^2 - x2^2)",
    "polygon": "*".join(f"({e[0]}*(x2 - {v[1]}) - {e[1]}*(x1 - {v[0]}))" for v, e in zip(TRIANGLE, SIDES, strict=True)),
}
EDGES = {
    "neumann": {"type": "neumann"},
    "robin": {"type": "robin", "coefficient": "1 + x1/2"},
    "oblique": {"type": "neumann", "direction": ["x1 - x2/5", "x2 + x1/5"]},
    "free": {"type": "free"},
    "constrained": {"type": "constrained"},
}
METHODS = {"stopped": {}, "lattice": {"method": "lattice"}, "bdf2": {"method": "lattice", "stepping": "bdf2"}}


def manufactured(shape, edge, horizon):
    t = "t" if horizon < math.inf else "0"
    data = {"sigma": [[0.7, 0], [0.2, 0.6]], "drift": ["0.3*a", "0.2*x1"]}
    if edge in ("free", "constrained"):  # nothing crosses the boundary
        data = {"sigma": f"sqrt(max({BUBBLES[shape]}, 0))/2", "drift": ["-x1*(1 + a/2)", "-x2*(1 + a/2)"]}
    exact = f"exp(-{t})*sin(1.5*x1 + 1)*cos(x2 + {t})"
    boundary = {"default": EDGES[edge]}
    return Problem(
        DOMAINS[shape],
        horizon,
        controls={"a": [-1, 1]},
        discount=2,
        source="manufactured",
        exact=exact,
        boundary=boundary,
        **data,
    )


def errors_of(problem, levels, **options):
    solutions = [solve(problem, n, steps=n // 2 if "stepping" in options else None, **options) for n in levels]
    return [abs(s.values[0] - problem.exact(0.0, s.points, problem.controls.values(1, 1))[0]).max() for s in solutions]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "horizon"),
    [("stopped", 0.3), ("lattice", 0.3), ("bdf2", 0.3), ("stopped", math.inf), ("lattice", math.inf)],
)
@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize("shape", DOMAINS)
def test_order(shape, edge, method, horizon):
    levels = (16, 32, 64) if shape == "box" or method == "stopped" else (32, 64, 128)
    levels = (8, 16, 32) if (shape, method) == ("disk", "stopped") else levels
    errors = errors_of(manufactured(shape, edge, horizon), levels, **METHODS[method])
    order = 1
    if method != "stopped":
        order = {("box", "neumann"): 2, ("box", "robin"): 2, ("polygon", "constrained"): 0.5}.get((shape, edge), 1)
    assert -slope(levels, errors) > {2: 1.8, 1: 0.75, 0.5: 0.45}[order] and errors[-1] < 0.06, errors


@pytest.mark.parametrize("along", [0, 0.1, -0.1])
@pytest.mark.parametrize("edge", ["x2_min", "x2_max"])
def test_bdf2_keeps_order_two_where_a_variance_reaches_zero(edge, along):
    v, inward = ("x2", 0.1) if edge == "x2_min" else ("(1 - x2)", -0.1)
    problem = Problem(
        Box([[0, 1], [0, 1]]),
        0.5,
        sigma=[[f"sqrt({v})", 0], [f"-0.3*sqrt({v})", f"0.9*sqrt({v})"]],
        drift=[along, inward],
        source="manufactured",
        exact="exp(-t)*sin(2*x1 + 1)*cos(3*x2 + t)",
        boundary={edge: {"type": "free"}},
    )
    levels = (16, 32, 64)
    assert -slope(levels, errors_of(problem, levels, **METHODS["bdf2"])) > 1.8


@pytest.mark.parametrize("method", METHODS)
def test_every_type_meets_the_others_at_corners_and_keeps_linear_solutions(method):
    boundary = {
        "x1_min": {"type": "neumann", "value": -2},
        "x1_max": {"type": "neumann", "direction": [2, 1], "value": 3},
        "x2_min": {"type": "free"},
    }
    data = {"sigma": [[1, 0], [0.3, 0.8]], "drift": [0.5, -1], "source": "manufactured", "exact": "1 + 2*x1 - x2"}
    solution = solve(Problem(DOMAINS["box"], 0.3, boundary=boundary, **data), 9, **METHODS[method])
    # A branch of `stopped` that is reflected across a Dirichlet part reads the nearest datum.
    errors = abs(solution.values[0] - 1 - solution.points @ [2, -1])
    assert errors.max() < (1e-2 if method == "stopped" else 1e-5)
    assert solution([[-1, 1], [1, 1]]) == pytest.approx([-2, 2], abs=1e-12)


@pytest.mark.parametrize("method", ["stopped", "lattice"])
@pytest.mark.parametrize("edge", ["robin", "oblique", "constrained"])
@pytest.mark.parametrize("shape", DOMAINS)
def test_reflection_keeps_every_weight_nonnegative(shape, edge, method):
    problem = manufactured(shape, edge, 1)
    options = make_options(problem, method)
    discretisation, clock = discretise(problem, options, 9, 3)
    rows = options.build(discretisation, clock).rows(discretisation.unknowns, 0.0)
    nodal = rows.contacts.weight[rows.contacts.part < 0]
    assert rows.weight.min() >= 0 and nodal.min(initial=0) >= 0 and len(discretisation.fixed) == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_constraint_forbids_the_control_that_would_leave(method):
    """Moving right pays 1, and standing still nothing; at the wall one must stand."""
    data = {"controls": {"a": [0, 1]}, "optimize": "sup", "drift": "a", "source": "a", "terminal": 0}
    solution = solve(Problem(Box([[0, 1]]), 0.5, boundary={"type": "constrained"}, **data), 200, **METHODS[method])
    assert solution([0.1, 0.8, 1]) == pytest.approx([0.5, 0.2, 0], abs=0.03) and solution.control(1)["a"] == 0


@pytest.mark.parametrize("method", ["stopped", "lattice"])
@pytest.mark.parametrize(
    ("edge", "message"),
    [
        ({"type": "constrained"}, r"boundary: at t = .*x1 = .* no control keeps the state inside"),
        ({"type": "neumann", "direction": ["-x2", "x1"]}, r"default.direction: at t = .*x1 = .* tangential"),
        ({"type": "neumann", "direction": ["-x1", "-x2"]}, "points inward"),
        ({"type": "robin"}, "needs a `coefficient`"),
        ({"type": "free", "value": 1}, "unknown key of a free edge 'value'"),
        ({"type": "nuemann"}, "did you mean 'neumann'"),
    ],
)
def test_a_bad_edge_is_refused_with_its_place(method, edge, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(Disk(), 1, sigma=1, terminal=0, boundary={"default": edge}), 6, method=method)


def test_the_comparison_methods_refuse_by_name():
    with pytest.raises(InputError, match="endpoint cannot solve a problem with a free edge"):
        solve(manufactured("box", "free", 1), 4, method="endpoint")


def test_run_speaks_of_far_fields_and_of_data_that_do_not_belong(cli):
    bond = CONFIGS / "cir-bond.yaml", "--set", "domain.bounds=[[0, 0.12]]", "--set", "boundary={type: free}"
    ran = cli("run", *bond, "--levels", 2, "--set", "tolerance=null", "--set", "mesh.levels=[25, 50]")
    assert ran.stderr.count("cuts off a far field") == 1 and "free edge at r_max cuts" in ran.stderr
    assert "outside the paper's theorem, with a free edge" in ran.stdout
    said = cli("run", *bond[:3], "--levels", 1, "--set", "boundary=1", status=1).stderr
    assert "write `r_min: {type: free}`" in said and "r_max" not in said
    assert (
        "warning"
        not in cli("run", *(CONFIGS / f"example{k}.yaml" for k in (1, 2, 4)), "--levels", 1, "--out", "paper").stderr
    )


def test_check_holds_exact_to_the_edges(cli, spec):
    right = "boundary: {x1_min: {type: neumann, value: -3*exp(-t)}, x1_max: {type: robin, coefficient: 2}}"
    assert "holds        exact meets the edges" in cli("check", spec(right)).stdout
    for wrong in (right.replace("-3", "3"), "boundary: {x1_max: {type: free}}"):
        assert "fails        exact meets the edges" in cli("check", spec(wrong), status=1).stdout
