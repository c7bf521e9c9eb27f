"""The least value of a compiled function of one control, with no derivative, scale or guess from the user.

The native `by_search` gives the best control, its cost and a status. It goes downhill from the last
control to a bracket, and narrows that by parabolas and golden sections (Brent, Algorithms for Minimization without
Derivatives, 1973, chapter 5). When asked, it also scans the whole range for other basins.

Lengths are relative to the control's distance from its origin, which is the point of its range nearest to 0.
"""

import math
from typing import NamedTuple

import numpy as np

from hjbstop.base.jit import inlined, kernel
from hjbstop.base.pointers import Pointer, address_in, call_function, floats_at

ALONE = 0.0
RIVALLED = 1.0  # a scan saw another basin
HELD = 2.0  # the optimum is farther out than the control may go in one search, or there is none
FAR = 1e30  # a control that gets this far runs away; its square and cube are still far from overflow
REACH = 8.0  # a control that is held goes this many times as far from its origin as it was
_BARRED = 1e50  # a cost above this is a penalty, and says nothing of the shape
_ROUNDING = 1e-15
_LEAST_SCALE = 1e-6  # next to the origin, where a relative precision would never be reached
_GOLDEN = 0.3819660112501051
_SMOOTH = 0.03  # the cubic term's share in a bracket; at a kink it is about 1
_NARROW = 32  # first steps; with such a share, the vertex of so short a bracket is within one of them of the optimum
_MOST_TRIALS = 200
_EVEN_TICKS = 12
_SCALED_TICKS = 20  # on each unbounded side; they crowd around the last control
_E_FOLDS = 20.0  # that they reach inward and outward from it


class _Line(NamedTuple):
    body: float
    parameters: int
    low: float
    high: float
    is_periodic: bool
    tolerance: float  # the loss that may remain, as a share of the cost's variation
    proofs: int  # trials that a parabola must foretell; at a kink, about one in thirty is right by chance


class _Point(NamedTuple):
    x: float
    cost: float


@inlined
def _cost(body: float, x: float, parameters: int) -> float:
    cost = call_function(body, x, parameters)
    return cost if abs(cost) < np.inf else np.inf


@kernel
def _at(line: _Line, x: float) -> _Point:
    """A periodic control keeps its turns, so that brackets stay in order."""
    if line.is_periodic:
        return _Point(x, _cost(line.body, _wrapped(line, x), line.parameters))
    x = min(max(x, line.low), line.high)
    return _Point(x, _cost(line.body, x, line.parameters))


@inlined
def _wrapped(line: _Line, x: float) -> float:
    return x if line.low <= x <= line.high else line.low + (x - line.low) % (line.high - line.low)


@inlined
def _origin(line: _Line) -> float:
    return min(max(0.0, line.low), line.high)


@kernel
def _scale(line: _Line, x: float) -> float:
    width = line.high - line.low
    return width if line.is_periodic else max(abs(x - _origin(line)), _LEAST_SCALE * min(width, 1.0))


@kernel
def _parabola(a: _Point, b: _Point, c: _Point) -> tuple[float, float]:
    """Its vertex and its leading coefficient. The vertex is NaN unless it is a minimum."""
    slope = (b.cost - a.cost) / (b.x - a.x)
    curvature = ((c.cost - b.cost) / (c.x - b.x) - slope) / (c.x - a.x)
    is_sound = curvature > 0 and max(a.cost, b.cost, c.cost) < _BARRED
    return (a.x + b.x - slope / curvature) / 2 if is_sound else np.nan, curvature


@kernel
def _narrow(line: _Line, left: _Point, best: _Point, right: _Point) -> _Point:
    """Until the bracket is within the tolerance, or is short and shown to be a parabola.

    An optimum at an end or at a kink often stays put, so the best point is *pinched* once: tried against its
    nearest neighbours on both sides.
    """
    is_pinching = left.x == best.x or best.x == right.x or max(left.cost, right.cost) > _BARRED
    may_pinch = True
    proofs = 0
    earlier_width = last_width = np.inf
    root = math.sqrt(line.tolerance)
    for _ in range(_MOST_TRIALS):
        scale = _scale(line, best.x)
        fine = line.tolerance * scale + _ROUNDING * abs(best.x)
        step = root * scale + fine
        width = right.x - left.x
        gap = right.x - best.x if right.x - best.x > best.x - left.x else left.x - best.x
        noise = _ROUNDING * abs(best.cost)
        if abs(gap) <= 2 * fine or not max(left.cost, right.cost) - best.cost > noise:
            break
        vertex, curvature = _parabola(left, best, right)
        is_short = width <= _NARROW * step
        nearest = fine if is_pinching or is_short else step
        if is_pinching or abs(vertex - best.x) < nearest:
            trial = _at(line, best.x + math.copysign(nearest, gap))
        elif vertex == vertex and width < earlier_width / 2:
            trial = _at(line, vertex)
        else:
            trial = _at(line, best.x + _GOLDEN * gap)
        earlier_width, last_width = last_width, width

        foretold = best.cost + curvature * (trial.x - best.x) * (trial.x + best.x - 2 * vertex)
        cubic = abs((trial.x - left.x) * (trial.x - best.x) * (trial.x - right.x))
        is_parabola = abs(trial.cost - foretold) <= _SMOOTH * curvature * cubic / width + 4 * noise
        is_better = trial.cost < best.cost
        other = best if is_better else trial
        best = trial if is_better else best
        proofs = proofs + 1 if is_short and is_parabola else 0
        if proofs == line.proofs:
            break
        left, right = (other, right) if other.x < best.x else (left, other)
        may_pinch &= not (is_pinching and is_better)
        is_pinching = may_pinch and not is_better and (is_pinching or is_short)
    return best


@kernel
def _descend(line: _Line, best: _Point, step: float) -> _Point:
    """To the bottom of the basin of `best`; or beyond FAR, if it has none."""
    step += _ROUNDING * abs(best.x)
    while True:  # until a side differs by more than rounding
        left = _at(line, best.x - step) if line.is_periodic or best.x > line.low else best
        right = _at(line, best.x + step) if line.is_periodic or best.x < line.high else best
        if max(abs(left.cost - best.cost), abs(right.cost - best.cost)) > 8 * _ROUNDING * abs(best.cost):
            break
        step *= _NARROW
        if not 0 < step < min(FAR, _NARROW * (line.high - line.low)):
            return best
    behind, ahead = (left, right) if right.cost < left.cost else (right, left)
    direction = 1.0 if right.cost < left.cost else -1.0
    growth = 1.0
    while ahead.cost < best.cost:
        if abs(ahead.x) > FAR:
            return ahead
        to_vertex = direction * (_parabola(behind, best, ahead)[0] - ahead.x)
        length = min(to_vertex, _scale(line, ahead.x)) if to_vertex > step else step
        behind, best = best, ahead
        ahead = _at(line, best.x + direction * max(length, step))
        step *= growth
        growth *= 2
    return _narrow(line, behind, best, ahead) if direction > 0 else _narrow(line, ahead, best, behind)


@kernel
def _tick(line: _Line, number: int, phase: float, distance: float) -> float:
    """They rise with their number, and are shifted by the `phase`. On an unbounded range, 0 is at the origin."""
    if line.high - line.low < np.inf:
        return line.low + (line.high - line.low) * (number - 1 + phase) / _EVEN_TICKS
    z = 2 * (abs(number) - 1 + phase) / _SCALED_TICKS - 1
    end = line.low if line.low > -np.inf else line.high if line.high < np.inf else 0.0
    return end + np.sign(number) * distance * math.exp(_E_FOLDS * z * z * z)


@kernel
def _scan(line: _Line, best: _Point, phase: float) -> tuple[_Point, float]:
    """The best of `best` and of the two deepest other basins, and the status."""
    first, last = 0, _EVEN_TICKS + 1
    if line.high - line.low == np.inf:
        first = -_SCALED_TICKS if line.low == -np.inf else 0
        last = _SCALED_TICKS if line.high == np.inf else 0
    distance = abs(best.x - _origin(line))
    distance = distance if _LEAST_SCALE < distance < FAR else 1.0
    known = _wrapped(line, best.x)
    deepest = second = _Point(0.0, np.inf)
    deepest_step = second_step = 0.0
    basins = 0
    before = here = _at(line, _tick(line, first, phase, distance))
    for number in range(first, last + (not line.is_periodic)):
        after = _at(line, _tick(line, number + 1, phase, distance)) if number < last else here
        is_first = number == first and not line.is_periodic
        if (here.cost < before.cost or is_first) and here.cost <= after.cost:
            basins += 1
            is_known = before.x <= known <= after.x and best.cost <= here.cost
            has_a_chance = not 2 * here.cost - max(before.cost, after.cost) > best.cost
            if has_a_chance and not is_known and here.cost < second.cost:
                second, second_step = here, (after.x - before.x) / 8
                if second.cost < deepest.cost:
                    deepest, deepest_step, second, second_step = second, second_step, deepest, deepest_step
        before, here = here, after
    origin = _at(line, _origin(line))  # where a noise vanishes, and a constraint may allow nothing else
    best = origin if origin.cost < best.cost else best
    for start, step in ((deepest, deepest_step), (second, second_step)):
        if start.cost < np.inf:
            found = _descend(line, start, step)
            best = found if found.cost < best.cost else best
    return best, RIVALLED if basins > 1 else ALONE


@kernel
def _report(line: _Line, start: float, is_cautious: bool, best: _Point, status: float, frame: Pointer) -> None:
    """A control that runs away is held at its reach; a cautious one is held whenever it goes beyond."""
    origin = _origin(line)
    reach = REACH * max(abs(start - origin), 1.0)
    is_open = (line.high if best.x > origin else -line.low) == np.inf
    if is_open and abs(best.x - origin) > (min(reach, FAR) if is_cautious else FAR):
        side = math.copysign(reach, best.x - origin)
        is_unbounded = abs(best.x) > FAR
        best = _at(line, origin + side)
        if is_unbounded:  # far out, both sides may be as good as each other to the last digit
            other = _at(line, origin - side)
            best = other if other.cost < best.cost and line.low < other.x < line.high else best
        status = HELD
    frame[0] = _wrapped(line, best.x)
    frame[1] = best.cost
    frame[2] = status


def by_search(address: int) -> None:
    """From: body, low, high, start, is_cautious, is_periodic, tolerance, phase (0 for no scan), parameters."""
    frame = floats_at(address)
    phase = frame[7]
    line = _Line(frame[0], address_in(frame, 8), frame[1], frame[2], frame[5] != 0, frame[6], 2 if phase else 1)
    best = _at(line, frame[3])
    if best.cost < np.inf:
        best = _descend(line, best, math.sqrt(line.tolerance) * _scale(line, best.x))
    status = ALONE
    if phase or best.cost > _BARRED or abs(best.x) > FAR:
        best, status = _scan(line, best, phase or _GOLDEN)
    _report(line, frame[3], frame[4] != 0, best, status, frame)
