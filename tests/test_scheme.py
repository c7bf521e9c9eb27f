"""The whole stopped scheme: against its scalar twin, its propositions, and its fast paths against the plain one."""

import math
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import twin
from conftest import CONFIGS
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import L_SHAPE, SHAPES, SLOT

from hjbstop import Annulus, Ball, Box, Disk, Ellipse, InputError, Polygon, Problem, solve
from hjbstop.base import threads
from hjbstop.scheme import row_table, sweep
from hjbstop.scheme.cubature import make_cubature
from hjbstop.scheme.methods import stopped
from hjbstop.scheme.options import make_options
from hjbstop.scheme.solve import discretise, solve_level
from hjbstop.spec.load import load_study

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
        shift=max(0.1 - discount, 0),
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

    def equal_weights(mass, skew, fraction, discount, dt, shift):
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
    setting, clock = discretise(problem, options, 8, steps)
    step = sweep.Sweep(options.method(setting, clock))
    random, inner = np.random.default_rng(seed), setting.mesh.interior
    low = random.normal(size=len(setting.mesh.points))
    high = low + random.random(len(low)) * (random.random(len(low)) < 0.3)
    after_low, after_high = np.empty(len(low)), np.empty(len(low))
    step.advance(0, low, after_low, np.empty(0, np.int32))
    step.advance(0, high, after_high, np.empty(0, np.int32))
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


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "lattice"}, {"interpolation": "quadratic"}, {"method": "lisl-explicit"}],
    ids=str,
)
@pytest.mark.parametrize("name", ["interval", "box", "channel", "annulus", "tetrahedra", "box4"])
def test_stencil_stored_and_rebuilt_rows_agree(name, options, monkeypatch):
    domain, _ = SHAPES[name]
    if name == "box4" and options:
        domain = Box([[0, 2]] * 3, [True, False, True])
    n = 3 if name == "tetrahedra" and options.get("method") != "lattice" else 9 if domain.dimension > 2 else 24
    stencils, advance = [], sweep.Stencil.advance
    monkeypatch.setattr(sweep.Stencil, "advance", lambda *args: stencils.append(advance(*args)))

    def solution(sigma):
        data = {
            "terminal": "sin(pi*x1)",
            "boundary": "t + x1",
            "source": "a*cos(pi*x1)*t + sin(pi*x1)",
            "discount": "a",
        }
        problem = Problem(
            domain, 0.1, controls={"a": [-1, 0.5, 1]}, sigma=sigma, drift=["a"] * domain.dimension, **data
        )
        return solve(problem, n, steps=5, **options)

    by_stencil = solution("0.4 + a/7")
    assert bool(stencils) == (domain.kind == "box" or options.get("method") == "lattice")
    stencils.clear()
    by_rows = solution("0.4 + a/7 + (x1 > 99)")
    assert not stencils
    assert by_stencil.values == pytest.approx(by_rows.values, abs=1e-12)
    assert solution("0.4 + a/7 + (t > 99)").values == pytest.approx(by_rows.values, abs=1e-12)
    monkeypatch.setenv("HJBSTOP_ROW_MEGABYTES", "0")
    assert solution("0.4 + a/7").values == pytest.approx(by_rows.values, abs=1e-12)


def test_rows_that_fit_only_in_part_give_the_same_values(monkeypatch):
    (case,) = load_study(CONFIGS / "example2.yaml").cases
    whole = solve(case.problem, 24, steps=3).values
    monkeypatch.setenv("HJBSTOP_ROW_MEGABYTES", "1")
    assert (solve(case.problem, 24, steps=3).values == whole).all()


@pytest.mark.parametrize(
    ("source", "optimize", "interpolation"),
    [
        ("20*(a - x1)^2", "inf", "linear"),
        ("8*a*x1*cos(25*t)", "sup", "linear"),
        ("0", "inf", "linear"),
        ("8*a*x1*cos(25*t)", "inf", "quadratic"),
    ],
)
def test_skipping_controls_changes_no_bit(source, optimize, interpolation, monkeypatch):
    data = {"terminal": "x1^2 + 2*x2", "boundary": "x1^2 + 2*x2*cos(9*t)", "obstacle": {"lower": "x2 - 0.5"}}
    coefficients = {"sigma": "0.3 + a/9", "drift": ["a*x2", "3*a"], "discount": "a", "source": source}
    problem = Problem(Box([[-1, 1]] * 2), 0.3, controls={"a": [-1, 0, 1]}, optimize=optimize, **coefficients, **data)
    skipped, schedule = [], row_table.Elimination.schedule

    def counting(*args):
        _, due, drift = found = schedule(*args)
        skipped.append((due > drift).sum())
        return found

    monkeypatch.setattr(row_table.Elimination, "schedule", counting)
    quick = solve(problem, (30, 700), steps=120, interpolation=interpolation)
    monkeypatch.setattr(row_table, "ELIMINATE_ABOVE", math.inf)
    plain = solve(problem, (30, 700), steps=120, interpolation=interpolation)
    assert sum(skipped) > 0 and len(skipped) == 120
    assert (quick.values == plain.values).all()
    assert (quick.control(quick.points)["a"] == plain.control(plain.points)["a"]).all()


@pytest.mark.parametrize(("example", "n"), [("example2", 48), ("example3", 200)])
def test_results_do_not_depend_on_the_thread_count(example, n):
    (case,) = load_study(CONFIGS / f"{example}.yaml").cases
    one, two = (solve(case.problem, n, steps=9, threads=count).values for count in (1, 2))
    assert (one == two).all()


@pytest.mark.parametrize(("pace_of_two", "chosen"), [(1e-4, 2), (3e-3, 1)])
def test_short_steps_run_on_the_thread_count_that_is_faster(monkeypatch, pace_of_two, chosen):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(threads, "time", clock)
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    counts = []
    with threads.using_threads(None):
        pacer = threads.Pacer()
        for _ in range(20_000):
            counts.append(threads.thread_count())
            clock.now += pace_of_two if counts[-1] == 2 else 2e-4
            pacer.tick()
    assert counts.count(chosen) > 0.95 * len(counts) and threads.thread_count() == 2


def test_memory_does_not_grow_with_the_steps():
    problem = Problem(Box([[0, 1]]), 1, sigma="1 + x1", source="manufactured", exact="sin(x1 + t)")

    def peak(steps):
        tracemalloc.start()
        solve_level(problem, make_options(problem), 200, steps)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    assert peak(12_000) < 1.1 * peak(3000)


@pytest.mark.parametrize("n", [8, 2048])
@pytest.mark.parametrize(("source", "value"), [("sup(a*t)", 0.9), ("sqrt(sup(a*t)^4)", 1.14), ("inf(t + a)", 1.45)])
def test_an_optimum_of_time_alone_sees_every_control(n, source, value):
    """Fine meshes take time out of the source, and coarse ones do not."""
    problem = Problem(Box([[0, 1]], True), 1, controls={"a": [2, 1, 1.5]}, source=source, terminal=0)
    assert solve(problem, n, steps=10)(0.5) == pytest.approx(value)


def test_obstacles_clip_each_update():
    data = {"sigma": 0.3, "terminal": 0, "boundary": 0, "source": "9*x1"}
    values = solve(Problem(Box([[-1, 1]]), 1, obstacle={"lower": "t - 1.5", "upper": 0.25}, **data), 40).values
    assert (values[0].min(), values[0].max()) == (-1.5, 0.25)
    with pytest.raises(InputError, match="lower obstacle is above the upper at t = "):
        solve(Problem(Box([[-1, 1]]), 1, obstacle={"lower": "-t", "upper": -0.5}, **data), 8)
