"""The best value that a probe's levels give, and how far it may be from the truth. docs/uncertainty.md explains it."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ROUNDING = 1e-11  # of the values
SOLVER_NOISE = 1e-8  # of the values: what an iteration may leave on a fine level, when a coarse one is exact
STEADY = 0.15  # how far two consecutive orders may differ, as a share of the later one
_VERY_STEADY = 0.02
LEAST_ORDER = 0.45  # below it, a limit is too far from the values to trust
_MOST_ORDER = 2.3  # no method here is above second order, so a higher one is chance
# The ratios of consecutive changes of the limit that count as convergence: it is 1/8 for a next term of third order,
# and 1/2 for one of first order. A smaller one is a change of sign in passing.
_SHRINKING = 0.05, 0.55
_LEAST_SHRINKING = 0.2  # that is counted on
# Safety factors. With them the seeded benchmark of docs/uncertainty.md is covered.
_ON_THREE_LEVELS = 5
_ON_CONVERGING_LIMITS = 4
_ON_ERRATIC_CHANGES = 1.5
_ON_THE_LAST_CHANGE = 1.2
_FIRST_LIMITS = 0.4  # of the step to the limit, while only two limits have been seen
_OF_THE_STEP = 0.1  # to a limit of the method's own order
_MOST_GAIN = {1: 20, 2: 50}  # by the method's order: no limit is trusted to be nearer than so many times the value
_WHOLE = 0.1  # how far an order may be from 1 or 2, if only two limits vouch for it
_COLLAPSE = 0.02  # of the change before: the coarser level had an error of another kind, which is now gone
_NEAR = {1: (0.8, 1.25), 2: (1.25, 3.2)}  # orders that are taken for the method's own and a further term
_ON_THE_LAST_SHIFT = {1: 3, 2: 2}  # of a limit for that order; enough for a further term of half an order less
_SLOWEST_DRIFT = 0.6  # an order; just after its peak, an error of first order falls as if that were 0.8
_LEAST_SPAN = 4  # of h: over less, erratic changes say nothing of how fast they shrink
_INFINITE_LEVELS = 4


class Estimate(NamedTuple):
    best: float
    uncertainty: float | None = None
    limit: float | None = None
    state: str = "early"  # or: unsettled, erratic, steady, rounding, infinite


def estimate_of(
    h: Sequence[float], values: Sequence[float], most_order: int = 2, is_noisy: bool = False, is_upwind: bool = False
) -> Estimate:
    """From the levels so far, coarse to fine, of a method whose order is at best `most_order`.

    If the error `is_noisy` by its nature, a steady order is taken for chance. If it `is_upwind`, its first order is
    as regular as a second one; that of interpolation is not.
    """
    value = values[-1]
    floor = ROUNDING * max(map(abs, values[-4:]))
    if len(values) < 3 or (np.diff(h[-4:]) >= 0).any():
        return Estimate(value)
    if len(values) == 3:
        return Estimate(value) if is_noisy else _of_three_levels(h, values, most_order, floor)
    if abs(np.diff(values[-4:])).max() <= floor:
        return Estimate(value, floor, state="rounding")
    is_exact_when_coarse = abs(values[1] - values[0]) <= floor
    if is_exact_when_coarse and np.ptp(values) <= SOLVER_NOISE * abs(value):
        return Estimate(value, float(2 * np.ptp(values)) + floor, state="rounding")

    # Each three levels in a row give an order and a limit.
    ends = range(max(len(values) - 2, 3), len(values) + 1)
    orders = [fitted_order(h[end - 3 : end], values[end - 3 : end]) or np.nan for end in ends]
    limits = [_limit(h[:end], values[:end], order) for end, order in zip(ends, orders, strict=True)]
    drift = abs(orders[-1] - orders[-2]) / orders[-1]
    is_steady = drift <= STEADY * min(orders[-1], 1) and LEAST_ORDER <= orders[-1] <= _MOST_ORDER
    if is_steady and not is_noisy:
        found = _steady(value, limits, orders, most_order, floor)
    elif h[0] < _LEAST_SPAN * h[-1] and not _NEAR[2][0] < orders[-1] < _NEAR[2][1]:
        found = Estimate(value)
    else:
        found = _erratic(h[-5:], values[-5:], most_order, floor, may_collapse=not is_noisy)
    if found.uncertainty is None:
        spread = float(np.ptp(values[-4:]))
        return Estimate(value, 2 * spread + floor, state="rounding") if spread <= SOLVER_NOISE * abs(value) else found
    lowest, highest = _NEAR[most_order]
    # After two steady lower orders, as at a kink of u, one that is higher may be chance.
    was_slower = len(orders) > 2 and orders[-2] < lowest and abs(orders[-2] - orders[-3]) <= STEADY * orders[-2]
    is_own_order = lowest < orders[-1] < highest and not was_slower
    if found.best == value and (most_order == 2 or is_upwind) and not is_noisy and is_own_order:
        limit, doubt = _at_own_order(h, values, most_order)
        return Estimate(limit, min(doubt + floor, found.uncertainty), found.limit or limit, "steady")
    return found


def _at_own_order(h: Sequence[float], values: Sequence[float], order: int) -> tuple[float, float]:
    """The limit for the method's own order, and its uncertainty. Coarse levels spoil a fitted order for longer."""
    limits = [_limit(h[:end], values[:end], order) for end in range(len(values) - 2, len(values) + 1)]
    earlier, last = np.diff(limits)
    if earlier * last > 0:  # or else two terms may be cancelling
        earlier *= (h[-1] / h[-2]) ** order
    doubt = max(
        _ON_THE_LAST_SHIFT[order] * abs(last),
        _ON_ERRATIC_CHANGES * abs(earlier),
        _OF_THE_STEP * abs(limits[-1] - values[-1]),
    )
    return limits[-1], float(doubt)


def _of_three_levels(h: Sequence[float], values: Sequence[float], most_order: float, floor: float) -> Estimate:
    """One order is believed only if it is the method's own."""
    order = fitted_order(h, values)
    if order is None or abs(order - most_order) > STEADY * most_order / 2:
        return Estimate(values[-1])
    to_the_limit = abs(_limit(h, values, order) - values[-1])
    return Estimate(values[-1], _ON_THREE_LEVELS * to_the_limit + floor, state="steady")


def _steady(value: float, limits: Sequence[float], orders: Sequence[float], most_order: int, floor: float) -> Estimate:
    """From the last two or three `limits`, and their `orders`."""
    drifts = abs(np.diff(orders)) / orders[-1]
    shifts = np.diff(limits)
    to_the_limit = abs(limits[-1] - value)
    shrinking = shifts[-1] / shifts[0] if len(shifts) > 1 and shifts[0] else np.nan
    limits_converge = _SHRINKING[0] < shrinking < _SHRINKING[1]
    if limits_converge and drifts[-1] < _VERY_STEADY and drifts[0] < STEADY / 2:
        rest_of_the_series = abs(shifts[-1]) * max(shrinking, _LEAST_SHRINKING) / (1 - shrinking)
        doubt = _ON_CONVERGING_LIMITS * rest_of_the_series
    elif (drifts < _VERY_STEADY).all() and (len(shifts) > 1 or abs(orders[-1] - round(orders[-1])) < _WHOLE):
        doubt = 2 * abs(shifts).max() + to_the_limit * (_VERY_STEADY if len(shifts) > 1 else _FIRST_LIMITS)
    else:  # the limit is shown, but the finest value is the answer
        return Estimate(value, float(2 * to_the_limit + abs(shifts[-1])) + floor, limits[-1], "steady")
    return Estimate(limits[-1], float(max(doubt, to_the_limit / _MOST_GAIN[most_order])) + floor, limits[-1], "steady")


def infinite_estimate(values: Sequence[float]) -> Estimate:
    """The last value is infinite. A coarse mesh may miss a narrow way out, so several must agree."""
    agree = len(values) >= _INFINITE_LEVELS and len(set(values[-_INFINITE_LEVELS:])) == 1
    return Estimate(values[-1], 0.0, state="infinite") if agree else Estimate(values[-1])


def snapped_estimate(h: Sequence[float], values: Sequence[float], order: int = 1) -> Estimate:
    """For data that a scheme moves to the nearest node. Levels that share that node agree, whatever its distance from
    the true place; so the earlier changes count too, shrunk at the `order` of that error."""
    found = estimate_of(h, values, is_noisy=True)
    if found.state == "early":
        return found
    shrunk = abs(np.diff(values)) * (h[-1] / np.array(h[1:])) ** order
    hidden = 2 / order * float(shrunk.max())
    if found.uncertainty is None:  # a step after a plateau is no sign of trouble, if it is of that order
        is_in_line = len(shrunk) > 3 and shrunk[-2:].max() <= 3 * shrunk[:-2].max()
        return Estimate(found.best, hidden, state="erratic") if is_in_line else found
    return found if hidden <= found.uncertainty else Estimate(found.best, hidden, state="erratic")


def _erratic(
    h: Sequence[float], values: Sequence[float], most_order: float, floor: float, may_collapse: bool
) -> Estimate:
    """The last changes, each shrunk as far as the levels since have earned, bound those to come."""
    value = float(values[-1])
    changes = abs(np.diff(values)) + floor / 10
    later = np.array(h[1:])
    # A change may be small by chance, so each counts as no less than any that follows it.
    envelope = np.maximum.accumulate(changes[::-1])[::-1]
    order = min(np.polyfit(np.log(later), np.log(envelope), 1)[0], most_order)
    if (np.diff(values[-4:]) * np.sign(value - values[-2]) > 0).all():  # a steady drift, which may be slowing down
        order = min(order, fitted_order(h[-3:], values[-3:]) or 0)
    if order < LEAST_ORDER or changes[-1] > changes[-3:-1].max():
        return Estimate(value, state="unsettled")
    shrinking = changes[-2:] / changes[-3:-1]
    has_collapsed = may_collapse and shrinking[0] < _COLLAPSE and shrinking[1] < (h[-1] / h[-2]) ** most_order
    largest = (changes * (later[-1] / later) ** order)[-2 if has_collapsed else -3 :].max()
    changes_to_come = 1 / ((h[-2] / h[-1]) ** order - 1)
    doubt = largest * max(_ON_ERRATIC_CHANGES * changes_to_come, _ON_THE_LAST_CHANGE)
    if (values[-2] - values[-3]) * np.sign(value - values[-2]) > 0:  # a drift may just have set in
        ratio = min(shrinking[1], (h[-1] / h[-2]) ** _SLOWEST_DRIFT)
        doubt = max(doubt, changes[-1] * ratio / (1 - ratio))
    return Estimate(value, float(doubt) + floor, state="erratic")


def _limit(h: Sequence[float], values: Sequence[float], order: float) -> float:
    """Richardson's extrapolation."""
    return float(values[-1] + (values[-1] - values[-2]) / ((h[-2] / h[-1]) ** order - 1))


def fitted_order(h: Sequence[float], values: Sequence[float]) -> float | None:
    """The p between 0.3 and 6 for which three values lie on u + C h^p, or None."""
    first, second = np.diff(values)
    if np.sign(first) * second <= 0 or abs(second) < 1e-13 * abs(values[-1]) or not h[0] > h[1] > h[2]:
        return None

    def misfit(p: float) -> float:
        return float(((h[0] / h[1]) ** p - 1) / (1 - (h[2] / h[1]) ** p) - first / second)

    if misfit(6) <= 0:
        return 6.0
    if misfit(0.3) >= 0:
        return None
    # Importing SciPy's root finders would take longer than most whole studies.
    shares = range(2**52)
    return 0.3 + 5.7 * bisect.bisect(shares, False, key=lambda k: misfit(0.3 + 5.7 * k / len(shares)) > 0) / len(shares)
