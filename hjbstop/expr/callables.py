"""NumPy functions as trees, for what a formula cannot say."""

import inspect
from collections.abc import Callable, Sequence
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

    def apply(arrays: Sequence[Any]) -> Any:
        queue = iter(arrays)
        # Copies, because the function may write to its arguments.
        args = [np.stack([next(queue) for _ in m]) if isinstance(m, list) else np.array(next(queue)) for m in meanings]
        try:
            return np.asarray(function(*args), dtype=np.float64)
        except (ValueError, TypeError) as error:
            raise InputError(f"the function must work on arrays, entry by entry: {error}") from error

    def evaluate(*values: Any) -> Any:
        arrays = np.broadcast_arrays(*values)
        result = apply(arrays)
        if result.shape == arrays[0].shape:
            return result
        # One number for all points is a constant only if single points give it too; otherwise it is a reduction.
        samples = (apply([array.flat[[k]] for array in arrays]) for k in (0, arrays[0].size // 2, -1))
        if result.ndim or not all(np.array_equal(sample, result, equal_nan=True) for sample in samples):
            raise InputError(
                "the function must give one number for each point: use x[0] or axis=0 on the coordinates x, "
                "and give sigma and drift as lists of functions"
            )
        return result

    return call(evaluate, (node for m in meanings for node in (m if isinstance(m, list) else [m])))
