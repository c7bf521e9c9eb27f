"""The generated stage against its slow twin, and the line solves against dense ones."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from box_twin import BoxTwin

from hjbstop import Box, InputError, Problem, solve
from hjbstop.base.threads import using_threads
from hjbstop.expr.compiled.sweep import place_of, with_margins
from hjbstop.geometry.meshes.graded import Focus
from hjbstop.geometry.meshes.shape import AxisShape
from hjbstop.scheme.box.lines import Lines
from hjbstop.scheme.box.operator import Blend, BoxOperator
from hjbstop.scheme.methods.options import make_options
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.transport.correction import filter_share

EDGES = {
    "dirichlet": 0,
    "free": {"type": "free"},
    "neumann": {"type": "neumann", "value": "0.3 + x1 + t"},
    "robin": {"type": "robin", "value": "sin(x1)", "coefficient": "1 + x1^2"},
}
T = 0.4


class Stage:
    def __init__(self, problem, cells, is_graded=False, transport="upwind", is_split=False):
        options = make_options(problem, "lattice", stepping="split", transport=transport)
        if is_graded:
            options = options.shaped(problem, (AxisShape(1.0, (Focus(0.3, 0.4),)),) * len(cells))
        self.regime, clock = discretise(problem, options, tuple(cells), 4)
        self.method = replace(options, stepping=options.stepping._replace(is_monotone=True)).method_on(
            self.regime, clock
        )
        self.shape = self.method.lattice.axes.shape
        self.operator = BoxOperator([self.method], StateSpace([self.regime], clock, max(cells)), is_split)
        self.u, self.out = with_margins(1, np.prod(self.shape)), with_margins(1, np.prod(self.shape))
        self.u[:] = np.random.default_rng(1).normal(size=self.u.shape)
        self.policy = Policy(self.u.size, self.regime.controls)

    def hamiltonian(self, implicit=0.0):
        blend = Blend(1.0, self.u, 0.0, self.u, 0.0)
        self.operator(0, T, self.u, blend, self.u, self.out, implicit, [self.policy])
        return self.out[0].copy()

    def twin(self, controls=None):
        controls = self.regime.controls if controls is None else controls
        share = filter_share(self.method) if self.method.is_high_order else None
        return BoxTwin(self.regime.problem, self.method.lattice, controls, T, self.u.reshape(self.shape), share)

    def some_unknowns(self):
        """With the first and the last, which are in corners."""
        nodes = self.regime.unknowns[np.unique(np.linspace(0, len(self.regime.unknowns) - 1, 40).astype(int))]
        return [(node, tuple(map(int, np.unravel_index(node, self.shape)))) for node in nodes]

    def assert_as_twin(self):
        found, twin = self.hamiltonian(), self.twin()
        for node, place in self.some_unknowns():
            assert found[node] == pytest.approx(twin.hamiltonian(place), rel=1e-9, abs=1e-9)
            assert twin.bracket(place, self.policy.choice[node]) == pytest.approx(found[node], rel=1e-9, abs=1e-9)


def wandering(dimension, periodic=False, is_noisy=True, **more):
    last = f"x{dimension}"
    sigma = [
        [f"0.2*(1 + x{k + 1})*(a + 2)" if k == m else f"0.1*(x1 - {last}/2 - t/9)" for m in range(dimension)]
        for k in range(dimension)
    ]
    given = {
        "controls": {"a": [-1, 0.5], "b": [0, 1, 2]},
        "sigma": sigma if is_noisy else 0,
        "drift": [f"3*cos(4*{last} + {k} + t) + {'a' if k % 2 else 'sin(b)'}*x1" for k in range(dimension)],
        "discount": "1 + x1",
        "source": f"exp(x1*{last}) + b*x1",
        "terminal": 0,
        "boundary": None if np.all(periodic) else EDGES["free"],
    }
    if not is_noisy:
        del given["sigma"]
    return Problem(Box([[0, 1]] * dimension, periodic), 1, **given | more)


@pytest.mark.parametrize("is_graded", [False, True])
@pytest.mark.parametrize("edge", ["dirichlet", "neumann", "robin"])
def test_every_edge_with_a_correlation_of_either_sign(edge, is_graded):
    Stage(wandering(2, boundary=EDGES[edge]), (5, 6), is_graded).assert_as_twin()


@pytest.mark.parametrize("dimension", range(1, 7))
def test_one_to_six_axes_with_mixed_edges(dimension):
    boundary = {f"x{k + 1}_min": edge for k, edge in zip(range(dimension), itertools.cycle(EDGES.values()))}
    problem = wandering(
        dimension, boundary=boundary | {"default": EDGES["free"]}, controls={"b": [0, 1]}, define={"a": 0.5}
    )
    Stage(problem, (3, 2, 3, 2, 2, 6)[-dimension:], is_graded=dimension % 2 == 1).assert_as_twin()


@pytest.mark.parametrize("cells", [(7, 9), (6, 4), (5, 3), (5, 2), (6, 600)])
@pytest.mark.parametrize("periodic", [[False, True], [True, True]])
def test_periodic_lines_of_any_length(cells, periodic):
    Stage(wandering(2, periodic, is_noisy=False), cells, transport="high-order").assert_as_twin()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_weno_up_to_the_walls(dimension):
    Stage(wandering(dimension, is_noisy=False), (6, 7, 9)[:dimension], transport="high-order").assert_as_twin()


@pytest.mark.parametrize(
    "controls",
    [{"a": [-1, 0.5], "b": [0, 1, 2]}, [{"a": -1, "b": 0}, {"a": -1, "b": 2}, {"a": 0.5, "b": 1}, {"a": 1, "b": 1}]],
)
@pytest.mark.parametrize("optimize", ["sup", {"a": "inf", "b": "sup"}, {"b": "sup", "a": "inf"}])
def test_products_records_and_games(controls, optimize):
    problem = wandering(2, controls=controls, optimize=optimize, boundary=0, source="sin(5*a*b*x1 + x2)")
    Stage(problem, (5, 6)).assert_as_twin()


def test_a_constrained_edge_forbids_leaving():
    problem = wandering(2, is_noisy=False, drift=["b - 1", "a"], boundary={"type": "constrained"})
    Stage(problem, (5, 6)).assert_as_twin()


@pytest.mark.parametrize("cost", ["a^2", "cosh(2*a)"])
def test_a_continuous_control_beats_any_list(cost):
    controls = {"a": {"from": -1, "to": 1}}
    stage = Stage(wandering(2, controls=controls, define={"b": 1}, source=f"9*{cost}", boundary=0), (5, 6))
    found, twin = stage.hamiltonian(), stage.twin(np.linspace(-1, 1, 41)[:, None])
    for node, place in stage.some_unknowns()[::3]:
        chosen = stage.policy.controls[stage.policy.choice[[node]]]
        assert stage.twin(chosen).bracket(place, 0) == pytest.approx(found[node], rel=1e-9)
        assert found[node] <= twin.hamiltonian(place) + 1e-3 * abs(found[node])


@pytest.mark.parametrize("edge", EDGES)
def test_without_a_correlation_the_bands_add_up_to_the_generator(edge):
    boundary = EDGES[edge] if edge in ("dirichlet", "free") else EDGES[edge] | {"value": 0}
    problem = wandering(
        2, controls={}, sigma=[["x1", 0], [0, "0.2"]], source=0, define={"a": 1, "b": 1}, boundary=boundary
    )
    stage = Stage(problem, (5, 6), is_graded=True, is_split=True)
    found = stage.hamiltonian(implicit=1.0)
    u = stage.u.reshape(stage.shape)
    total = 0
    for axis, (behind, own, ahead) in stage.operator.bands[0].items():
        total += (1 - own) * u.ravel() - behind * np.roll(u, 1, axis).ravel() - ahead * np.roll(u, -1, axis).ravel()
    assert total == pytest.approx(found)


@pytest.mark.parametrize("is_periodic", [False, True])
@pytest.mark.parametrize(("shape", "axis"), [((9,), 0), ((1, 3), 0), ((11, 2), 1), ((4, 300), 0), ((3, 5, 19), 1)])
def test_line_solves(shape, axis, is_periodic):
    rng = np.random.default_rng(0)
    bands = rng.uniform(-1, 1, (3, *shape)) + np.reshape([0, 4, 0], (3, *[1] * len(shape)))
    if not is_periodic:
        np.moveaxis(bands[0], axis, 0)[0] = np.moveaxis(bands[2], axis, 0)[-1] = 0
    lines = Lines(factors := bands.reshape(3, -1).copy(), shape, axis, is_periodic)
    known, x, base, total = (with_margins(*shape) for _ in range(4))
    for is_new in (True, False):
        known[:], base[:] = rng.normal(size=(2, *shape))
        lines.solve(place_of(known), place_of(x), is_new, place_of(base), place_of(total))
        assert bands[0] * np.roll(x, 1, axis) + bands[1] * x + bands[2] * np.roll(x, -1, axis) == pytest.approx(known)
        assert np.array_equal(total, base + x) and np.isfinite(factors).all()


def test_threads_do_not_change_the_digits():
    found = []
    for count in (1, 2):
        with using_threads(count):
            problem = wandering(3, [False, True, False], boundary={"type": "neumann"})
            found.append(solve(problem, 30, method="lattice", stepping="split", steps=3).values)
    assert np.array_equal(*found)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"source": "1/(x1 - 0.5 + 9*(abs(t - 0.3) > 0.1))"}, "source: is infinite at t = 0.[23].*x1 = 0.5"),
        ({"source": "sqrt(b - 0.5 + 9*(abs(t - 0.3) > 0.1))"}, "source: is NaN at .*b = 0"),
        ({"drift": [1], "boundary": {"type": "constrained"}}, "x1 = 1 no control keeps the state inside"),
        ({"controls": {"a": [0], "b": {"from": 0, "to": "infinite"}}, "drift": [1], "source": "-b"}, "runs away"),
    ],
)
def test_what_is_amiss_is_named_with_its_place(more, message):
    with pytest.raises(InputError, match=message):
        solve(wandering(1, is_noisy=False, **more), 8, method="lattice", stepping="split", steps=20)
