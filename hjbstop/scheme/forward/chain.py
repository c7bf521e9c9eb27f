"""The Markov chain that a method makes of the controlled state.

Its states go node by node, with the regimes of a node side by side, so that one dimension stays banded. A state at
which the process stops or makes an impulse holds no mass: what stands for it in a solve is the flow through it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.base.errors import InputError
from hjbstop.base.jit import load
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import CONTROL_SET, TIME
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.edges import of_type
from hjbstop.problem.survey.singular_walls import off_singular_walls
from hjbstop.problem.survey.walled import with_sticky_mirrors
from hjbstop.scheme.forward.history import Decisions, History
from hjbstop.scheme.lattice.jumps import is_compact
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.methods.stepping import IMPLICIT
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.moves.landing import Arrivals, Landings, StateSpace
from hjbstop.scheme.rows.choices import Entries, choices_of, entries_of

_ROUNDING = 1e-9  # of the rate of leaving a state


class Chain(NamedTuple):
    """The two matrices are transposed: entry (j, i) is the rate from the state i to j."""

    near: Any  # by the noise, the drift and changes of regime
    far: Any  # by moves in space
    lost: Floats  # the rate at which mass stops or leaves
    holds: Flags  # whether mass stays for any time

    @property
    def leaving(self) -> Floats:
        return np.asarray(self.near.sum(axis=0) + self.far.sum(axis=0) + self.lost)


class Chains:
    """Of one march, layer by layer."""

    def __init__(self, history: History, options: Options, n: int) -> None:
        self._history = history
        regimes = [replace(each, problem=each.problem.with_discount(0.0)) for each in history.regimes]
        self.space = StateSpace(regimes, history.clock, n)
        self.size = len(regimes) * len(self.space.mesh.points)
        upwind = replace(options, stepping=IMPLICIT, is_high_order=False)
        sticky = off_singular_walls(with_sticky_mirrors(regimes[0].problem), self.space.mesh).with_discount(0.0).regimes
        moving = (replace(regime, problem=problem) for regime, problem in zip(regimes, sticky, strict=True))
        self._methods = [upwind.method_on(regime, history.method.nominal) for regime in moving]
        for field in (field for each in regimes for field in (*each.problem.row_fields, *each.problem.move_fields)):
            if field.node.uses & CONTROL_SET:
                raise InputError(
                    "a distribution cannot be found if this has an inf or sup over the controls", field.key
                )
        self._jumps = [Jumps(regime, self.space, regime.problem.jumps) for regime in regimes]
        self._varies = any(each.problem.rows_use(TIME) for each in regimes)
        self._varies |= any(jumps.vary or jumps.are_searched for jumps in self._jumps)
        self._last: tuple[Sequence[Decisions], Chain] | None = None

    def states(self, regime: int, nodes: Ints) -> Ints:
        return np.asarray(nodes.astype(np.int64) * len(self._methods) + regime)

    def at(self, layer: int, decided_on: int) -> Chain:
        """With the coefficients of one layer, and the decisions of another. It is one object until it changes."""
        decisions = self._history.decisions(decided_on)
        if self._last and self._last[0] is decisions and not self._varies:
            return self._last[1]
        u = self._history.values.get(decided_on, np.zeros((len(self._methods), len(self.space.mesh.points))))
        near: list[Entries] = []
        far: list[Entries] = []
        lost = np.ones(self.size)
        holds = np.zeros(self.size, bool)
        for regime, own in enumerate(decisions):
            nodes = self.space.regimes[regime].unknowns
            states = self.states(regime, nodes)
            holds[states] = True if own.stops is None else ~own.stops[nodes]
            lost[states] = 0.0
            for entries, loss, is_far in self._motions(regime, layer, u, own.controls):
                (far if is_far else near).append(entries._replace(row=states[entries.row]))
                lost[states] += loss
        leaps = [self.leaps(k, layer, own.targets) for k, own in enumerate(decisions) if own.targets is not None]
        for entries, _ in leaps:
            holds[entries.row] = False
        near, far = ([each.only(holds[each.row]) for each in own] for own in (near, far))
        lost[~holds] = 1.0
        for entries, arrives in leaps:
            far.append(entries)
            lost -= arrives
        chain = Chain(self.transposed(near), self.transposed(far), lost, holds)
        self._last = decisions, chain._replace(lost=np.where(lost > _ROUNDING * abs(chain.leaving), lost, 0.0))
        return self._last[1]

    def transposed(self, parts: Sequence[Entries], keeps_diagonal: bool = False) -> Any:
        none = Entries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        row, reads, rate = map(np.concatenate, zip(none, *parts, strict=True))
        is_kept = (rate != 0) & (keeps_diagonal | (row != reads))
        shape = self.size, self.size
        return load("scipy.sparse").csr_array((rate[is_kept], (reads[is_kept], row[is_kept])), shape=shape)

    def leaps(self, regime: int, layer: int, targets: Floats) -> tuple[Entries, Floats]:
        """From each node that has a target (nodes, N + 1); and the share of each state's mass that so arrives."""
        nodes = np.flatnonzero(np.isfinite(targets[:, 0]))
        regimes = targets[nodes, -1].astype(np.int64) - 1
        arrivals = Arrivals(self.states(regime, nodes), np.ones(len(nodes)), nodes, targets[nodes, :-1], regimes)
        entries = self._without_overshoot(Landings(self.space, layer, arrivals, self.size).entries)
        return entries, np.bincount(entries.row, entries.rate, self.size).astype(float)

    def _motions(self, regime: int, layer: int, u: Floats, controls: Floats) -> Iterator[tuple[Entries, Floats, bool]]:
        """From the regime's unknowns to states; each with the rate of loss, and whether it moves far."""
        entries, killing = self._diffusion(regime, layer, controls)
        yield entries, killing, False
        for term in self._jumps[regime].terms(layer, u, controls):
            entries = self._without_overshoot(term.entries(1))
            rate = np.broadcast_to(term.rate, (1, len(killing)))[0]
            yield entries, rate - np.bincount(entries.row, entries.rate, len(killing)), term.moves_in_space

    def _diffusion(self, regime: int, layer: int, controls: Floats) -> tuple[Entries, Floats]:
        """To continue u linearly past a free edge takes a negative rate. Mass that would cross stays at the edge."""
        method = self._methods[regime]
        problem = method.discretisation.problem
        nodes = method.discretisation.unknowns
        t = 0.0 if problem.is_stationary else self.space.clock.time(layer)
        mesh = self.space.mesh
        is_free = of_type(problem.edges, "free")[:-1]
        may_cross = np.full(len(nodes), is_free.any())
        if is_free.any() and isinstance(mesh, Lattice) and is_compact(mesh):  # its own rates may be negative too
            may_cross = problem.domain.part_among(mesh.points[nodes], is_free) >= 0

        def build(span: slice) -> tuple[Ints, Ints, Floats, Floats]:
            generator = method.generator(nodes[span], t, controls if controls.ndim == 2 else controls[:, span])
            choices = choices_of(generator, nodes[span], 0)
            row, reads, rate = entries_of(choices)
            killing = choices.killing[:, 0]
            if (killing < -_ROUNDING * abs(choices.diagonal[:, 0])).any():
                raise InputError("a robin edge with a negative coefficient would create mass", ("distribution",))
            contacts = generator.contacts
            crossing = contacts.row[(contacts.part < 0) & (contacts.weight < 0) & may_cross[span][contacts.row]]
            if len(crossing):
                row, reads, rate = _clipped(Entries(row, reads, rate), crossing)
            return row + span.start, reads, rate, killing

        parts = threaded_map(build, slices(len(nodes), 2 * method.block * len(method.discretisation.controls)))
        row, reads, rate, killing = map(np.concatenate, zip(*parts, strict=True))
        return Entries(row, self.states(regime, reads), rate), killing

    def _without_overshoot(self, entries: Entries) -> Entries:
        """With the states in this module's order. What lands past a free edge lands on it."""
        row, reads, rate = entries
        regime, node = np.divmod(reads.astype(np.int64), len(self.space.mesh.points))
        if (rate < 0).any() and not self.space.mesh.mirrors_stencils:
            whole, positive = np.bincount(row, rate), np.bincount(row, rate.clip(min=0))
            rate = rate.clip(min=0) * np.divide(whole, positive, out=np.zeros(len(whole)), where=positive > 0)[row]
        return Entries(row, node * len(self._methods) + regime, rate)


def _clipped(entries: Entries, rows: Ints) -> Entries:
    """These rows lose the links whose rates add up to less than nothing."""
    row, reads, rate = entries
    chosen = np.flatnonzero(np.isin(row, rows))
    link = np.unique(row[chosen] * 2**32 + reads[chosen], return_inverse=True)[1]
    net = np.bincount(link, rate[chosen])
    is_kept = np.ones(len(row), bool)
    is_kept[chosen] = (net > _ROUNDING * np.bincount(link, abs(rate[chosen])))[link]
    return entries.only(is_kept)
