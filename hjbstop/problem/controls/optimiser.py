"""The best controls at fixed points, search after search. Each starts where the last one ended."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.expr.tree import Node
from hjbstop.problem.controls.game import Players
from hjbstop.problem.controls.interval import Interval
from hjbstop.problem.controls.objective import Objective

_GOLDEN = 0.6180339887498949  # the ticks move on by this from scan to scan, so that a narrow basin is found in the end
_PAUSES = 7, 31  # chances to scan, for one search and for nested ones; scans then take about a quarter of the time


class Scans:
    """When a search looks at the whole range of a control: the less often, the longer it sees only one basin."""

    def __init__(self, longest_pause: float, is_nested: bool) -> None:
        self._longest_pause = int(min(longest_pause, _PAUSES[is_nested]))
        self._phase = 0.0
        self._pause = self._waited = 0
        self._is_scanning = self._was_a_chance = False

    def next_phase(self, may_scan: bool = True, must_scan: bool = False) -> float:
        """Between 0 and 1; or 0, for no scan."""
        self._waited += may_scan
        self._was_a_chance = may_scan
        self._is_scanning = must_scan or self._waited > self._pause
        if not self._is_scanning:
            return 0.0
        self._phase = (self._phase + _GOLDEN) % 1
        return self._phase

    def note(self, is_rivalled: bool) -> None:
        """What the search found."""
        if self._is_scanning:
            longer = min(2 * self._pause + 1, self._longest_pause) if self._was_a_chance else self._pause
            self._pause = 0 if is_rivalled else longer
            self._waited = 0

    def undo(self) -> None:
        self._waited += self._pause + 1


class Question(NamedTuple):
    """The trees may use t, x, the controls and the named variables."""

    objective: Objective
    players: Players
    intervals: Mapping[int, Interval]  # the controls that are searched, by their columns
    sample: Floats  # (A, C): it has every combination of the others, and its first row is the first start
    tolerance: float  # the loss that may remain, as a share of the cost's variation
    reports: Sequence[Node] = ()  # what else is wanted at the best controls
    nodal: Sequence[Node] = ()
    shared: Sequence[Node] = ()
    cautious: Collection[int] = ()  # unbounded controls that grow by no more than REACH in one search
    longest_pause: float = 0  # chances to scan that may be passed over in a row


class Optimiser(ABC):
    """The caller fills in the named variables. The results are overwritten by the next search."""

    nodal: Floats  # (len(question.nodal), m)
    shared: Floats
    controls: Floats  # (C, m)
    reports: Floats  # (len(question.reports), m)
    gain: float  # the most by which a cost differs from that of the controls before
    is_cautious = True  # with the controls that the question names
    has_scanned = True  # the whole range of every control, and not only the basin of the one before

    @abstractmethod
    def search(self, t: float, may_scan: bool = True, must_scan: bool = False) -> None:
        """Left to itself, an optimiser scans as `Scans` says."""

    @abstractmethod
    def undo(self) -> None:
        """Let the next search start where the last one did."""

    @property
    @abstractmethod
    def is_held(self) -> bool:
        """Whether some control stopped short of its optimum, or has none. The next search goes farther."""

    @property
    @abstractmethod
    def held(self) -> Flags:
        """Which did: shape (C, m)."""

    @property
    @abstractmethod
    def has_run_away(self) -> bool:
        """Whether one is held so far out that it has no optimum."""

    @property
    @abstractmethod
    def forbidden(self) -> int | None:
        """The first point at which the best control violates a constraint."""

    def distances(self, question: Question) -> Floats:
        """Of the controls from the points of their ranges that are nearest to 0: shape (C, m)."""
        origins = np.zeros((len(self.controls), 1))
        for column, interval in question.intervals.items():
            origins[column] = np.clip(0.0, interval.first, interval.last)
        return np.asarray(abs(self.controls - origins))
