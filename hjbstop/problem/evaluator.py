"""Trees at fixed points, again and again, in machine code."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.compiled.routine import Routine
from hjbstop.expr.compiled.translation import is_compilable
from hjbstop.expr.program import Program
from hjbstop.expr.tree import NODAL, SHARED, SPACE, TIME, Node, in_order


def named(nodal: Sequence[Node], rows: Any, shared: Sequence[Node], numbers: Any) -> dict[int, Any]:
    """The values of named variables, as a `Program` takes them."""
    return {
        NODAL: {leaf.value[1]: row for leaf, row in zip(nodal, rows, strict=True)},
        SHARED: {leaf.value[1]: number for leaf, number in zip(shared, numbers, strict=True)},
    }


class _Given(NamedTuple):
    """The subtrees that are not compiled."""

    of_space: list[Node]
    of_time: list[Node]
    in_python: list[Node]  # Python functions, whose arguments may be anything but a search


@lru_cache(maxsize=1024)
def _given(roots: tuple[Node, ...]) -> _Given:
    def is_given(node: Node) -> bool:
        return node.uses in (SPACE, TIME) or not is_compilable(node)

    nodes = [node for node in in_order(roots, lambda node: not is_given(node)) if is_given(node)]
    return _Given(
        [node for node in nodes if node.uses == SPACE],
        [node for node in nodes if node.uses == TIME],
        [node for node in nodes if node.uses not in (SPACE, TIME)],
    )


class Evaluator:
    """`roots` at points (m, N). They may use t, x and named variables, which the caller fills in.

    Subtrees of x alone are computed once, and those of t alone once for each time.
    """

    def __init__(self, roots: Sequence[Node], points: Floats, nodal: Sequence[Node], shared: Sequence[Node]) -> None:
        given = _given(tuple(roots))
        inputs = [*nodal, *given.in_python, *given.of_space]
        self._routine = routine = Routine(roots, inputs, [*shared, *given.of_time], len(points))
        self.nodal = routine.inputs[: len(nodal)]  # (len(nodal), m)
        self.shared = routine.shared[: len(shared)]
        self._space = {SPACE: np.ascontiguousarray(points.T)}
        self._names = nodal, shared
        self._of_time = Program(given.of_time) if given.of_time else None
        self._in_python = Program(given.in_python) if given.in_python else None
        self._t = np.nan
        for row, values in enumerate(Program(given.of_space)(self._space), len(nodal) + len(given.in_python)):
            routine.inputs[row] = values

    def __call__(self, t: float, work: int) -> Floats:
        """Shape (len(roots), m), overwritten by the next call. `work` is as for a `Routine`."""
        routine = self._routine
        if self._of_time and t != self._t:
            routine.shared[len(self.shared) :] = self._of_time({TIME: [t]})
        self._t = t
        if self._in_python:
            nodal, shared = self._names
            variables = {TIME: [t], **self._space, **named(nodal, self.nodal, shared, self.shared)}
            for row, values in enumerate(self._in_python(variables), len(nodal)):
                routine.inputs[row] = values
        routine.run(work)
        return routine.outputs
