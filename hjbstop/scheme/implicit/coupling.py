"""Joining the regimes, and their moves, into the rows of one system."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.scheme.implicit.regime import Block
from hjbstop.scheme.implicit.system import WideJumps
from hjbstop.scheme.moves.transitions import Term, Transition
from hjbstop.scheme.rows.choices import Choices, Entries, joined

FAST_CONTRACTION = 0.2  # a lagged term whose error shrinks by this factor in a round needs no help
_FEW_DRAWS = 4  # of its sizes; a jump with more would fill the matrix
_ROUNDING = 1e-9  # of a rate: a smaller loss to the boundary is none


class _Entered(NamedTuple):
    entries: Entries
    lost: Floats  # (m, choices): the rate at which it reads boundary data
    origin: object  # kept alive, so that no other object takes its id


class Coupling:
    """The unknowns go node by node, with the regimes of a node side by side. So one dimension stays banded."""

    def __init__(self, unknowns: Sequence[Ints], nodes: int, step: float) -> None:
        """`unknowns` are the nodes of each regime that have rows. `step` is the time step, or inf."""
        self._step = step
        self.states = unknowns[0]  # of each unknown of the system
        self.places: list[Ints] = [np.arange(len(self.states))]  # of each regime's unknowns among those
        if len(unknowns) > 1:
            states = np.concatenate([own + nodes * regime for regime, own in enumerate(unknowns)])
            order = (states % nodes).argsort(kind="stable")
            self.states = states[order]
            self.places = np.split(order.argsort(), np.cumsum(list(map(len, unknowns)))[:-1])
        self._all_places = np.concatenate(self.places)
        self._first_states = np.repeat(nodes * np.arange(len(unknowns)), list(map(len, unknowns)))
        self._origin: list[object] = []
        self._entered: dict[tuple[int, ...], _Entered] = {}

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
        wide_terms: list[tuple[Ints, Term]] = []
        earlier = self._entered
        self._entered = {}
        for regime, (places, block) in enumerate(zip(self.places, blocks, strict=True)):
            own = block.choices.killing.copy()
            entered = [(jump, 0, controls) for jump in block.jumps if not self._is_wide(jump)]
            wide_terms += [(places, jump) for jump in block.jumps if self._is_wide(jump)]
            for k, impulse in enumerate(block.impulses, count - len(block.impulses)):
                own[:, k] = 1 - impulse.rate[0]  # one that is not on offer is an obstacle, far away
                entered.append((impulse, k, k + 1))
            for term, first, last in entered:
                key = regime, first, count, *map(id, term.origin)
                self._entered[key] = found = earlier.get(key) or self._enter(term, places, range(first, last), count)
                own[:, first:last] += found.lost
            killing[places] = own
        none = Entries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        moves = Entries(
            *map(np.concatenate, zip(none, *(each.entries for each in self._entered.values()), strict=True))
        )
        rows = joined([block.choices for block in blocks])
        choices = Choices(*_interleaved(rows, self._all_places, self._first_states, moves, killing))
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

    def _enter(self, term: Term, places: Ints, choices: range, count: int) -> _Entered:
        """A term in some of the `count` choices."""
        row, reads, rate = term.entries(len(choices))
        lost = term.rate - np.bincount(row, rate, len(choices) * len(places)).reshape(len(choices), -1)
        choice, column = np.divmod(row, len(places))
        unknown = places[column]
        leads_away = (rate != 0) & (reads != self.states[unknown])
        row = unknown * count + choices.start + choice
        entries = Entries(row[leads_away], reads[leads_away], rate[leads_away])
        return _Entered(entries, np.where(abs(lost) > _ROUNDING * term.rate, lost, 0.0).T, term.origin)


@kernel
def _interleaved(
    rows: Choices, places: Ints, first_states: Ints, moves: Entries, killing: Floats
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The arrays of `Choices`. The unknowns of `rows` go to their `places`, and their nodes become states."""
    count = killing.shape[1]
    starts = np.zeros(killing.size + 1, np.int64)
    for i in range(len(places)):
        for k in range(count):
            starts[places[i] * count + k + 1] = rows.starts[i * count + k + 1] - rows.starts[i * count + k]
    for row in moves.row:
        starts[row + 1] += 1
    for row in range(killing.size):
        starts[row + 1] += starts[row]
    reads = np.empty(starts[-1], np.uint32)
    rate = np.empty(starts[-1])
    filled = starts[:-1].copy()
    totals = np.zeros(killing.size)
    for i in range(len(places)):
        for k in range(count):
            row = places[i] * count + k
            for entry in range(rows.starts[i * count + k], rows.starts[i * count + k + 1]):
                reads[filled[row]] = rows.reads[entry] + first_states[i]
                rate[filled[row]] = rows.rate[entry]
                totals[row] += rows.rate[entry]
                filled[row] += 1
    for entry, row in enumerate(moves.row):
        reads[filled[row]] = moves.reads[entry]
        rate[filled[row]] = moves.rate[entry]
        totals[row] += moves.rate[entry]
        filled[row] += 1
    for row in range(killing.size):
        totals[row] += killing[row // count, row % count]
    return starts, reads, rate, killing, totals.reshape(killing.shape)
