"""What each operation of a tree computes. Truth values are 0.0 and 1.0."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hjbstop.base.jit import load

Operation = Callable[..., Any]


def _special(name: str) -> Operation:
    return lambda x: getattr(load("scipy.special"), name)(x)


def _as_number(test: Operation) -> Operation:
    return lambda *values: test(*values).astype(np.float64)


def _at_best_control(find: Operation) -> Operation:
    """`value` at the control where `rank` is best. Controls run along the last axis but one."""

    def pick(rank: Any, value: Any) -> Any:
        rank, value = np.broadcast_arrays(np.atleast_2d(rank), value)
        return np.take_along_axis(value, find(rank, axis=-2, keepdims=True), axis=-2)

    return pick


UNARY_FUNCTIONS: dict[str, Operation] = {
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
}

BINARY_FUNCTIONS: dict[str, Operation] = {"atan2": np.arctan2, "hypot": np.hypot, "mod": np.mod}

TESTS: dict[str, Operation] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}

OPERATIONS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "inf": _at_best_control(np.argmin),
    "sup": _at_best_control(np.argmax),
    **UNARY_FUNCTIONS,
    **BINARY_FUNCTIONS,
    **{name: _as_number(test) for name, test in TESTS.items()},
}
