"""NumPy functions as trees, for what a formula cannot say."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.expr.tree import Node, call, constant


def from_function(function: Callable[..., Any], meaning: Callable[[str], Node | list[Node]]) -> Node:
    """`function` applied to what its parameters are named after. A list of trees arrives stacked on axis 0."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError("wrap this function in a lambda whose parameters are names of the problem") from None
    meanings = [meaning(p.name) for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if not meanings:
        return constant(function())

    def evaluate(*values: Any) -> Any:
        arrays = np.broadcast_arrays(*values)
        queue = iter(arrays)
        # Copies, because the function may write to its arguments.
        args = [np.stack([next(queue) for _ in m]) if isinstance(m, list) else next(queue).copy() for m in meanings]
        try:
            result = function(*args)
            fits = not isinstance(result, list | tuple) and np.shape(result) in ((), arrays[0].shape)
        except ValueError as error:
            raise InputError(f"the function must work on arrays, entry by entry: {error}") from error
        if not fits:
            raise InputError("the function must give one number for each point; give sigma and drift as lists")
        return np.asarray(result, dtype=np.float64)

    return call(evaluate, (node for m in meanings for node in (m if isinstance(m, list) else [m])))
