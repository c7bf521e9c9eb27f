"""The Markov chain that a method makes of the controlled state.

Its states go node by node, with the regimes of a node side by side, so that one dimension stays banded. A state at
which the process stops or makes an impulse holds no mass: what stands for it in a solve is the flow through it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.jit import load
from hjbstop.expr.tree import CONTROL_SET, TIME
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.survey.singular_walls import off_singular_walls
from hjbstop.problem.survey.walled import with_sticky_mirrors
from hjbstop.scheme.forward.diffusion import ROUNDING, Diffusion, Links
from hjbstop.scheme.forward.history import Decisions, History
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.methods.stepping import IMPLICIT
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.moves.landing import Arrivals, Landings, StateSpace
from hjbstop.scheme.rows.choices import Entries


class Chain(NamedTuple):
    """The two matrices are transposed: entry (j, i) is the rate from the state i to j."""

    near: Any  # by the noise, the drift and changes of regime
    far: Any  # by moves in space
    lost: Floats  # the rate at which mass stops or leaves
    holds: Flags  # whether mass stays for any time
    upwind: Floats | None = None  # (states, N): the pushes that are taken so, if the distribution is sharpened

    @property
    def leaving(self) -> Floats:
        rates = (np.bincount(own.indices, own.data, len(self.lost)) for own in (self.near, self.far))
        return np.asarray(sum(rates, self.lost))


_Motion = tuple[Entries, Floats, bool]  # from a regime's unknowns to states; the rate of loss; and whether it moves far


class Chains:
    """Of one march, layer by layer."""

    def __init__(self, history: History, options: Options, n: int, may_sharpen: bool = False) -> None:
        self._history = history
        regimes = [replace(each, problem=each.problem.with_discount(0.0)) for each in history.regimes]
        self.space = StateSpace(regimes, history.clock, n)
        self.size = len(regimes) * len(self.space.mesh.points)
        upwind = replace(options, stepping=IMPLICIT, is_high_order=False)
        sticky = off_singular_walls(with_sticky_mirrors(regimes[0].problem), self.space.mesh).with_discount(0.0).regimes
        moving = (replace(regime, problem=problem) for regime, problem in zip(regimes, sticky, strict=True))
        mesh = self.space.mesh
        self.is_sharpened = may_sharpen and options.is_high_order and isinstance(mesh, Lattice) and mesh.is_whole
        self._diffusions = [Diffusion(regime, upwind, history.method.nominal, self.is_sharpened) for regime in moving]
        self.expected: list[tuple[int, int]] = []  # the arguments of the calls of `at` that are to come, in order
        self._built: dict[tuple[int, int], list[Links]] = {}
        self._steady_jumps: dict[int, list[_Motion]] = {}
        for field in (field for each in regimes for field in (*each.problem.row_fields, *each.problem.move_fields)):
            if field.node.uses & CONTROL_SET:
                raise InputError(
                    "a distribution cannot be found if this has an inf or sup over the controls", field.key
                )
        self._jumps = [Jumps(regime, self.space, regime.problem.jumps) for regime in regimes]
        self._varies = any(each.problem.rows_use(TIME) for each in regimes)
        self._varies |= any(jumps.vary or jumps.are_searched for jumps in self._jumps)
        self._changes = self._varies or history.changes
        self._none = load("scipy.sparse").csr_array((self.size, self.size))
        self._last: tuple[Sequence[Decisions], Chain] | None = None

    def states(self, regime: int, nodes: Ints) -> Ints:
        return np.asarray(nodes.astype(np.int64) * len(self._diffusions) + regime)

    def at(self, layer: int, decided_on: int) -> Chain:
        """With the coefficients of one layer, and the decisions of another. It is one object until it changes."""
        decisions = self._history.decisions(decided_on)
        if self._last and self._last[0] is decisions and not self._varies:
            return self._last[1]
        u = self._history.values.get(decided_on, np.zeros((len(self._diffusions), len(self.space.mesh.points))))
        near: list[Entries] = []
        far: list[Entries] = []
        lost = np.ones(self.size)
        holds = np.zeros(self.size, bool)
        upwind = np.zeros((self.size, self.space.mesh.domain.dimension)) if self.is_sharpened else None
        for regime, (own, links) in enumerate(zip(decisions, self._links(layer, decided_on), strict=True)):
            nodes = self.space.regimes[regime].unknowns
            states = self.states(regime, nodes)
            holds[states] = True if own.stops is None else ~own.stops[nodes]
            lost[states] = 0.0
            if upwind is not None:
                upwind[states] = links.upwind
            by_diffusion = links.entries._replace(reads=self.states(regime, links.entries.reads)), links.killing, False
            for entries, loss, is_far in (by_diffusion, *self._leaps_at_a_rate(regime, layer, u, own.controls)):
                (far if is_far else near).append(entries._replace(row=states[entries.row]))
                lost[states] += loss
        leaps = [self.leaps(k, layer, own.targets) for k, own in enumerate(decisions) if own.targets is not None]
        for entries, _ in leaps:
            holds[entries.row] = False
        if not holds.all():
            near, far = ([each.only(holds[each.row]) for each in own] for own in (near, far))
        lost[~holds] = 1.0
        for entries, arrives in leaps:
            far.append(entries)
            lost -= arrives
        chain = Chain(self.transposed(near), self.transposed(far), lost, holds, upwind)
        self._last = decisions, chain._replace(lost=np.where(lost > ROUNDING * abs(chain.leaving), lost, 0.0))
        return self._last[1]

    def transposed(self, parts: Sequence[Entries], keeps_diagonal: bool = False) -> Any:
        if not parts:
            return self._none
        row, reads, rate = map(np.concatenate, zip(*parts, strict=True))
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

    def _leaps_at_a_rate(self, regime: int, layer: int, u: Floats, controls: Floats) -> list[_Motion]:
        jumps = self._jumps[regime]
        if regime in self._steady_jumps:
            return self._steady_jumps[regime]
        count = len(self.space.regimes[regime].unknowns)
        found = []
        for term in jumps.terms(layer, u, controls):
            entries = self._without_overshoot(term.entries(1))
            rate = np.broadcast_to(term.rate, (1, count))[0]
            found.append((entries, rate - np.bincount(entries.row, entries.rate, count), term.moves_in_space))
        if not (
            jumps.vary
            or jumps.are_searched
            or any(each.uses_controls for each in self.space.regimes[regime].problem.jumps)
        ):
            self._steady_jumps[regime] = found
        return found

    def _links(self, layer: int, decided_on: int) -> list[Links]:
        """Of each regime. They are built together with those that are expected next."""
        if (layer, decided_on) not in self._built:
            later = [pair for pair in self.expected if pair > (layer, decided_on)] if self._changes else []
            pairs = [(layer, decided_on), *later][: self._diffusions[0].layers_at_once]
            times = [0.0 if self.space.problem.is_stationary else self.space.clock.time(own) for own, _ in pairs]
            by_regime = [
                diffusion(times, [self._history.decisions(own)[k].controls for _, own in pairs])
                for k, diffusion in enumerate(self._diffusions)
            ]
            self._built = dict(zip(pairs, map(list, zip(*by_regime, strict=True)), strict=True))
        return self._built[layer, decided_on]

    def _without_overshoot(self, entries: Entries) -> Entries:
        """With the states in this module's order. What lands past a free edge lands on it."""
        row, reads, rate = entries
        regime, node = np.divmod(reads.astype(np.int64), len(self.space.mesh.points))
        if (rate < 0).any() and not self.space.mesh.mirrors_stencils:
            whole, positive = np.bincount(row, rate), np.bincount(row, rate.clip(min=0))
            rate = rate.clip(min=0) * np.divide(whole, positive, out=np.zeros(len(whole)), where=positive > 0)[row]
        return Entries(row, node * len(self._diffusions) + regime, rate)
