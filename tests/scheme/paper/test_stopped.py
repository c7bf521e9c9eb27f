"""The whole stopped scheme: against its scalar twin, and its propositions."""

import math

import numpy as np
import pytest
import twin
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import L_SHAPE, SHAPES, SLOT

from hjbstop import Annulus, Ball, Box, Disk, Ellipse, Polygon, Problem, solve
from hjbstop.scheme.explicit import step as explicit
from hjbstop.scheme.methods.options import make_options
from hjbstop.scheme.paper import stopped
from hjbstop.scheme.paper.cubature import make_cubature
from hjbstop.scheme.time.discretise import discretise

FORMULAS = {
    "controls": {"a": [-1, 1]},
    "sigma": [["0.8*cos(a + t)", "0.3*x2", 0.1], ["0.8*sin(a + t)", "-0.2", "0.2*x1"]],
    "drift": ["2*a - x2", "x1 + t"],
    "source": "sin(3*x1 + t) + a*x2",
    "terminal": "x1*x2",
    "boundary": "cos(x1 + 2*t) - x2",
}
FUNCTIONS = {
    "controls": [-1, 1],
    "sigma": lambda t, x, a: [
        [0.8 * math.cos(a + t), 0.3 * x[1], 0.1],
        [0.8 * math.sin(a + t), -0.2, 0.2 * x[0]],
    ],
    "drift": lambda t, x, a: [2 * a - x[1], x[0] + t],
    "source": lambda t, x, a: math.sin(3 * x[0] + t) + a * x[1],
    "terminal": lambda x: x[0] * x[1],
    "boundary": lambda t, x: math.cos(x[0] + 2 * t) - x[1],
}


@pytest.mark.parametrize(
    ("shape", "rule", "optimize", "discount"),
    [
        ("disk", "rademacher", "inf", 0.5),
        ("disk", "column", "sup", -2.0),
        ("box", "gauss-hermite", "inf", -0.2),
    ],
)
def test_scheme_agrees_with_its_twin(shape, rule, optimize, discount):
    domain = Disk() if shape == "disk" else Box([[-1, 1], [-1, 1]])
    problem = Problem(domain, 0.3, discount=f"{discount} + 0.1*a", optimize=optimize, **FORMULAS)
    ours, mesh = solve(problem, 3, steps=3, cubature=rule), domain.mesh(3)
    expected = twin.solve(
        FUNCTIONS | {"discount": lambda t, x, a: discount + 0.1 * a},
        mesh.points,
        lambda u: twin.on_triangles(mesh.points, mesh.cells, u) if shape == "disk" else twin.on_grid(mesh.points, u),
        lambda x: np.linalg.norm(x, 2 if shape == "disk" else np.inf, axis=-1) - 1,
        make_cubature(rule, 3),
        horizon=0.3,
        steps=3,
        best=min if optimize == "inf" else max,
    )
    assert ours.values[0] == pytest.approx(expected, abs=1e-12)


def test_a_contact_at_exactly_the_horizon_reads_the_terminal_data():
    problem = Problem(Box([[-1, 1]]), 1, sigma=1, terminal=5, boundary=0)
    assert solve(problem, 2, steps=1)(0) == pytest.approx(5)
    assert solve(problem, 2, steps=1, method="endpoint")(0) == 0


def linear_error(name):
    """Linear data are kept exactly, which needs the first moments and the times of the contacts to be right."""
    domain, _ = SHAPES[name]
    problem = Problem(
        domain, 0.5, sigma=[0.7, "x1"], drift=["x2", -1], source="manufactured", exact="1 + 2*x1 - x2 + 3*t"
    )
    solution = solve(problem, 9, steps=4)
    return abs(solution.values[0] - (1 + solution.points @ [2, -1])).max()


def test_linear_solutions_are_exact_and_equal_weights_break_that(monkeypatch):
    assert max(linear_error("polygon"), linear_error("box")) < 1e-13

    def equal_weights(mass, skew, fraction, discount, dt):
        return np.full(fraction.shape, 1 / fraction.shape[1]), dt * (fraction**2).mean(axis=1)

    monkeypatch.setattr(stopped, "stopped_weights", equal_weights)
    assert linear_error("polygon") > 1e-2


@pytest.mark.parametrize("method", ["stopped", "endpoint", "lisl-explicit", "lattice"])
@settings(max_examples=10)
@given(
    seed=st.integers(0, 2**31),
    name=st.sampled_from(["disk", "annulus", "polygon", "channel"]),
    steps=st.integers(1, 9),
)
def test_a_step_is_monotone_and_non_expansive(method, seed, name, steps):
    problem = Problem(SHAPES[name][0], 0.2, discount="x1^2", **FORMULAS | {"sigma": [[1, 0], ["a/2", "0.5 + t"]]})
    options = make_options(problem, method)
    discretisation, clock = discretise(problem, options, 8, steps)
    step = explicit.ExplicitStep(options.build(discretisation, clock))
    random, inner = np.random.default_rng(seed), discretisation.mesh.interior
    low = random.normal(size=len(discretisation.mesh.points))
    high = low + random.random(len(low)) * (random.random(len(low)) < 0.3)
    after_low, after_high = np.empty(len(low)), np.empty(len(low))
    step.advance(0, low, after_low, None)
    step.advance(0, high, after_high, None)
    assert (after_high - after_low)[inner].min() >= -1e-13
    assert 0 < (after_high - after_low)[inner].max() <= (high - low).max() + 1e-13


@settings(max_examples=15)
@given(sigma=st.floats(0, 30), drift=st.floats(-30, 30), source=st.floats(0, 5), steps=st.integers(1, 12))
def test_stability_bound_and_positivity(sigma, drift, source, steps):
    data = {"terminal": "x1 > 0", "boundary": "x2^2", "source": f"{source}*abs(x1)"}
    values = solve(Problem(Disk(), 2, sigma=[sigma, "x1"], drift=[drift, "x1"], **data), 5, steps=steps).values
    assert 0 <= values.min() <= values.max() <= (1 + 2 * source) * (1 + 1e-13)


@settings(max_examples=10)
@given(angle=st.floats(0.2, 0.6))
def test_rotating_sigma_and_the_nodes_together_changes_nothing(angle):
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    sigma, rule = np.array([[1, 0.3], [-0.2, 0.5]]), make_cubature("tight-frame", 2)

    def values(sigma, nodes):
        problem = Problem(Disk(), 0.3, sigma=sigma, drift=["x2", 1], terminal="sin(4*x1)", boundary="x2*t")
        return solve(problem, 6, steps=4, cubature={"nodes": nodes, "masses": rule.masses}).values

    assert values(sigma @ turn, rule.nodes @ turn) == pytest.approx(values(sigma, rule.nodes), abs=1e-12)
    assert abs(values(sigma @ turn, rule.nodes) - values(sigma, rule.nodes)).max() > 1e-4


PLACED = {
    "disk": lambda c, r: Disk([c, c], r),
    "ellipse": lambda c, r: Ellipse(center=[c, c], semi_axes=[r, 0.6 * r]),
    "annulus": lambda c, r: Annulus(center=[c, c], inner=0.4 * r, outer=r),
    "ball": lambda c, r: Ball([c, c, c], r),
    "box": lambda c, r: Box([[c, c + r], [c, c + 0.75 * r]]),
    "polygon": lambda c, r: Polygon(c + r * np.array(L_SHAPE), [c + r * np.array(SLOT)]),
}


@pytest.mark.parametrize("options", [{}, {"method": "lattice"}, {"interpolation": "quadratic"}], ids=str)
@pytest.mark.parametrize("name", PLACED)
def test_results_do_not_depend_on_position_or_scale(name, options):
    def values(c, r):
        domain = PLACED[name](c, r)
        define = {"p": f"(x1 - {c})/{r}", "q": f"(x2 - {c})/{r}"}
        data = {
            "terminal": "sin(3*p)*q",
            "boundary": "p*t + q^2",
            "drift": [r, f"{r}*p", 0][: domain.dimension],
        }
        return solve(Problem(domain, 0.1, sigma=0.7 * r, define=define, **data), 8, **options).values[0]

    for c, r in ((0, 1e-3), (50, 1e-3), (-3e7, 1e4)):
        assert values(c, r) == pytest.approx(values(0, 1), abs=1e-8)
