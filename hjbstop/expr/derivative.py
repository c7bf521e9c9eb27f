"""Derivatives of trees. At a kink or a jump they are those of the branch that is taken."""

import math
from collections.abc import Callable

from hjbstop.base.errors import InputError
from hjbstop.expr.operations import TESTS
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import JET, ONE, SPACE, TIME, ZERO, Jet, Node, apply, call, in_order, jet, total

# The derivative of y = f(x), from x and y.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "cbrt": lambda x, y: 1 / (3 * y**2),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: apply("exp", x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "log2": lambda x, y: 1 / (math.log(2) * x),
    "log10": lambda x, y: 1 / (math.log(10) * x),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y**2,
    "asin": lambda x, y: (1 - x**2) ** -0.5,
    "acos": lambda x, y: -((1 - x**2) ** -0.5),
    "atan": lambda x, y: 1 / (1 + x**2),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y**2,
    "asinh": lambda x, y: (x**2 + 1) ** -0.5,
    "acosh": lambda x, y: (x**2 - 1) ** -0.5,
    "atanh": lambda x, y: 1 / (1 - x**2),
    "abs": lambda x, y: apply("sign", x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -(x**2)),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * apply("exp", -(x**2)),
}
_PIECEWISE_CONSTANT = {"sign", "floor", "ceil", *TESTS}


def derivative(root: Node, variable: Node, on_step: Callable[[], None] = lambda: None) -> Node:
    """d root / d variable. `on_step` is called once for each node, so a caller can bound the work."""
    slopes: dict[Node, Node] = {variable: ONE}
    for node in in_order([root], lambda node: node.uses & variable.uses):
        on_step()
        if node.op == "variable" and node.uses & JET and node.uses & variable.uses and not variable.uses & JET:
            slopes[node] = jet(_differentiated(node.value[1], *variable.value))
        inner = [slopes.get(arg, ZERO) for arg in node.args]
        if node.uses & variable.uses and any(slope is not ZERO for slope in inner):
            slopes[node] = _chain_rule(node, inner)
    return slopes.get(root, ZERO)


def _differentiated(index: Jet, kind: int, which: int | str) -> Jet:
    if kind == SPACE:
        return index._replace(orders=tuple(order + (k == which) for k, order in enumerate(index.orders)))
    return index._replace(by=tuple(sorted([*index.by, "t" if kind == TIME else str(which)])))


def _times(outer: Node, inner: Node) -> Node:
    """0 on a piece where the inner function is constant, even if the outer slope is infinite there."""
    if inner.op == "where" and ZERO in inner.args[1:]:
        return apply("where", inner.args[0], *(outer * piece for piece in inner.args[1:]))
    return outer * inner


def _chain_rule(node: Node, slopes: list[Node]) -> Node:
    op = node.op
    a = node.args[0]
    b = node.args[-1]
    da = slopes[0]
    db = slopes[-1]
    if op in _PIECEWISE_CONSTANT:
        return ZERO
    if isinstance(table := node.value, Table):
        return total(
            call(table.derivative(k), node.args) * slope for k, slope in enumerate(slopes) if slope is not ZERO
        )
    if op in _SLOPES:
        return _times(_SLOPES[op](a, node), da)
    match op:
        case "+" | "-":
            return apply(op, da, db)
        case "*":
            return da * b + a * db
        case "/":
            return (da - node * db) / b
        case "^":
            by_base = _times(b * a ** (b - 1), da)
            return by_base if db is ZERO else by_base + node * apply("log", a) * db
        case "min" | "max":
            return apply("where", apply("<=" if op == "min" else ">=", a, b), da, db)
        case "where":
            return apply("where", a, slopes[1], db)
        case "inf" | "sup":
            return apply(op, a, db)
        case "atan2":
            return (b * da - a * db) / (a**2 + b**2)
        case "hypot":
            return (a * da + b * db) / node
        case "mod":
            return da - apply("floor", a / b) * db
    raise InputError("a Python function, or an optimum over a continuous control, cannot be differentiated")
