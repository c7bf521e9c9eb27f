"""First contact of a parabola with a sphere: the first root of a quartic."""

import math

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel

Quartic = tuple[float, float, float, float, float]  # lowest power first


@kernel
def _value(g: Quartic, s: float) -> float:
    return g[0] + s * (g[1] + s * (g[2] + s * (g[3] + s * g[4])))


@kernel
def _slope(g: Quartic) -> Quartic:
    return g[1], 2 * g[2], 3 * g[3], 4 * g[4], 0.0


@kernel
def _root(g: Quartic, low: float, high: float) -> float:
    """The root of g, monotone with a change of sign on [low, high]: Newton's method inside a bracket."""
    rising = _value(g, low) < 0
    slope = _slope(g)
    # Start from the root of its first three terms, which are nearly all of it.
    s = -2 * g[0] / (g[1] + math.sqrt(max(g[1] ** 2 - 4 * g[0] * g[2], 0.0)))
    s = s if low < s < high else (low + high) / 2
    for _ in range(200):
        value = _value(g, s)
        if (value < 0) == rising:
            low = s
        else:
            high = s
        step = value / _value(slope, s)
        if value == 0 or abs(step) <= 2e-16 * s or abs(value) <= 2e-16 * abs(g[0]) or high - low <= 2e-16 * high:
            break
        s = s - step if low < s - step < high else (low + high) / 2
    return s


@kernel
def _first_root(g: Quartic, slack: float) -> float:
    """The least s in (0, 1] with g(s) = 0, given g(0) < 0; a peak within `slack` of zero counts. Else inf."""
    slope = _slope(g)
    c, b, a, _, _ = _slope(slope)
    first, second = 1.0, 1.0
    if b * b > 4 * a * c:
        q = -(b + math.copysign(math.sqrt(b * b - 4 * a * c), b)) / 2
        first, second = min(q / a, c / q), max(q / a, c / q)
    # Between points of inflection, g turns at most once.
    low = 0.0
    for high in (first, second, 1.0):
        if not low < high <= 1:
            continue
        before, after = _value(slope, low), _value(slope, high)
        if before > 0 >= after:
            peak = _root(slope, low, high)
            if _value(g, peak) >= -slack:
                return _root(g, low, peak) if _value(g, peak) > 0 else peak
        elif before < 0 < after:
            low = _root(slope, low, high)
        if high == 1 and abs(_value(g, 1.0)) <= slack:
            return 1.0
        if _value(g, high) >= 0:
            return _root(g, low, high)
        low = high
    return math.inf


@kernel
def meet_sphere(
    start: Floats,
    noise: Floats,
    drift: Floats,
    center: Floats,
    scale: Floats,
    sphere: tuple[float, float, float],
    number: int,
    fraction: Floats,
    part: Ints,
) -> None:
    """Lower `fraction` to the first s with |y + s z + s^2 m| = radius, in the coordinates (x - center) * scale.

    `sphere` is the radius, the side (+1 if the domain is within it, -1 if it is a hole) and the tolerance.
    """
    radius, side, tolerance = sphere
    for i in range(len(start)):
        yy = yz = ym = zz = zm = mm = 0.0
        for k in range(len(center)):
            y = (start[i, k] - center[k]) * scale[k]
            z = noise[i, k] * scale[k]
            m = drift[i, k] * scale[k]
            yy = yy + y * y
            yz = yz + y * z
            ym = ym + y * m
            zz = zz + z * z
            zm = zm + z * m
            mm = mm + m * m
        g = (side * (yy - radius**2), side * 2 * yz, side * (zz + 2 * ym), side * 2 * zm, side * mm)
        slack = min(2 * radius * tolerance, -g[0] / 2)
        if g[0] + max(g[1], 0.0) + max(g[2], 0.0) + max(g[3], 0.0) + max(g[4], 0.0) < -slack:
            continue
        s = _first_root(g, slack)
        if s < fraction[i] or (s == 1 and part[i] < 0):
            fraction[i], part[i] = s, number
