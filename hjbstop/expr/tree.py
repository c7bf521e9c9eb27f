"""Expression trees. Equal subtrees are one object, so shared work is done once."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from hjbstop.base.forks import held_over_forks
from hjbstop.expr.operations import OPERATIONS, TESTS

# What a tree may depend on, as bits of Node.uses. An inf or sup turns one CONTROL into the whole CONTROL_SET.
# A JET is the solution or the best control, or a derivative of one.
TIME = 1
SPACE = 2
CONTROL = 4
LEVEL = 8
CONTROL_SET = 16
JET = 32
# What a solver adds to a user's formulas: an array with a value for each node, a number that all nodes share, and
# an argument of a compiled function. These variables have names.
NODAL = 64
SHARED = 128
ARGUMENT = 256
PARAMETER = 512  # a defined constant, for as long as a formula is being differentiated by it


class Node:
    """An operation on `args`, or a leaf: a constant, or a variable with the value (kind, index)."""

    __slots__ = ("__weakref__", "args", "op", "uses", "value")

    def __init__(self, op: str, args: tuple[Node, ...], value: Any, uses: int) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.uses = uses

    def __add__(self, other: Node | float) -> Node:
        return apply("+", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("+", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("-", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("-", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("*", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("*", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("/", other, self)

    def __pow__(self, other: Node | float) -> Node:
        return apply("^", self, other)

    def __neg__(self) -> Node:
        return apply("*", -1.0, self)


_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_interning = held_over_forks(threading.Lock())


def _intern(op: str, args: tuple[Node, ...], value: Any, uses: int) -> Node:
    identity = (op, value, *map(id, args))
    with _interning:
        node = _nodes.get(identity)
        if node is None:
            node = _nodes[identity] = Node(op, args, value, uses)
    return node


def constant(value: float) -> Node:
    return _intern("constant", (), np.float64(value), 0)


def variable(kind: int, index: Hashable = 0) -> Node:
    return _intern("variable", (), (kind, index), kind)


class Jet(NamedTuple):
    orders: tuple[int, ...]  # of the derivative along each axis
    subject: int = 0  # u; or a control, counting from 1
    by: tuple[str, ...] = ()  # further derivatives, by t or by constants, in sorted order

    @property
    def constants(self) -> list[str]:
        return [name for name in self.by if name != "t"]


def jet(index: Jet) -> Node:
    return _intern("variable", (), (JET, index), JET | SPACE | TIME | PARAMETER)


def jets_in(root: Node) -> list[Jet]:
    return [leaf.value[1] for leaf in in_order([root]) if leaf.op == "variable" and leaf.uses & JET]


ZERO, ONE = constant(0), constant(1)


def _uses(args: Iterable[Node]) -> int:
    uses = 0
    for arg in args:
        uses |= arg.uses
    return uses


def call(function: Hashable, args: Iterable[Node]) -> Node:
    """A Python function of the values of `args`, or something that only compiled code knows."""
    args = tuple(args)
    return _intern("call", args, function, _uses(args))


def result(of: Node, number: int) -> Node:
    """One of the results of a call that has several."""
    return _intern("result", (of,), number, of.uses)


def apply(op: str, *operands: Node | float) -> Node:
    """op(*operands), with constants folded and neutral operands dropped."""
    args = tuple(arg if isinstance(arg, Node) else constant(arg) for arg in operands)
    if op in ("inf", "sup"):
        if not args[1].uses & CONTROL:
            return args[1]
        return _intern(op, args, None, _uses(args) & ~CONTROL | CONTROL_SET)
    if all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(arg.value for arg in args)))
    return _simplify(op, args) or _intern(op, args, None, _uses(args))


def _simplify(op: str, args: tuple[Node, ...]) -> Node | None:
    first = args[0]
    last = args[-1]
    if (op in ("+", "-") and last is ZERO) or (op in ("*", "/", "^") and last is ONE):
        return first
    if (op == "+" and first is ZERO) or (op == "*" and first is ONE):
        return last
    if (op in ("*", "/") and first is ZERO and _is_sound(last)) or (op == "*" and last is ZERO and _is_sound(first)):
        return ZERO
    if op == "^" and last is ZERO:
        return ONE
    if op == "^" and first.op == "sqrt" and last.op == "constant" and last.value % 2 == 0:
        return first.args[0] ** (last.value / 2)  # so that r^2 can be differentiated at r = 0
    if op == "^" and first.op == "constant" and first.value == math.e:
        return apply("exp", last)
    if op == "where" and first.op == "constant":
        return args[1] if first.value != 0 else last
    if op == "where" and args[1] is last:
        return last
    return None


def _is_sound(node: Node) -> bool:
    return node.op != "constant" or math.isfinite(node.value)


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, start=ZERO)


def in_order(roots: Iterable[Node], expand: Callable[[Node], object] = lambda _: True) -> list[Node]:
    """Every node under `roots`, arguments first, without looking inside those that `expand` rejects."""
    order: dict[Node, None] = {}
    stack = [(root, False) for root in roots]
    while stack:
        node, ready = stack.pop()
        if node in order:
            continue
        if ready or not node.args or not expand(node):
            order[node] = None
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(order)


def substituted(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """The trees with these subtrees replaced."""
    new = dict(replacements)
    for node in in_order(roots, lambda node: node not in replacements):
        args = tuple(new.get(arg, arg) for arg in node.args)
        if node in new or args == node.args:
            continue
        if node.op in ("call", "result"):
            new[node] = _intern(node.op, args, node.value, _uses(args))
        else:
            new[node] = apply(node.op, *args)
    return [new.get(root, root) for root in roots]


def dependents(roots: Iterable[Node], leaf: Node) -> set[Node]:
    """The nodes under `roots` that have the variable `leaf` in them."""
    found = {leaf}
    for node in in_order(roots, lambda node: node.uses & leaf.uses):
        if node.uses & leaf.uses and not found.isdisjoint(node.args):
            found.add(node)
    return found


_JUMPS = {"sign", "floor", "ceil", "mod", "atan2", "call", *TESTS}
_KINKS = {"abs", "min", "max", "inf", "sup", "hypot", "sqrt"}


def may_jump(root: Node, kinds: int = SPACE) -> bool:
    """As these variables change, to judge by its operations."""
    nodes = (node for node in in_order([root]) if node.op in _JUMPS and node.uses & kinds)
    return not all(getattr(node.value, "is_continuous", False) for node in nodes)


def is_smooth(root: Node) -> bool:
    """In space, to judge by its operations."""
    return not any(node.op in _JUMPS | _KINKS and node.uses & SPACE for node in in_order([root]))


def variables_of(root: Node, kind: int) -> set[int]:
    """The indices of the variables of this kind, outside any inf or sup."""
    nodes = in_order([root], lambda node: node.uses & kind)
    return {node.value[1] for node in nodes if node.op == "variable" and node.uses == kind}
