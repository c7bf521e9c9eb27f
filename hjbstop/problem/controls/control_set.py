"""Control sets: products of lists and intervals, or records."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, round_up
from hjbstop.base.errors import InputError, Key
from hjbstop.base.text import unknown
from hjbstop.expr.scope import Scope
from hjbstop.problem.controls.interval import Interval
from hjbstop.problem.level_law import LevelLaw

Controls = Mapping[str, Any] | Sequence[Mapping[str, Any]]
_MOST = {"dates": limits.DATES, "regimes": limits.REGIMES}


def is_list(value: object) -> bool:
    return value.ndim > 0 if isinstance(value, np.ndarray) else isinstance(value, list | tuple | range)


def control_names(controls: Controls, key: Key = ("controls",)) -> list[str]:
    if isinstance(controls, Mapping):
        return list(controls)
    if not (is_list(controls) and controls and all(isinstance(record, Mapping) for record in controls)):
        raise InputError("expected named axes such as {a: [-1, 1]}, or records such as [{a: -1}]", key)
    return list(controls[0])


def evenly_chosen(controls: Floats, most: int) -> Floats:
    """Up to `most` rows, with the first and the last."""
    return np.asarray(controls[np.unique(np.linspace(0, len(controls) - 1, most).round().astype(int))])


@dataclass(frozen=True)
class _Axis:
    count: Callable[[float, float], int]  # of n and h
    values: Callable[[int], Floats]  # of the count: shape (count, names)
    is_interval: bool = False
    period: tuple[float, float] = (0.0, 0.0)
    interval: Interval | None = None
    is_continuous: bool = False


class ControlSet:
    """The control set, which may be finer on finer meshes. With no controls it has one, empty, element."""

    def __init__(self, controls: Controls, scope: Scope, key: Key = ("controls",), what: str = "controls") -> None:
        """It also reads other sets that are written in the same way; `what` they hold is for messages."""
        self._key = key
        self._what = what
        if isinstance(controls, Mapping):
            self._axes = [_axis(axis, scope, (*key, name)) for name, axis in controls.items()]
        else:
            self._axes = [_fixed(_records(controls, scope, key))]

    def count(self, n: float, h: float) -> int:
        count = math.prod(axis.count(n, h) for axis in self._axes)
        limits.require_at_most(count, _MOST.get(self._what, limits.CONTROLS), self._what, self._key)
        return count

    @property
    def intervals(self) -> int:
        return sum(axis.is_interval for axis in self._axes)

    @property
    def periods(self) -> Floats:
        """Shape (C, 2): the ends of each control's interval if it is periodic, and else zeros."""
        return np.reshape([axis.period for axis in self._axes for _ in axis.values(1).T], (-1, 2))

    @property
    def is_continuous(self) -> bool:
        return any(axis.is_continuous for axis in self._axes)

    @property
    def unbounded(self) -> dict[int, Interval]:
        """The continuous controls that have an infinite end, by their columns."""
        return {column: interval for column, interval in self.searched().items() if not interval.is_bounded}

    @property
    def is_empty(self) -> bool:
        return not self._axes

    @property
    def is_fixed(self) -> bool:
        """Whether it is finite, and the same on every level."""
        return not self.is_continuous and all(axis.count(1, 1) == axis.count(1e4, 1e-4) for axis in self._axes)

    def a_few(self, most: int, size: float) -> Floats:
        """Evenly chosen from some level of a domain of this `size`. A law for `points` may hold only on fine ones."""
        for n in (16, 256):
            with suppress(InputError):
                every = self.values(n, size / n)
                break
        else:
            every = self.values(4096, size / 4096)
        return evenly_chosen(every, most)

    def far_apart(self, most: int, size: float) -> Floats:
        """`a_few`, and further rows in which one continuous control is at an end, or far out toward an infinite one."""
        rows = [few := self.a_few(most, size)]
        for column, interval in self.searched().items():
            for value in interval.extremes:
                rows.append(evenly_chosen(few, 2).copy())
                rows[-1][:, column] = value
        return np.vstack(rows)

    def searched(self, every_interval: bool = False) -> dict[int, Interval]:
        """The continuous controls by their columns; or all that are intervals."""
        return {
            k: axis.interval
            for k, axis in enumerate(self._axes)
            if axis.interval and (axis.is_continuous or every_interval)
        }

    def fixed_intervals(self, names: Sequence[str]) -> dict[str, tuple[int, bool]]:
        """Those with the same points on every level: their count, and whether both ends are among them."""
        return {
            name: (axis.count(64, 1 / 64), not axis.interval.periodic)
            for name, axis in zip(names, self._axes, strict=False)
            if axis.is_interval and axis.interval and axis.count(64, 1 / 64) == axis.count(1e4, 1e-4)
        }

    def grows(self, n: float, h: float) -> bool:
        """Whether every interval has more points on much finer levels."""
        return all(axis.count(256 * n, h / 256) > axis.count(n, h) for axis in self._axes if axis.is_interval)

    def values(self, n: float, h: float, refinement: int = 1) -> Floats:
        """Shape (A, C): a row for each control, a column for each name. Intervals get `refinement` times the points.

        A continuous control has a small sample here, for estimates and for a first policy.
        """
        self.count(n, h)
        product = np.empty((1, 0))
        for axis in self._axes:
            values = axis.values(refinement * axis.count(n, h))
            product = np.hstack([np.repeat(product, len(values), axis=0), np.tile(values, (len(product), 1))])
        return product


def _fixed(values: Floats) -> _Axis:
    return _Axis(lambda n, h: len(values), lambda count: values)


def _records(records: Sequence[Mapping[str, Any]], scope: Scope, key: Key) -> Floats:
    names = list(records[0])
    for k, record in enumerate(records):
        if set(record) != set(names):
            raise InputError(f"every record needs the names of the first: {', '.join(names)}", (*key, k))
    return np.array(
        [[scope.number(record[name], (*key, k, name)) for name in names] for k, record in enumerate(records)]
    )


def _axis(axis: Any, scope: Scope, key: Key) -> _Axis:
    if isinstance(axis, Mapping):
        return _interval(axis, scope, key)
    if not is_list(axis):
        return _fixed(np.array([[scope.number(axis, key)]]))
    if not len(axis):
        raise InputError("a control needs at least one value", key)
    return _fixed(np.array([[scope.number(value, (*key, k))] for k, value in enumerate(axis)]))


def read_range(interval: Mapping[str, Any], scope: Scope, key: Key) -> tuple[float, float]:
    first, last = (
        float(f"{sign}inf") if scope.is_infinite(interval[end], sign) else scope.number(interval[end], (*key, end))
        for end, sign in (("from", "-"), ("to", ""))
    )
    if first > last:
        raise InputError(f"the interval is empty: from {first:g} to {last:g}", key)
    return first, last


def _interval(interval: Mapping[str, Any], scope: Scope, key: Key) -> _Axis:
    for name in interval:
        if name not in (known := ("from", "to", "points", "periodic")):
            raise InputError(unknown("key", name, known), (*key, name))
    if missing := [name for name in ("from", "to") if name not in interval]:
        raise InputError(f"an interval needs {' and '.join(missing)}", key)
    first, last = read_range(interval, scope, key)
    closed = not interval.get("periodic")
    whole = Interval(first, last, not closed)
    period = (0.0, 0.0) if closed else (first, last)
    if not whole.is_bounded and not (closed and interval.get("points") is None):
        raise InputError("an infinite interval has no `points`, and is not periodic", key)
    if interval.get("points") is None:
        return _Axis(
            lambda n, h: len(whole.sample(4)),
            lambda count: whole.sample(count)[:, None],
            period=period,
            interval=whole,
            is_continuous=True,
        )
    points = LevelLaw(interval["points"], scope, (*key, "points"))

    def values(count: int) -> Floats:
        if count == 1 and closed:
            return np.array([[(first + last) / 2]])
        return np.linspace(first, last, count, endpoint=closed)[:, None]

    return _Axis(
        lambda n, h: max(round_up(points(n, h)), 1),
        values,
        is_interval=True,
        period=period,
        interval=whole,
    )
