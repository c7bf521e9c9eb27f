"""Keeping policies proper: the process must end, by a discount, a time step, a stop or the boundary.

The matrix of a policy is singular where it does not. That can happen with no discount, and with a circle of impulses
(Azimzadeh and Forsyth, SIAM J. Numer. Anal. 54, 2016).
"""

from typing import Any

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import inlined, kernel, load
from hjbstop.scheme.implicit.improvement import Improvement
from hjbstop.scheme.implicit.system import System
from hjbstop.scheme.moves.impulses import NOT_ON_OFFER
from hjbstop.scheme.rows.choices import Choices, entries_of

_ROUNDING = 1e-9  # of a rate


class NoWayOutError(Exception):
    """From the unknowns that are `trapped` (m,), no policy ends."""

    def __init__(self, trapped: Flags) -> None:
        self.trapped = trapped


def may_not_end(system: System, mass: float) -> bool:
    return bool(system.impulses) or (not mass and system.choices.killing.min() <= 0)


class Exits:
    """Of one system. `column_of` gives the unknown of each state, or -1."""

    def __init__(self, system: System, mass: float, known: Floats, states: Ints, column_of: Ints) -> None:
        self._system = system
        self._mass = mass
        self._known = known
        self._states = states
        self._column_of = column_of
        self._ends_at_once = system.choices.killing > 0
        self._ends_at_once[:, : system.players.controls] |= mass > 0
        self._is_on_offer = abs(system.constant) < NOT_ON_OFFER / 2
        self._ends_at_once &= self._is_on_offer
        self._last: Ints | None = None  # the last picks, which were proper
        self.overruled = np.empty(0, np.int64)
        self.denied_gain = 0.0  # the most that an overruled impulse would have changed u by

    def ending(self, allowed: Flags, needs_all: bool = False, ends: Flags | None = None) -> tuple[Flags, Ints]:
        """The unknowns from which some of the `allowed` (m, K) choices lead to an end, or with `needs_all` all do;
        and such a choice for each. `ends` are known to."""
        system = self._system
        ends = np.zeros(len(allowed), bool) if ends is None else ends.copy()
        way = np.zeros(len(allowed), np.int32)
        ends_at_once = self._ends_at_once.copy()
        before = -1
        while before < (before := int(ends.sum())):
            if system.wide:
                is_open = np.zeros(len(self._column_of))
                is_open[self._states] = ~ends
                escapes = system.wide.inflow(is_open) < (1 - _ROUNDING) * system.wide.rate
                ends_at_once[:, : system.players.controls] |= escapes
            _spread_ends(system.choices, self._column_of, ends_at_once, allowed, needs_all, ends, way)
            if not system.wide:
                break
        return ends, way

    def keep_proper(self, improvement: Improvement, u: Floats) -> bool:
        """Overrule the picks with which the process would never end. Returns whether any differs from the last."""
        picked = improvement.picked
        ends = self._ending_with(picked)
        self.overruled = np.empty(0, np.int64)
        self.denied_gain = 0.0
        if not ends.all():
            wanted = picked[:, 1].copy()
            proper = self._any_proper(picked, ends) if self._last is None else self._last
            while not ends.all():
                stuck = ~ends
                if self._system.impulses:
                    in_circles = self._in_circles(picked, ends)
                    stuck = in_circles if (picked != proper)[in_circles].any() else stuck
                picked[stuck] = proper[stuck]
                ends = self._ending_with(picked)
            self.overruled = np.flatnonzero(picked[:, 1] != wanted)
            self.denied_gain = self._largest_impulse_gain(wanted, improvement.residual)
            improvement.residual[self.overruled] = self._values(picked, u)[self.overruled]
        changes = self._last is None or (picked[:, 1] != self._last[:, 1]).any()
        self._last = picked.copy()
        return bool(changes)

    def _in_circles(self, picked: Ints, ends: Flags) -> Flags:
        """The unknowns of the closed classes. An impulse that only leads into one is sound once that is broken up."""
        choices = self._system.choices
        size = len(picked)
        row, reads, _ = entries_of(choices)
        unknown, choice = np.divmod(row, choices.killing.shape[1])
        is_link = ~ends[unknown] & (choice == picked[unknown, 1])
        start = unknown[is_link]
        end = self._column_of[reads[is_link]]
        graph = load("scipy.sparse").csr_array((np.ones(len(start)), (start, end)), shape=(size, size))
        _, component = load("scipy.sparse.csgraph").connected_components(graph, connection="strong")
        has_way_on = np.isin(component, component[start[component[start] != component[end]]])
        return np.asarray(~ends & ~has_way_on)

    def _largest_impulse_gain(self, wanted: Ints, values: Floats) -> float:
        """Among the `wanted` choices, with these values, that were overruled."""
        is_impulse = wanted[self.overruled] >= self._ends_at_once.shape[1] - self._system.impulses
        return float(abs(values[self.overruled[is_impulse]]).max(initial=0.0))

    def _ending_with(self, picked: Ints) -> Flags:
        return self.ending(picked[:, 1:] == np.arange(self._ends_at_once.shape[1]))[0]

    def _any_proper(self, picked: Ints, ends: Flags) -> Ints:
        """The picks where they end, and elsewhere any way out."""
        can_end, way = self.ending(self._is_on_offer, ends=ends)
        if not can_end.all():
            raise NoWayOutError(~can_end)
        players = self._system.players
        group_of = np.zeros(self._ends_at_once.shape[1], np.int32)
        group_of[players.members] = np.arange(len(players.starts) - 1).repeat(np.diff(players.starts))
        return np.where(ends[:, None], picked, np.column_stack([group_of[way], way]))

    def _values(self, picked: Ints, u: Floats) -> Floats:
        choice = picked[:, 1]
        values = self._system.values(self._states, u)[np.arange(len(choice)), choice]
        is_control = choice < self._system.players.controls
        return np.asarray(values + is_control * (self._known - self._mass * u[self._states]))


@inlined
def _steps_to_an_end(choices: Choices, row: Any, column_of: Ints, ends: Flags) -> bool:
    """Whether the row can step to boundary data, or to an unknown that `ends`."""
    found = False
    for entry in range(choices.starts[row], choices.starts[row + 1]):
        column = column_of[choices.reads[entry]]
        found |= column < 0 or ends[column]
    return found


@kernel
def _spread_ends(
    choices: Choices, column_of: Ints, ends_at_once: Flags, allowed: Flags, needs_all: bool, ends: Flags, way: Ints
) -> None:
    """Add to `ends` and `way` as `Exits.ending` says. Sweeps alternate in direction until nothing is added."""
    count = allowed.shape[1]
    waiting = np.flatnonzero(~ends)
    has_added = True
    while has_added:
        has_added = False
        for i in waiting:
            some = -1
            every = True
            for k in range(count):
                if not allowed[i, k]:
                    continue
                if ends_at_once[i, k] or _steps_to_an_end(choices, i * count + k, column_of, ends):
                    some = k if some < 0 else some
                else:
                    every = False
            if every if needs_all else some >= 0:
                ends[i] = True
                way[i] = some
                has_added = True
        waiting = waiting[~ends[waiting]][::-1].copy()
