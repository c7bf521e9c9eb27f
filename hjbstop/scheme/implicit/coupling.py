"""Joining the regimes, and their moves, into the rows of one system."""

import operator
from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.scheme.implicit.regime import Block
from hjbstop.scheme.implicit.system import WideJumps
from hjbstop.scheme.moves.transitions import Term, Transition
from hjbstop.scheme.rows.choices import Choices, Entries, entries_of, from_entries

FAST_CONTRACTION = 0.2  # a lagged term whose error shrinks by this factor in a round needs no help
_FEW_DRAWS = 4  # of its sizes; a jump with more would fill the matrix
_ROUNDING = 1e-9  # of a rate: a smaller loss to the boundary is none


class Coupling:
    """The unknowns go node by node, with the regimes of a node side by side. So one dimension stays banded."""

    def __init__(self, unknowns: Sequence[Ints], nodes: int, step: float) -> None:
        """`unknowns` are the nodes of each regime that have rows. `step` is the time step, or inf."""
        self._nodes = nodes
        self._step = step
        self.states = unknowns[0]  # of each unknown of the system
        self.places: list[Ints] = [np.arange(len(self.states))]  # of each regime's unknowns among those
        if len(unknowns) > 1:
            states = np.concatenate([own + nodes * regime for regime, own in enumerate(unknowns)])
            order = (states % nodes).argsort(kind="stable")
            self.states = states[order]
            self.places = np.split(order.argsort(), np.cumsum(list(map(len, unknowns)))[:-1])
        self._origin: list[object] = []

    def constant(self, blocks: Sequence[Block]) -> Floats:
        if len(blocks) == 1:
            return blocks[0].constant
        constant = np.empty((len(self.states), blocks[0].constant.shape[1]))
        for places, block in zip(self.places, blocks, strict=True):
            constant[places] = block.constant
        return constant

    def rows(self, blocks: Sequence[Block], controls: int) -> tuple[Choices, WideJumps | None]:
        """The same objects as last time if nothing has changed, so that the factors of the matrix stay of use."""
        first = blocks[0]
        if len(blocks) == 1 and not (first.jumps or first.impulses):
            return first.choices, None
        origin: list[object] = [block.choices for block in blocks]
        origin += [part for block in blocks for term in (*block.jumps, *block.impulses) for part in term.origin]
        if len(origin) != len(self._origin) or not all(map(operator.is_, origin, self._origin)):
            self._origin = origin
            self._rows = self._join(blocks, controls)
        return self._rows

    def _join(self, blocks: Sequence[Block], controls: int) -> tuple[Choices, WideJumps | None]:
        count = blocks[0].constant.shape[1]
        killing = np.empty((len(self.states), count))
        entries: list[Entries] = []
        wide_terms: list[tuple[Ints, Term]] = []
        for regime, (places, block) in enumerate(zip(self.places, blocks, strict=True)):
            killing[places] = block.choices.killing
            row, reads, rate = entries_of(block.choices)
            entries.append(Entries(places[row // count] * count + row % count, reads + self._nodes * regime, rate))
            for jump in block.jumps:
                if self._is_wide(jump):
                    wide_terms.append((places, jump))
                else:
                    entries.append(self._enter(jump, places, slice(0, controls), killing))
            for k, impulse in enumerate(block.impulses, count - len(block.impulses)):
                killing[places, k] = 1 - impulse.rate[0]  # one that is not on offer is an obstacle, far away
                entries.append(self._enter(impulse, places, slice(k, k + 1), killing))
        choices = from_entries(entries, killing)
        if not wide_terms:
            return choices, None
        wide = WideJumps(wide_terms, (len(self.states), controls))
        choices.diagonal[:, :controls] += wide.rate
        return choices, wide

    def _is_wide(self, jump: Term) -> bool:
        """A jump in space spoils the band. That is worth it only if it has few entries, and lagging it is slow."""
        if not (isinstance(jump, Transition) and jump.moves_in_space):
            return False
        return jump.outcomes.draws > _FEW_DRAWS or jump.rate.max() * self._step < FAST_CONTRACTION

    def _enter(self, term: Term, places: Ints, choices: slice, killing: Floats) -> Entries:
        """The entries of a term in these choices. What it loses to boundary data is added to `killing`."""
        count = choices.stop - choices.start
        row, reads, rate = term.entries(count)
        lost = term.rate - np.bincount(row, rate, count * len(places)).reshape(count, -1)
        killing[places, choices] += np.where(abs(lost) > _ROUNDING * term.rate, lost, 0.0).T
        choice, column = np.divmod(row, len(places))
        unknown = places[column]
        leads_away = (rate != 0) & (reads != self.states[unknown])
        row = unknown * killing.shape[1] + choices.start + choice
        return Entries(row[leads_away], reads[leads_away], rate[leads_away])
