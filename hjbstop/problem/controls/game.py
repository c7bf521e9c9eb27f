"""Two players: one chooses some of the controls, and the other answers with the rest."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.errors import InputError, blame
from hjbstop.base.text import choose, unknown
from hjbstop.problem.controls.interval import Interval
from hjbstop.problem.controls.search import Cost, Search

OPTIMA = {"inf": "inf", "sup": "sup", "min": "inf", "max": "sup"}
_AT_ONCE = 2**13  # answers


class Players(NamedTuple):
    optimize: str  # of the outer player
    answers: tuple[int, ...] = ()  # the controls of the inner one, if there is a game

    @property
    def sign(self) -> float:
        """The outer player makes sign * u least."""
        return 1.0 if self.optimize == "inf" else -1.0

    def describe(self, names: Sequence[str]) -> str:
        """Such as "inf over a, then sup over b"."""
        outer = f"{self.optimize} over {', '.join(name for k, name in enumerate(names) if k not in self.answers)}"
        inner = f"{'sup' if self.optimize == 'inf' else 'inf'} over {', '.join(names[k] for k in self.answers)}"
        return f"{outer}, then {inner}" if self.answers else outer

    def groups(self, controls: Floats) -> list[Ints]:
        """The rows of `controls` (A, C), by the outer player's choice."""
        group = np.unique(np.delete(controls, self.answers, axis=1), axis=0, return_inverse=True)[1].ravel()
        return np.split(group.argsort(kind="stable"), np.cumsum(np.bincount(group))[:-1])

    def best(self, values: Floats, controls: Floats) -> Ints:
        """The row of `controls` that is played at each point, given the values (A, m) of all."""
        if not self.answers or len(values) == 1:
            return np.asarray((self.sign * values).argmin(axis=0))
        each = np.arange(values.shape[1])
        answers = np.array([rows[(self.sign * values[rows]).argmax(axis=0)] for rows in self.groups(controls)])
        return np.asarray(answers[(self.sign * values[answers, each]).argmin(axis=0), each])

    def search(
        self, intervals: Mapping[int, Interval], sample: Floats, count: int, tolerance: float
    ) -> "Search | GameSearch":
        if not self.answers:
            return Search(intervals, sample, count, tolerance)
        return GameSearch(self.answers, intervals, sample, count, tolerance)


def read_players(optimize: str | Mapping[str, str], controls: Sequence[str]) -> Players:
    if not isinstance(optimize, Mapping):
        with blame("optimize"):
            return Players(OPTIMA[choose("optimum", optimize, OPTIMA)])
    wishes = {}
    for name, wish in optimize.items():
        with blame("optimize", name):
            if name not in controls:
                raise InputError(unknown("control", name, controls))
            wishes[controls.index(name)] = OPTIMA[choose("optimum", wish, OPTIMA)]
    if missing := [name for name in controls if name not in optimize]:
        raise InputError(f"say inf or sup for every control, {', '.join(missing)} too", ("optimize",))
    turns = [(wish, tuple(columns)) for wish, columns in groupby(wishes, wishes.__getitem__)]
    if not 1 <= len(turns) <= 2:
        raise InputError("list all the controls of the outer player, and then those of the inner", ("optimize",))
    return Players(turns[0][0], turns[1][1] if len(turns) == 2 else ())


class GameSearch:
    """As `Search`, for the least over the outer controls of the greatest cost over the `answers`."""

    def __init__(
        self, answers: Sequence[int], intervals: Mapping[int, Interval], sample: Floats, count: int, tolerance: float
    ) -> None:
        is_inner = np.isin(range(sample.shape[1]), answers)
        self._outer = Search(
            {k: v for k, v in intervals.items() if not is_inner[k]}, sample * ~is_inner, count, tolerance
        )
        self._outer.call_worth = 100  # each is a whole search
        self._inner = {k: v for k, v in intervals.items() if is_inner[k]}, sample * is_inner
        self._tolerance = tolerance / 10  # or the outer search would chase the inner one's errors

    def __call__(self, cost: Cost) -> tuple[Floats, Floats]:
        def answered(which: Ints, outer: Floats) -> Floats:
            points = np.tile(which, len(outer))
            flat = outer.reshape(-1, outer.shape[2])
            costs = [self._answer(cost, points[span], flat[span])[1] for span in slices(len(flat), _AT_ONCE)]
            return np.concatenate(costs).reshape(outer.shape[:2])

        outer = self._outer(answered)[0]
        return self._answer(cost, np.arange(len(outer)), outer)

    def _answer(self, cost: Cost, points: Ints, outer: Floats) -> tuple[Floats, Floats]:
        def opposite(costs: Floats) -> Floats:
            return np.where(np.isinf(costs), np.inf, -costs)

        search = Search(*self._inner, len(points), self._tolerance)
        inner, gains = search(lambda which, tried: opposite(cost(points[which], outer[which] + tried)))
        return outer + inner, opposite(gains)
