"""The links by which the noise and the drift move the state of one regime, on many layers at once.

Building rows costs about a millisecond however few they are. So t becomes one more control, and the layers rows of it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.errors import InputError
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import CONTROL, TIME, substituted, variable
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.edges import of_type, vary_in_time
from hjbstop.problem.field import Field
from hjbstop.problem.layers.clock import Clock
from hjbstop.scheme.lattice.jumps import is_compact
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.choices import Entries, choices_of, entries_of
from hjbstop.scheme.rows.discretisation import Discretisation

ROUNDING = 1e-9  # of the rate of leaving a state
_AT_ONCE = 2**13  # rows


class Links(NamedTuple):
    entries: Entries  # from unknowns to nodes
    killing: Floats
    upwind: Floats | None  # (unknowns, N): the pushes that are taken upwind, if they are wanted


class Diffusion:
    def __init__(self, regime: Discretisation, options: Options, nominal: Clock, with_upwind: bool) -> None:
        self._nodes = regime.unknowns
        self._with_upwind = with_upwind
        problem = regime.problem
        is_quick = options.method.on_lattice and not vary_in_time(problem.edges)
        self.layers_at_once = max(_AT_ONCE // len(self._nodes), 1) if is_quick else 1
        self._has_time = self.layers_at_once > 1 and problem.rows_use(TIME)
        if self._has_time:
            notation = replace(problem.notation, controls=[*problem.notation.controls, "t"])
            time = {variable(TIME): variable(CONTROL, regime.controls.shape[1])}
            problem = problem.with_coefficients(lambda own: Field(substituted([own.node], time)[0], own.key, notation))
            problem.notation = notation
            regime = replace(regime, problem=problem, controls=np.pad(regime.controls, [(0, 0), (0, 1)]))
        self._method = options.method_on(regime, nominal)
        mesh = regime.mesh
        is_free = of_type(problem.edges, "free")[:-1]
        self._may_cross = np.full(len(self._nodes), is_free.any())
        if is_free.any() and isinstance(mesh, Lattice) and is_compact(mesh):  # its own rates may be negative too
            self._may_cross = problem.domain.part_among(mesh.points[self._nodes], is_free) >= 0

    def __call__(self, times: Sequence[float], controls: Sequence[Floats]) -> list[Links]:
        """For each time, with its controls (1, unknowns, C) or (1, C)."""
        count = len(times)
        every = controls[0]
        if count > 1 or self._has_time:
            every = np.concatenate([np.broadcast_to(own, (1, len(self._nodes), own.shape[-1])) for own in controls])
        if self._has_time:
            every = np.dstack([every, np.broadcast_to(np.array(times)[:, None], every.shape[:2])])
        method = self._method
        spans = slices(len(self._nodes), 2 * method.block * len(method.discretisation.controls))
        parts = threaded_map(lambda span: self._build(span, times[0], every, count), spans)
        row, reads, rate, killing = map(np.concatenate, zip(*parts, strict=True))
        upwind: Sequence[Floats | None] | Floats = [None] * count
        if self._with_upwind and isinstance(method, LatticeMethod):
            pushes = method.excess(self._nodes, times[0], every)
            upwind = np.broadcast_to(pushes, (count, len(self._nodes), pushes.shape[2]))
        unknown, layer = np.divmod(row, count)
        order = layer.argsort(kind="stable")
        chosen = np.split(order, np.searchsorted(layer[order], range(1, count)))
        return [
            Links(Entries(unknown[own], reads[own], rate[own]), killing[:, k], upwind[k])
            for k, own in enumerate(chosen)
        ]

    def _build(self, span: slice, t: float, controls: Floats, count: int) -> tuple[Ints, Ints, Floats, Floats]:
        """To continue u linearly past a free edge takes a negative rate. Mass that would cross stays at the edge."""
        nodes = self._nodes[span]
        generator = self._method.generator(nodes, t, controls if controls.ndim == 2 else controls[:, span])
        choices = choices_of(generator, nodes, 0)
        row, reads, rate = entries_of(choices)
        if (choices.killing < -ROUNDING * abs(choices.diagonal)).any():
            raise InputError("a robin edge with a negative coefficient would create mass", ("distribution",))
        contacts = generator.contacts
        layer, unknown = np.divmod(contacts.row, len(nodes))
        crosses = (contacts.part < 0) & (contacts.weight < 0) & self._may_cross[span][unknown]
        if crosses.any():
            row, reads, rate = _clipped(Entries(row, reads, rate), (unknown * count + layer)[crosses])
        return row + span.start * count, reads, rate, choices.killing


def _clipped(entries: Entries, rows: Ints) -> Entries:
    """These rows lose the links whose rates add up to less than nothing."""
    row, reads, rate = entries
    chosen = np.flatnonzero(np.isin(row, rows))
    link = np.unique(row[chosen] * 2**32 + reads[chosen], return_inverse=True)[1]
    net = np.bincount(link, rate[chosen])
    is_kept = np.ones(len(row), bool)
    is_kept[chosen] = (net > ROUNDING * np.bincount(link, abs(rate[chosen])))[link]
    return entries.only(is_kept)
