"""The best value that a probe's levels give, and how far it may be from the truth. docs/uncertainty.md explains it.

There are several *columns*: the values, and their extrapolations to h = 0. One rule bounds the error of each, and the
best is the one with the least bound. If a column s errs by C h^q, each earlier entry j tells that error:

    |s_last - truth| = |s_j - s_last| / ((h_j / h_last)^q - 1).
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hjbstop.answers.probes.probe import ErrorKind
from hjbstop.base.arrays import Floats

ROUNDING = 1e-11  # of the values
SOLVER_NOISE = 1e-8  # of the values: what an iteration may leave on a fine level
_LEAST_ORDER = 0.45  # changes that shrink more slowly have not settled
_NEAR = {1: (0.8, 1.3), 2: (1.3, 3.5)}  # observed orders that are taken for this one and a further term
_STEADY = 0.15  # how far two observed orders may differ, as a share of the later one
_ENTRIES = 4  # of an extrapolation, which bound its error
_SPAN = 3.9  # of h: three entries are enough if they are this far apart
_PROMISED = 0.5  # beyond the order that an extrapolation removes: no faster convergence is counted on
_ON_THE_VALUES, _ON_A_LIMIT, _ON_A_SNAP = 2.0, 3.0, 1.5  # safety factors
_ON_FEW_LEVELS = {3: 20, 4: 6}  # by their count: five times the most that the seeded problems need
_MOST_GAIN = {1: 10, 2: 900}  # of an extrapolation over the values, by the terms that it removes
_HIGHEST_ORDER = 4  # of any column
_INFINITE_LEVELS = 4
_ORDERS = np.linspace(0.3, 6, 2048)
_REMEMBERED = 2**15


class Estimate(NamedTuple):
    best: float
    uncertainty: float | None = None
    limit: float | None = None
    state: str = "early"  # or: unsettled, erratic, steady, rounding, infinite


def estimate_of(widths: Sequence[float], readings: Sequence[float], kind: ErrorKind = ErrorKind()) -> Estimate:  # noqa: B008
    """From the levels so far, coarse to fine. Erratic values may fall into line by chance, so a bound that follows
    theirs shrinks only as fast as any error can."""
    found = _remembered(tuple(widths), tuple(readings), kind)
    if found.state == "steady" and found.uncertainty and len(widths) > _ENTRIES + 1:
        before = _remembered(tuple(widths[:-1]), tuple(readings[:-1]), kind)
        if before.state == "erratic" and before.uncertainty:
            least = before.uncertainty * (widths[-1] / widths[-2]) ** _HIGHEST_ORDER
            return found._replace(uncertainty=max(found.uncertainty, least))
    return found


@lru_cache(_REMEMBERED)
def _remembered(widths: tuple[float, ...], readings: tuple[float, ...], kind: ErrorKind) -> Estimate:
    """A table, its notes and its budget all ask for the same."""
    return _estimate(np.array(widths, float), np.array(readings, float), kind)


def _estimate(h: Floats, values: Floats, kind: ErrorKind) -> Estimate:
    value = float(values[-1])
    floor = ROUNDING * float(abs(values[-4:]).max())
    if (np.diff(h) >= 0).any():
        first = int(np.flatnonzero(np.diff(h) >= 0)[-1]) + 1
        return _estimate(h[first:], values[first:], kind)
    if not _are_enough(h, _ENTRIES + 1):
        return Estimate(value)
    spread = float(np.ptp(values if kind.snapping_order else values[-4:]))
    if len(values) > 3 and spread <= SOLVER_NOISE * abs(value):
        return Estimate(value, 2 * spread + floor, state="rounding")
    order = _observed_order(h, values, floor, _ENTRIES)
    if len(values) == 3 and (kind.is_noisy or kind.snapping_order or abs(order / kind.order - 1) > _STEADY / 2):
        return Estimate(value)  # one order is believed only if it is the method's own
    snap = _snap(h, values, kind.snapping_order)
    if order < _LEAST_ORDER:
        return (
            Estimate(value, snap + floor, state="erratic")
            if 0 < snap < math.inf
            else Estimate(value, state="unsettled")
        )
    # Values that no extrapolation fits may hide a slower error, which cancels the faster one for a while.
    promised = kind.order if len(values) == 3 else 1
    own = _ON_THE_VALUES * _bound(h, values, min(order, promised), _ENTRIES + 1)
    found = Estimate(value, own, state="steady" if len(values) == 3 else "erratic")
    limits = _fitted_limits(h, values)
    if limits is not None and not kind.is_noisy:
        found = Estimate(value, own, float(limits[-1]), "steady")
    for best, bound in _extrapolations(h, values, order, kind, limits, floor):
        if bound < own:
            found, own = Estimate(best, bound, best, "steady"), bound
    return found._replace(uncertainty=max(own, snap) + floor) if snap < math.inf else Estimate(value, state="unsettled")


def early_bound(values: Sequence[float]) -> float:
    """From levels that are too few for an order: many times their spread."""
    return (
        _ON_FEW_LEVELS[len(values)] * float(np.ptp(values)) + SOLVER_NOISE * abs(values[-1])
        if len(values) in _ON_FEW_LEVELS
        else math.inf
    )


def infinite_estimate(values: Sequence[float]) -> Estimate:
    """The last value is infinite. A coarse mesh may miss a narrow way out, so several must agree."""
    agree = len(values) >= _INFINITE_LEVELS and len(set(values[-_INFINITE_LEVELS:])) == 1
    return Estimate(values[-1], 0.0, state="infinite") if agree else Estimate(values[-1])


def _are_enough(h: Floats, entries: int) -> bool:
    return len(h) >= entries or (len(h) >= 3 and h[0] >= _SPAN * h[-1])


def _bound(h: Floats, column: Floats, order: float, entries: int) -> float:
    """The largest error that the last few `entries` tell."""
    earlier = slice(-min(entries, len(column)), -1)
    return float((abs(column[earlier] - column[-1]) / ((h[earlier] / h[-1]) ** order - 1)).max())


def _observed_order(h: Floats, column: Floats, floor: float, count: int) -> float:
    """At which its last `count` changes shrink. One may be small by chance, so none counts less than a later one."""
    h = h[-len(column) :]
    changes = np.diff(column)[-count:]
    slopes = abs(changes) / np.log(h[:-1] / h[1:])[-count:] + floor + np.finfo(float).tiny
    middles = np.log(h[1:] * h[:-1])[-count:] / 2
    centred = middles - middles.mean()
    order = centred @ np.log(np.maximum.accumulate(slopes[::-1])[::-1]) / (centred @ centred)
    if len(changes) > 2 and _is_one_way(changes[-3:]):  # a drift may be slowing down
        of_three, of_two = np.log(slopes[-3:-1] / slopes[-1]) / (middles[-3:-1] - middles[-1])
        order = min(order, of_three, 2 * max(of_two, 0) + _STEADY)
    return float(order)


def _is_one_way(changes: Floats) -> bool:
    return bool(abs(np.sign(changes).sum()) == len(changes))


def _extrapolations(
    h: Floats, values: Floats, order: float, kind: ErrorKind, fitted: Floats | None, floor: float
) -> Iterator[tuple[float, float]]:
    """Those that the observed order speaks for, each with its bound."""
    if not _is_one_way(np.diff(values)[-3:]):
        return
    columns: list[tuple[Floats, float, int]] = []  # with the order that it removes, and how many terms
    for removed, (lowest, highest) in _NEAR.items():
        if lowest < order < highest and removed <= kind.order and removed < (kind.snapping_order or math.inf):
            columns.append((_richardson(h, values, [removed]), removed, 1))
            if removed == 2 and not kind.is_noisy:
                columns.append((_richardson(h, values, [2, 3]), removed, 2))
    if fitted is not None and not (kind.is_noisy or kind.snapping_order):
        columns.append((fitted, min(order, kind.order), 1))
    for column, lead, terms in columns:
        if len(column) and _are_enough(h[-len(column) :], _ENTRIES + kind.is_noisy):
            fastest = lead + _PROMISED * (not kind.is_noisy)
            own = np.clip(_observed_order(h, column, floor, _ENTRIES - 1), lead / 2, fastest)
            bound = _ON_A_LIMIT * _bound(h, column, own, _ENTRIES + kind.is_noisy)
            # The lower the order, the farther the limit is from the values, and the less regular it tends to be.
            yield float(column[-1]), max(2 / lead, 1) * max(bound, abs(column[-1] - values[-1]) / _MOST_GAIN[terms])


def _richardson(h: Floats, values: Floats, powers: Sequence[float]) -> Floats:
    """For each run of levels, the u with which they lie on u + sum of C_k h^power_k."""
    places = np.arange(len(h) - len(powers))[:, None] + np.arange(len(powers) + 1)
    widths, runs = h[places], values[places]
    basis = (widths / widths[:, -1:])[..., None] ** np.array([0, *powers])
    return np.asarray(np.linalg.solve(basis, (runs - values[-1])[..., None])[:, 0, 0] + values[-1])


def _fitted_limits(h: Floats, values: Floats) -> Floats | None:
    """Of the last runs of three levels, each with its own order; None unless the last two orders agree."""
    limits: list[float] = []
    orders: list[float] = []
    for end in range(len(values), max(len(values) - _ENTRIES, 2), -1):
        if (order := fitted_order(h[end - 3 : end], values[end - 3 : end])) is None:
            break
        orders.append(order)
        limits.append(_richardson(h[end - 2 : end], values[end - 2 : end], [order])[0])
    is_steady = len(orders) > 1 and abs(orders[0] - orders[1]) <= _STEADY * min(orders[0], 1) * orders[0]
    return np.array(limits[::-1]) if is_steady and orders[0] >= _LEAST_ORDER else None


def _snap(h: Floats, values: Floats, order: int) -> float:
    """For data that a scheme moves to the nearest node, with an error of this order; 0 if there are none.

    Levels that share that node agree, whatever its distance from the true place. So all earlier changes count, shrunk
    at that order. It is infinite if the last ones are far larger than the others allow.
    """
    if not order:
        return 0.0
    shrunk = abs(np.diff(values)) / np.log2(h[:-1] / h[1:]) * (h[-1] / h[1:]) ** order
    is_in_line = len(shrunk) > 2 and shrunk[-2:].max() <= 3 * shrunk[:-2].max()
    return _ON_A_SNAP / order * float(shrunk.max()) if is_in_line else math.inf


def fitted_order(h: Sequence[float] | Floats, values: Sequence[float] | Floats) -> float | None:
    """The p for which three values lie on u + C h^p, if it is between 0.3 and 6."""
    first, second = np.diff(values)
    if np.sign(first) * second <= 0:
        return None
    order = float(np.interp(np.log(first / second), _ratios(h[0] / h[1], h[2] / h[1]), _ORDERS, np.nan, np.nan))
    return None if math.isnan(order) else order


@lru_cache
def _ratios(coarser: float, finer: float) -> Floats:
    """The logarithm of the ratio of two changes, for each order."""
    return np.asarray(np.log((coarser**_ORDERS - 1) / (1 - finer**_ORDERS)))
