"""Calls that stay in machine code: what a compiled formula needs besides arithmetic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.jit import entry_point, kernel
from hjbstop.base.pointers import call_procedure
from hjbstop.expr.tree import ARGUMENT, Node, call, dependents, in_order, result, substituted, variable


@dataclass(frozen=True)
class Native:
    """`function` gets the address of an array of its arguments, and writes its results over the first of them.

    If there is a `body`, its machine code is passed as one more argument, before the others. That is a function of
    the argument 0, and of parameters that are the arguments 1, 2, ...; see `closure`.
    """

    function: Callable[[int], None]
    results: int = 1
    room: int = 0  # the length of the array, if it needs more than its arguments and results take
    body: Node | None = None

    @property
    def address(self) -> int:
        return int(entry_point(self.function).address)

    def of(self, *args: Node) -> list[Node]:
        """Its results, as trees."""
        whole = call(self, args)
        return [result(whole, number) for number in range(self.results)]

    def __call__(self, *values: Any) -> list[Floats]:
        """On arrays."""
        assert self.body is None
        shape = np.broadcast_shapes(*map(np.shape, values))
        frames = np.empty((*shape, max(len(values), self.results, self.room)))
        for k, value in enumerate(values):
            frames[..., k] = value
        _on_each(self.address, frames.reshape(-1, frames.shape[-1]))
        return [frames[..., number] for number in range(self.results)]


@dataclass(frozen=True)
class Least:
    """A loop for the value of a list at which a `closure` is least. The first of equal ones wins, and so does NaN."""

    body: Node

    def of(self, address: Node, length: Node, parameters: Sequence[Node]) -> list[Node]:
        """That value, and the body there."""
        whole = call(self, [address, length, *parameters])
        return [result(whole, 0), result(whole, 1)]


class HasNative(ABC):
    """A Python function of arrays that machine code can compute too."""

    @property
    @abstractmethod
    def packed(self) -> Floats:
        """All that it reads. Its tree has the address of this as a constant."""

    @abstractmethod
    def as_native(self, args: Sequence[Node]) -> Node:
        """Its value for these arguments, as a tree of natives."""


@kernel
def _on_each(function: int, frames: Floats) -> None:
    for frame in frames:
        call_procedure(function, (numba.int64(frame.ctypes.data),))


def closure(root: Node, leaf: Node) -> tuple[Node, Sequence[Node]]:
    """`root` as a function of the variable `leaf`: its body, and the trees that give the body its parameters.

    The parameters are the largest subtrees without `leaf`, so they are computed once for all its values.
    """
    varying = dependents([root], leaf)
    fixed = [node for node in in_order([root], varying.__contains__) if node not in varying]
    # A constant stays in the body, where it may simplify an operation.
    parameters = [node for node in fixed if node.op != "constant"]
    names = {node: variable(ARGUMENT, k) for k, node in enumerate([leaf, *parameters])}
    return substituted([root], names)[0], parameters
