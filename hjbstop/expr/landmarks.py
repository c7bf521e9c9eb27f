"""The places that a formula singles out, such as 3.7 in exp(-((t - 3.7) / 0.001)^2).

A feature that is too thin for any sampling still has to be put somewhere, and that shows in the formula.
"""

from itertools import islice

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.operations import TESTS
from hjbstop.expr.tree import Node, in_order

_MOST = 16


def landmarks(root: Node, leaf: Node, lower: float, upper: float) -> Floats:
    """Between the bounds: the zeros of the variable `leaf`, and of sums and comparisons that are affine in it."""
    lines = {leaf: (1.0, 0.0)}  # the slope and the intercept
    zeros = {0.0: None}
    for node in in_order([root], lambda node: node.uses & leaf.uses):
        if node.op == "constant":
            lines[node] = 0.0, float(node.value)
        elif len(node.args) == 2 and all(arg in lines for arg in node.args):
            (a, b), (c, d) = (lines[arg] for arg in node.args)
            if line := _combined("-" if node.op in TESTS else node.op, a, b, c, d):
                lines |= {} if node.op in TESTS else {node: line}
                zeros |= {-line[1] / line[0]: None} if line[0] else {}
    return np.fromiter(islice((zero for zero in zeros if lower < zero < upper), _MOST), float)


def _combined(op: str, a: float, b: float, c: float, d: float) -> tuple[float, float] | None:
    """(a x + b) op (c x + d), if that is affine."""
    match op:
        case "+":
            return a + c, b + d
        case "-":
            return a - c, b - d
        case "*" if not (a and c):
            return a * d + b * c, b * d
        case "/" if d and not c:
            return a / d, b / d
    return None
