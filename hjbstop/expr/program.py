"""Evaluating trees on NumPy arrays."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from hjbstop.base.heartbeat import beat
from hjbstop.expr.operations import OPERATIONS
from hjbstop.expr.tree import Node, in_order

# For each kind of variable, its values by index. Arrays broadcast to (layers, controls, points).
Variables = Mapping[int, Any]


class Program:
    """The steps that evaluate `roots`. The values of the nodes in `given` come from the caller."""

    def __init__(self, roots: Sequence[Node], given: Collection[Node] = ()) -> None:
        self._roots = roots
        self._steps = [node for node in in_order(roots, lambda node: node not in given) if node not in given]
        last_reader = {arg: node for node in self._steps for arg in node.args}
        for root in roots:
            last_reader.pop(root, None)
        self._spent: dict[Node, list[Node]] = {}
        for arg, reader in last_reader.items():
            self._spent.setdefault(reader, []).append(arg)

    def __call__(self, variables: Variables, given: Mapping[Node, Any] | None = None) -> list[Any]:
        beat()  # all long work evaluates formulas, so a time limit holds wherever that is
        values = dict(given or {})
        with np.errstate(all="ignore"):
            for node in self._steps:
                if node.op == "constant":
                    values[node] = node.value
                elif node.op == "variable":
                    kind, index = node.value
                    values[node] = variables[kind][index]
                elif node.op == "result":
                    values[node] = values[node.args[0]][node.value]
                else:
                    operation = node.value if node.op == "call" else OPERATIONS[node.op]
                    values[node] = operation(*[values[arg] for arg in node.args])
                    for arg in self._spent.get(node, ()):
                        del values[arg]
        return [values[root] for root in self._roots]


def parts_free_of(kind: int, roots: Sequence[Node]) -> list[Node]:
    """The largest subtrees that vary, but not with this kind of variable: worth computing once for all its values."""
    nodes = in_order(roots, lambda node: node.uses & kind)
    return [node for node in nodes if node.args and not node.uses & kind]
