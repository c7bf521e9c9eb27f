"""The stages of a time integrator on a whole grid, in machine code. Arrays have the shape (regimes, nodes)."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.errors import InputError, RunError
from hjbstop.base.pointers import address_of
from hjbstop.expr.compiled.grid_translation import Update
from hjbstop.expr.compiled.sweep import Sweep, place_of, with_margins
from hjbstop.expr.tree import CONTROL, TIME, ZERO, Node
from hjbstop.gpu.device import current_device, on_host
from hjbstop.problem.controls.compiled.line import RIVALLED
from hjbstop.problem.controls.compiled.plan import PHASE, TOLERANCE, list_of, listed_values
from hjbstop.problem.controls.game import Players
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.controls.optimiser import Scans
from hjbstop.problem.field import CHUNK
from hjbstop.problem.problem import Problem
from hjbstop.scheme.box import stage
from hjbstop.scheme.box.formulas import BoxFormulas, box_formulas, worth_array
from hjbstop.scheme.box.listing import listing
from hjbstop.scheme.box.reach import searched_controls
from hjbstop.scheme.box.tables import Tables
from hjbstop.scheme.box.upwind import FILTER
from hjbstop.scheme.lattice.formulas import SLACK, slack_of
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.rows.beyond import no_admissible_control
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.search.best_controls import longest_pause, runaway, search_loss
from hjbstop.scheme.transport.correction import filter_share

_AXIS_SECONDS = 1.2e-8
_MEASURE_EVERY = 16  # stages, for the steepest slopes; and each of the first so many, since u may start flat


class Blend(NamedTuple):
    """out = weight H(u) + first_weight first + second_weight second. `out` may be either of those, but not u."""

    weight: float
    first: Floats
    first_weight: float
    second: Floats
    second_weight: float


class BoxOperator:
    """With `is_split`, a stage gives changes at the nodes with Dirichlet data, and can write the `bands`."""

    def __init__(
        self, methods: Sequence[LatticeMethod], space: StateSpace, is_split: bool = False, push: Floats | None = None
    ) -> None:
        """All arrays must be made `with_margins`. `push` is added to H."""
        pushes = [None] * len(methods) if push is None else push
        self._regimes = [_Regime(method, space, is_split, own) for method, own in zip(methods, pushes, strict=True)]
        self._places: dict[int, tuple[Floats, list[int]]] = {}
        self.bands = [regime.bands for regime in self._regimes]  # by axis: shape (3, nodes)
        weights = [each for method in methods for line in _formulas(method).lines if line for each in line]
        self.bands_vary = any(weight.uses & (TIME | CONTROL) for weight in weights)
        self.fastest = 0.0  # in the last stage: the largest rate of all that is not in the `bands`
        self.largest_source = 0.0

    def __call__(
        self,
        layer: int,
        t: float,
        u: Floats,
        blend: Blend,
        data: Floats,
        out: Floats,
        implicit: float = 0.0,
        policies: Sequence[Policy] = (),
    ) -> None:
        """With the coefficients at t and the jumps of this layer. Unless it is 0, the `bands` get 1 - implicit A_k."""
        places = list(map(self.places, (u, blend.first, blend.second, data, out)))
        numbers = blend.weight, blend.first_weight, blend.second_weight, implicit
        self.fastest = 0.0
        for k, (regime, *own) in enumerate(zip(self._regimes, *places, strict=True)):
            regime.read(layer, u, places[0], k)
            peaks = regime.run(_Call(t, own, numbers), policies[k] if policies else None)
            self.fastest = max(self.fastest, peaks.rate)
            self.largest_source = max(self.largest_source, peaks.source)

    def places(self, array: Floats) -> list[int]:
        """Of each regime's part. They are kept, since asking for an address takes as long as 50 nodes do."""
        if id(array) not in self._places:
            self._places[id(array)] = array, list(map(place_of, array))
        return self._places[id(array)][1]


def stage_cost(problem: Problem) -> tuple[int, float]:
    """The arrays of the operator's own, and about the seconds that a stage takes at a node, on one core."""
    searched = len(problem.notation.controls) * problem.controls.is_continuous
    return searched + len(problem.jumps), _AXIS_SECONDS * problem.domain.dimension * (1 + searched)


def _formulas(method: LatticeMethod) -> BoxFormulas:
    problem = method.discretisation.problem
    return box_formulas(problem, method.lattice.axes.is_graded, method.is_high_order, method.sharp_inflow)


class _Call(NamedTuple):
    t: float
    places: Sequence[int]
    numbers: Sequence[float]


class _Compiled:
    """A sweep with its tables, and the values of its lists."""

    def __init__(self, update: Update, method: LatticeMethod, rows: Ints, lists: Mapping[int, Floats]) -> None:
        self.sweep = Sweep(update, method.lattice.axes.shape, rows.shape[: update.lists])
        controls = _with_ends(method.discretisation)
        self.tables = Tables(self.sweep.entries, method.lattice, controls, rows)
        self.sweep.point(dict(self.tables.places.items()))
        self._lists = {k: current_device().put(values) for k, values in lists.items()}
        for k, values in self._lists.items():
            self.sweep.set(dict(zip(list_of(k), (address_of(values), len(values)), strict=True)))

    def __call__(self, t: float, places: Sequence[int] = (), numbers: Sequence[float] = ()) -> list[float]:
        self.tables.go_to(t)
        return self.sweep(places, numbers)


def _with_ends(regime: Discretisation) -> Floats:
    """Its controls; and if that is a sample, also the ends of the bounded ones."""
    controls = regime.controls
    for column, interval in regime.problem.controls.searched().items():
        ends = [controls.copy() for _ in range(2 * interval.is_bounded)]
        for rows, end in zip(ends, interval.extremes, strict=False):
            rows[:, column] = end
        controls = np.vstack([controls, *(np.unique(rows, axis=0) for rows in ends)])
    return controls


def _places_in(rows: Ints) -> dict[int, Floats]:
    return {k: np.arange(float(count)) for k, count in enumerate(rows.shape)}


def fastest_rate(method: LatticeMethod, is_split: bool = False) -> float:
    """The largest that `BoxOperator.fastest` can be, to judge by a sample of the times and of continuous controls."""
    formulas = _formulas(method)
    rate = formulas.explicit_rate(is_split)
    if rate is ZERO:
        return 0.0
    lists, rows = listing(method.discretisation.controls, Objective(-rate), Players("inf"))
    update = stage.rate_update(rate, formulas.is_fixed, tuple(method.lattice.axes.periodic.tolist()), lists)
    compiled = _Compiled(update, method, rows, _places_in(rows))
    found = max(compiled(t)[0] for t in (method.nominal.sample() if rate.uses & TIME else [0.0]))
    if found == math.inf:
        _require_finite(method, method.nominal.sample(), method.discretisation.unknowns)
    return found


def _require_finite(method: LatticeMethod, times: Sequence[float], nodes: Ints) -> None:
    regime = method.discretisation
    for t in times:
        for field in (*regime.problem.row_fields, regime.problem.source, *(jump.rate for jump in regime.problem.jumps)):
            field(t, regime.points(nodes), regime.controls)


class _Regime:
    def __init__(self, method: LatticeMethod, space: StateSpace, is_split: bool, push: Floats | None) -> None:
        self._method = method
        self._regime = regime = method.discretisation
        problem = regime.problem
        self._nodes = nodes = len(regime.mesh.points)
        self._formulas = formulas = _formulas(method)
        periodic = tuple(method.lattice.axes.periodic.tolist())
        self._arrays = {} if push is None else {"push": push}
        controls: stage.Controls
        if problem.controls.is_continuous:
            controls = searched_controls(problem)
            self._rows: Ints = np.zeros((), np.int64)
            lists = {own.column: listed_values(regime.controls, own.column) for own in controls if not own.interval}
            for k, first in enumerate(regime.controls[0]):
                self._array(f"control {k}").fill(first)
        else:
            controls, self._rows = listing(regime.controls, formulas.objective, problem.players)
            lists = _places_in(self._rows)
        update = stage.stage_update(formulas, periodic, controls, is_split, has_push=push is not None)
        self._stage = _Compiled(update, method, self._rows, lists)
        self._sweep = self._stage.sweep
        self._sweep.point({name: place_of(array) for name, array in self._arrays.items()})
        self._sweep.set({stage.IS_CHANGE: is_split, FILTER: filter_share(method), TOLERANCE: search_loss(method)})
        self._sweep.set({SLACK: slack_of(regime)})
        self.bands = {k: with_margins(3, nodes) for k, line in enumerate(formulas.lines) if line and is_split}
        for axis, bands in self.bands.items():
            self._sweep.point({f"{name} {axis}": place_of(band) for name, band in zip(stage.BANDS, bands, strict=True)})

        self._steepness = None
        if formulas.steepness:
            self._steepness = _Compiled(stage.steepness_update(formulas, periodic), method, self._rows, {})
        self._stages = 0
        self._scans = Scans(longest_pause(method), is_nested=False)
        self._leaps = {
            worth_array(jump, k): jump.move.without_add if jump.move.uses_controls else jump.move
            for k, jump in enumerate(problem.jumps)
            if jump.move.switches_to is None
        }
        self._switches = {
            worth_array(jump, 0): to for jump in problem.jumps if (to := jump.move.switches_to) is not None
        }
        self._jumps = Jumps(regime, space, problem.jumps if self._leaps else ())
        for name in self._leaps:
            self._sweep.point({name: place_of(self._array(name))})
        for jump in problem.jumps:
            for t in method.nominal.sample() if jump.rate.node.uses & TIME else [0.0]:
                jump.rates(t, regime.points(regime.unknowns), regime.controls)  # refuses one that is negative

    def _array(self, name: str) -> Floats:
        if name not in self._arrays:
            self._arrays[name] = with_margins(self._nodes)
        return self._arrays[name]

    def read(self, layer: int, u: Floats, places: Sequence[int], own: int) -> None:
        """What a node needs to know of u beyond its neighbours."""
        if self._switches:
            self._sweep.point({name: places[regime] for name, regime in self._switches.items()})
        if self._leaps:
            self._jumps.read(layer, u)
            for name, move in self._leaps.items():
                self._arrays[name][self._regime.unknowns] = self._jumps.worth(move)
        if self._steepness and (self._stages < _MEASURE_EVERY or self._stages % _MEASURE_EVERY == 0):
            size, *found = self._steepness(0.0, [places[own]])
            for (_, steepest, flatness), peak in zip(self._formulas.steepness, found, strict=True):
                above_rounding = max(peak, 1e-16 * size + 1e-100)
                self._sweep.set({steepest: above_rounding, flatness: 1 / above_rounding})
        self._stages += 1

    def run(self, call: _Call, policy: Policy | None) -> stage.Peaks:
        if self._rows.ndim == 0:
            self._sweep.set({PHASE: self._scans.next_phase()})
        peaks = self._reported(call, stage.POLICY, "choice") if policy else stage.Peaks(*self._stage(*call))
        self._scans.note(is_rivalled=peaks.trouble >= RIVALLED)
        if peaks.trouble > RIVALLED:
            raise self._failure(call)
        if policy:
            self._record(policy)
        return peaks

    def _reported(self, call: _Call, switch: Node, name: str) -> stage.Peaks:
        """With one more array as a result."""
        self._sweep.point({name: place_of(self._array(name))})
        self._sweep.set({switch: 1.0})
        peaks = stage.Peaks(*self._stage(*call))
        self._sweep.set({switch: 0.0})
        return peaks

    def _record(self, policy: Policy) -> None:
        if self._regime.problem.controls.is_continuous:
            nodes = self._regime.unknowns
            columns = range(self._regime.controls.shape[1])
            policy.assign(nodes, np.column_stack([on_host(self._arrays[f"control {k}"])[nodes] for k in columns]))
        else:
            for span in slices(self._nodes, CHUNK):
                policy.choice[span] = self._rows.ravel()[on_host(self._arrays["choice"][span]).astype(np.int64)]
        del self._arrays["choice"]

    def _failure(self, call: _Call) -> InputError | RunError:
        self._reported(call, stage.TROUBLE, "trouble")
        t = call.t
        trouble = on_host(self._arrays["trouble"])
        node = int(trouble.argmax())
        if trouble[node] >= stage.RUNAWAY:
            return runaway(self._regime, t, node, int(trouble[node] - stage.RUNAWAY))
        if trouble[node] == stage.FORBIDDEN:
            return no_admissible_control(self._regime, t, node)
        _require_finite(self._method, [t], np.array([node]))
        place = self._regime.problem.describe(t, self._regime.mesh.points[node])
        return RunError(f"the solution blew up: it is no longer finite at {place}")
