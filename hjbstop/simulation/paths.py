"""The paths that are under way, and what they have earned."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints

# How a path ends, if not on a boundary part, whose number is not negative.
AT_HORIZON = -1
STOPPED = -2
DISCOUNTED = -3


@dataclass
class Paths:
    number: Ints
    t: Floats
    x: Floats  # (m, N), inside the domain
    regime: Ints  # counting from 0
    weight: Floats  # the discount so far
    hazard: Floats  # the integral of the rate that is left until the next jump
    owed: Floats  # (m, N): how far a step went past an edge that the true process cannot cross
    event: Ints  # how many dates have passed

    def __len__(self) -> int:
        return len(self.number)

    def only(self, chosen: Flags | Ints) -> "Paths":
        return Paths(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def split(self, chosen: Flags) -> tuple["Paths", "Paths"]:
        """Those that are chosen, and the rest."""
        return self.only(np.flatnonzero(chosen)), self.only(~chosen) if chosen.any() else self


def joined(groups: Sequence[Paths]) -> Paths:
    groups = [group for group in groups if len(group)] or groups[:1]
    if len(groups) == 1:
        return groups[0]
    return Paths(*(np.concatenate([getattr(group, field.name) for group in groups]) for field in fields(Paths)))


class Payoffs:
    """What each path has earned; and how, when and where it ended."""

    def __init__(self, count: int, dimension: int) -> None:
        self.total = np.zeros(count)
        self.ending = np.full(count, DISCOUNTED)
        self.end_time = np.zeros(count)
        self.end_point = np.zeros((count, dimension))
        self.end_regime = np.zeros(count, np.int64)
        self.end_weight = np.zeros(count)

    def earn(self, paths: Paths, amount: Any) -> None:
        self.total[paths.number] += paths.weight * amount

    def end(self, paths: Paths, amount: Any, ending: int, where: Floats | None = None) -> None:
        self.earn(paths, amount)
        self.ending[paths.number] = ending
        self.end_time[paths.number] = paths.t
        self.end_regime[paths.number] = paths.regime
        self.end_weight[paths.number] = paths.weight
        self.end_point[paths.number] = paths.x if where is None else where
