"""Whether `exact` is a viscosity solution at its kinks, where it has no derivative to put in the equation.

At a convex kink every blend of the two sides, bent upward across the kink as much as one likes, touches u from below,
and the equation's left side must be at most 0 for it. At a concave kink the blends touch from above, and it must be at
least 0. The generator is linear, so that of a blend is the blend of those of the sides.
"""

import math
from collections.abc import Iterator

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.checks.sample import Sample, Worst
from hjbstop.expr.program import Program
from hjbstop.expr.tree import CONTROL, CONTROL_SET, SPACE, Node, apply, in_order, variable
from hjbstop.problem.field import bind

_MOST_SWITCHES = 32
_STARTS = 48
_SIDE = 1e-7  # of the domain's sides: how far from a kink each side is read
_BLENDS = np.linspace(0.02, 0.98, 25)[:, None, None]


def worst_kink(sample: Sample, exact: Node, each: Node, size: float) -> Worst:
    """How far the inequality fails, at worst; inf if a diffusion would smooth the kink. `each` is L^a u + f^a."""
    problem = sample.problem
    worst = Worst(0.0, "")
    for switch in list(dict.fromkeys(_switches(exact)))[:_MOST_SWITCHES]:
        for t in sample.times[:-1:3]:
            if len(points := _zeros(sample, switch, t)):
                excess = _excess(sample, exact, each, size, t, points)
                worst = max(
                    worst, Worst(float(excess.max()), problem.notation.describe(t, points[excess.argmax()].round(9)))
                )
    return worst


def _switches(exact: Node) -> Iterator[Node]:
    """Functions at whose zeros the formula changes its branch, or has a cone."""
    for node in in_order([exact]):
        if not (node.args and node.uses & SPACE) or node.uses & (CONTROL | CONTROL_SET):
            continue
        a = node.args[0]
        b = node.args[-1]
        if node.op in ("abs", "sign", "sqrt", "cbrt") or (node.op == "^" and b.op == "constant" and b.value % 1):
            yield a
        elif node.op in ("min", "max", "<", "<=", ">", ">="):
            yield a - b
        elif node.op == "hypot":
            yield a * a + b * b
        elif node.op in ("floor", "ceil", "mod"):
            yield apply("sin", math.pi * (a / b if node.op == "mod" else a))


def _evaluate(sample: Sample, nodes: list[Node], t: float, points: Floats) -> Floats:
    """Shape (len(nodes), A, m)."""
    values = Program(nodes)(bind(t, points, sample.controls))
    return np.array([np.broadcast_to(value, (len(sample.controls), len(points))) for value in values])


def _gradient(sample: Sample, node: Node) -> list[Node]:
    return [
        sample.problem.scope.differentiate(node, variable(SPACE, k)) for k in range(sample.problem.domain.dimension)
    ]


def _zeros(sample: Sample, switch: Node, t: float) -> Floats:
    """Points inside at which `switch` vanishes, by Newton's method from some of the sample."""
    domain = sample.problem.domain
    points = sample.inside[-_STARTS:]
    program = Program([switch, *_gradient(sample, switch)])
    with np.errstate(all="ignore"):
        for _ in range(45):
            value, *slopes = (np.broadcast_to(v, len(points)) for v in program(bind(t, points, sample.controls)))
            slope = np.column_stack(slopes) * domain.sides
            step = np.where(value == 0, 0, value / (slope**2).sum(axis=1))[:, None] * slope
            points = points - step * domain.sides
    points = points[abs(step).max(axis=1) < 1e-3 * _SIDE]
    for side in np.diag(10 * _SIDE * domain.sides) if len(points) else ():
        points = points[domain.is_inside(points + side) & domain.is_inside(points - side)]
    return points


def _excess(sample: Sample, exact: Node, each: Node, size: float, t: float, points: Floats) -> Floats:
    problem = sample.problem
    sides = sample.problem.domain.sides
    jet = [each, exact, *_gradient(sample, exact)]
    best = np.min if problem.optimize == "inf" else np.max
    sigma = np.array([_evaluate(sample, [entry.node for entry in row], t, points) for row in problem.sigma])
    value = _evaluate(sample, [exact], t, points)[0, 0]
    excesses, senses = [], []
    for axis, step in enumerate(np.diag(_SIDE * sides)):
        # A little askew, so that neither side is on another kink that runs along this axis.
        askew = step + 1e-2 * _SIDE * sides * np.sqrt(np.arange(2, len(sides) + 2))
        before, after = (_evaluate(sample, jet, t, points + sign * askew) for sign in (-1, 1))
        jump = (after - before)[2:, 0]
        is_kink = (abs(jump[axis]) * sides[axis] > 1e-3 * size) & (abs(after - before)[1, 0] < 1e-3 * size)
        sense = np.sign(jump[axis]) * is_kink  # +1 where it is convex
        with np.errstate(all="ignore"):
            across = (np.einsum("kpam,km->pam", sigma, jump / np.linalg.norm(jump, axis=0)) ** 2).sum(axis=0)
            blends = _BLENDS * before[0] + (1 - _BLENDS) * after[0]
            left = best(np.where(across > 1e-7 * sides.min() ** 2 / sample.duration, sense * np.inf, blends), axis=1)
            for side, obstacle in problem.obstacle.items():
                gap = (_evaluate(sample, [obstacle.node], t, points)[0, 0] - value) / sample.duration
                left = (np.maximum if side == "lower" else np.minimum)(left, gap)
            excesses.append(np.where(np.isnan(sense * left), 0, sense * left).max(axis=0))
        senses.append(np.nan_to_num(sense))
    is_saddle = (np.min(senses, axis=0) < 0) & (np.max(senses, axis=0) > 0)  # nothing smooth touches it
    return np.where(is_saddle, 0.0, np.max(excesses, axis=0))
