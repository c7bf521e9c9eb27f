"""One local optimum, on ever shorter intervals, and what that tells of its limit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.polish.formulas import FACTOR
from hjbstop.polish.newton import Newton, Path

_FIRST_STEPS, _LATER_STEPS = 150, 80  # of Newton's method
_FURTHER_TRIES = 8
_FEWEST_LEVELS = 4
_MOST_INTERVALS = 12_000
_AIM = 0.2  # of the tolerance; finer intervals are cheap
_TURNPIKE = 0.7  # of its time: there a path without end is nearest to rest
_ON_THE_TAIL, _ON_THE_CHANGES = 3.0, 2.0  # safety factors
_ROUNDING = 1e-11
_ORDER = 1.5  # at which earlier changes are taken to shrink

Reader = Callable[[Path, float], Floats]  # from a path and its cost, that cost and then the probes


class Optimum:
    """`votes` counts the starts that have led to it."""

    def __init__(self, newton: Newton, start: Path, read: Reader, allowed: Callable[[Floats], Floats]) -> None:
        self._newton = newton
        self._read = read
        self._allowed = allowed
        self.votes = 1
        self.levels: list[Floats] = []
        self._penalties: list[float] = []
        self.tail: Floats | float = math.inf if newton.formulas.endings[start.ending].is_never else 0.0
        self.is_finished = False
        self._further_tries = _FURTHER_TRIES
        self._enter(newton.improved(start, _FIRST_STEPS))
        self.first = self.levels[0]

    @property
    def cost(self) -> float:
        return float(self.best[0])

    @property
    def is_settled(self) -> bool:
        """Its cost has an uncertainty, and it needs no more refining."""
        return bool(self.is_finished and self.errors[0] < math.inf)

    @property
    def is_feasible(self) -> bool:
        """The penalties fall with the softness only if the breaches go to 0."""
        last, *earlier = self._penalties[::-1]
        return last <= max([1e-9 * self._newton.scale, *(each / 2 for each in earlier[1:2])])

    def refine(self) -> None:
        if self._newton_has_more_to_gain and self.path.left < math.inf:
            self._persevere()
        elif np.isinf(self.tail).any():
            self._lengthen()
        else:
            self._enter(self._newton.improved(_halved(self.path), _LATER_STEPS))
        self._further_tries -= _FURTHER_TRIES // 2 * (self.path.left == math.inf)
        self.is_finished |= self._newton_has_more_to_gain and self._further_tries <= 0

    @property
    def _newton_has_more_to_gain(self) -> bool:
        return bool(self.path.left > _AIM**2 * self._allowed(self.best)[0])

    def _persevere(self) -> None:
        """Newton's method has not settled. A longer or finer path would only make each of its steps dearer."""
        self.levels.pop()
        self._penalties.pop()
        self._further_tries -= 1
        self._enter(self._newton.improved(self.path, _FIRST_STEPS))

    def _values(self, path: Path) -> Floats:
        cost = self._newton.cost(path)
        values = self._read(path, cost) if cost < math.inf and path.costates is not None else None
        return np.full(len(self._read(path, math.nan)), math.inf) if values is None else values

    def _enter(self, path: Path) -> None:
        self.path = path
        self.levels.append(values := self._values(path))
        self._penalties.append((values[0] - self._newton.cost(path, penalties=0.0)) / 2)
        self.best, self.errors = values, np.full(len(values), math.inf)
        is_sound = np.isfinite(values).all()
        if is_sound and len(self.levels) >= _FEWEST_LEVELS and self.is_feasible:
            self.errors = self._from_the_changes() + self.tail + np.where(abs(values) == abs(values[0]), path.left, 0.0)
            self.errors += _ROUNDING * abs(values)
        is_sharp = (self.errors <= _AIM * self._allowed(self.best)).all()
        self.is_finished = bool(is_sharp or not is_sound or 2 * len(path.ticks) > _MOST_INTERVALS)

    def _from_the_changes(self) -> Floats:
        """Nothing is extrapolated. A switch that is a distance d from a tick costs C d (h - d), and so for a while the
        levels head, at a clean first order, for a limit below the truth."""
        changes = abs(np.diff(self.levels[-_FEWEST_LEVELS:], axis=0))[::-1]
        return np.asarray(_ON_THE_CHANGES * (changes.T / 2 ** (_ORDER * np.arange(len(changes)))).max(axis=1))

    def _lengthen(self) -> None:
        """Until twice the time changes nothing."""
        shorter, before = self.path, self.levels.pop()
        self._penalties.clear()
        self._enter(self._newton.improved(_lengthened(self._newton, shorter), _LATER_STEPS))
        change = _ON_THE_TAIL * abs(self.best - before)
        if (change <= _AIM / 2 * self._allowed(self.best)).all():
            self.tail = change
            self.levels.clear()
            self._penalties.clear()
            self._enter(shorter)


def _halved(path: Path) -> Path:
    """The old law acts at the old ticks, so that an unstable motion stays near the old path."""
    ticks = np.interp(np.arange(2 * len(path.ticks) - 1) / 2, np.arange(len(path.ticks)), path.ticks)
    law = None if path.law is None else np.repeat(path.law, 2, axis=0)
    if law is not None:
        law[1::2] = 0.0
    return replace(path, ticks=ticks, rows=np.repeat(path.rows, 2, axis=0)[:-1], law=law, halvings=path.halvings + 1)


def _lengthened(newton: Newton, path: Path) -> Path:
    """Twice as long, by holding on to where it is nearest to rest. That place also gives the cost of the rest."""
    formulas = newton.formulas
    size, n = len(formulas.x), len(formulas.states)
    assert path.law is not None and path.costates is not None
    k = int(np.searchsorted(path.ticks, _TURNPIKE * path.ticks[-1]))
    width = path.ticks[k + 1] - path.ticks[k]
    ticks = np.append(path.ticks[:k], np.arange(path.ticks[k], 2 * path.ticks[-1], width))
    held = np.minimum(np.arange(len(ticks)), k)
    law = path.law[held[:-1]]
    law[k:, :, size:n] = 0.0
    rest = path.rest
    if formulas.is_discounted:
        factors = path.rows[k : k + 2, formulas.states.index(FACTOR)]
        newton.set_for(path, barriers=0.0, penalties=0.0)
        costs = newton.followed(path)[0].rows[k : k + 2, n - 1]
        value = np.diff(costs)[0] / -np.diff(factors)[0] if factors[1] < factors[0] else 0.0
        rest = np.array([value, *path.rows[k, :size], *path.costates[k, :size] / factors[0]])
    return replace(path, ticks=ticks, rows=path.rows[held], law=law, costates=path.costates[held], rest=rest)
