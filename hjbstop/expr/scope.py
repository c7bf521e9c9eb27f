"""Giving names their meaning: syntax to trees."""

import copy
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from hjbstop.base import limits
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.text import quoted, unknown
from hjbstop.expr.callables import from_function
from hjbstop.expr.derivative import derivative
from hjbstop.expr.operations import BINARY_FUNCTIONS, UNARY_FUNCTIONS
from hjbstop.expr.parse import Syntax, parse
from hjbstop.expr.tables.continuation import value_of
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tokens import normal_name, spelled_out
from hjbstop.expr.tree import (
    CONTROL,
    CONTROL_SET,
    JET,
    LEVEL,
    PARAMETER,
    SPACE,
    TIME,
    Jet,
    Node,
    apply,
    constant,
    jet,
    substituted,
    total,
    variable,
)

Formula = float | str | Callable[..., Any]
Names = Mapping[str, Node]

LEVEL_NAMES = {"n": variable(LEVEL, 0), "h": variable(LEVEL, 1)}
_DEFAULTS = {"pi": constant(math.pi), "e": constant(math.e), **LEVEL_NAMES}
_SOLUTION_NAMES = ("u", "value")  # the second is for a spec that gives u another meaning
_DEPENDENCES = {JET: "the solution u", TIME: "t", SPACE: "the coordinates", CONTROL: "the controls", LEVEL: "n or h"}
_DEPENDENCES |= {CONTROL_SET: "an inf or sup over the controls"}
_HINTS = {
    "T": "a stationary problem has no T",
    **dict.fromkeys(
        ("inf", "infinity", "infinite"), "every number must be finite, and inf(f) is the infimum over the controls"
    ),
    "periodic": "a box may have `periodic` axes",
    **{name: f"for such an edge write {{type: {name}}}" for name in ("neumann", "robin", "free", "constrained")},
    **dict.fromkeys(("normcdf", "ncdf"), "the normal distribution function is erfc(-x/sqrt(2))/2"),
}
_SYNONYMS = {
    "ln": "log",
    "sgn": "sign",
    **{f"arc{name[1:]}": name for name in UNARY_FUNCTIONS if name[0] == "a"},
}
_ARGUMENT_COUNTS: dict[str, tuple[int, float]] = {
    **dict.fromkeys([*UNARY_FUNCTIONS, "generator", "inf", "sup"], (1, 1)),
    **dict.fromkeys([*BINARY_FUNCTIONS, "pow"], (2, 2)),
    **dict.fromkeys(["min", "max"], (2, math.inf)),
    "where": (3, 3),
    "diff": (2, 3),
    "sum": (4, 4),
}


class Differentiated(NamedTuple):
    node: Node
    by: Node
    key: Key = ()


class Scope:
    """The names of one problem. Definitions are read on first use, so their order is free."""

    def __init__(self, dimension: int = 0) -> None:
        self.dimension = dimension
        self.generator: Callable[[Node], Node] | None = None
        self.optimum: Callable[[str, Node], Node] = lambda op, node: apply(op, node, node)
        self.differentiated: list[Differentiated] = []  # by `diff`, in all that has been read
        self.fallbacks: Names = {}  # for names that the spec has not defined
        self.fallen_back: set[str] = set()  # those of them that have been read
        self._tables: dict[str, Table] = {}
        self._bound: dict[str, Node] = {"t": variable(TIME)}
        self._values = dict(self._bound)  # with the definitions that have been read
        self._definitions: dict[str, tuple[Formula, Key]] = {}
        self._reading: list[str] = []
        self._work = 0
        self._depth = 0

    def declare(self, name: str, value: Node | Formula, key: Key) -> None:
        name = normal_name(str(name))
        if not name.isidentifier() or name in ("and", "or", "not"):
            raise InputError(f"{quoted(name)} is not a name: use letters, digits and _, a letter first", key)
        if self.defines(name):
            raise InputError(f"the name {quoted(name)} is already taken", key)
        if isinstance(value, Node):
            self._values[name] = self._bound[name] = value
        else:
            self._definitions[name] = (value, key)

    def declare_table(self, name: str, table: Table, key: Key) -> None:
        if not (name := normal_name(str(name))).isidentifier() or self.defines(name):
            raise InputError(f"the name {quoted(name)} is already taken, or is not a name", key)
        self._tables[name] = table

    def rebound(self, names: Names) -> "Scope":
        """A copy in which these names have new meanings, in the definitions too."""
        scope = copy.copy(self)
        scope._bound = {**self._bound, **names}
        scope._values = dict(scope._bound)
        scope.differentiated = []
        return scope

    def with_trial_tables(self) -> Iterator[tuple[Table, "Scope"]]:
        """For each table that has no `outside`, a copy in which that one goes on in another way."""
        for name, table in self._tables.items():
            if not table.outside:
                scope = self.rebound({})
                scope._tables = self._tables | {name: replace(table, trial=1.0)}
                yield table, scope

    @property
    def solution(self) -> Node:
        return jet(Jet((0,) * self.dimension))

    @property
    def written(self) -> dict[str, str]:
        """The definitions as text, but for Python functions."""
        return {name: str(formula) for name, (formula, _) in self._definitions.items() if not callable(formula)}

    def defines(self, name: str) -> bool:
        return name in self._values or name in self._definitions or name in self._tables

    def read(self, formula: Formula, key: Key, may_use: int = ~0, local: Names | None = None) -> Node:
        """The tree of `formula`, which may depend only on the kinds of variable in `may_use`."""
        with blame(*key):
            first = len(self.differentiated)
            node = self._read(formula, local or {})
            self.differentiated[first:] = [each._replace(key=each.key or key) for each in self.differentiated[first:]]
            for kind, what in _DEPENDENCES.items():
                if node.uses & kind & ~may_use:
                    raise InputError(f"this value may not depend on {what}")
            return node

    def number(self, formula: Formula, key: Key) -> float:
        node = self.read(formula, key, may_use=0)
        if node.op != "constant" or not math.isfinite(node.value):
            raise InputError(f"{quoted(formula)} is not a finite number", key)
        return float(node.value)

    def is_infinite(self, formula: object, sign: str = "") -> bool:
        """Whether `formula` is the word `infinite` or Python's infinity, with this sign. A defined name wins."""
        if not isinstance(formula, str):
            return formula == float(f"{sign}inf")
        word = "".join(formula.replace("−", "-").split()).removeprefix("+")
        name = word.removeprefix(sign)
        if not word.startswith(sign) or self.defines(name):
            return False
        return name.lower() in ("infinite", "infinity", "inf", ".inf", "∞")

    def differentiate(self, node: Node, by: Node) -> Node:
        return derivative(node, by, self._spend)

    def lookup(self, name: str, local: Names | None = None) -> Node:
        for names in (local or {}, self._values):
            if name in names:
                return names[name]
        if name in self._definitions:
            return self._read_definition(name)
        if name in _DEFAULTS:
            return _DEFAULTS[name]
        known = [*(local or {}), *self._values, *self._definitions, *_DEFAULTS]
        for other in known:
            if spelled_out(other) == spelled_out(name):
                return self.lookup(other, local)
        if name in self.fallbacks:
            self.fallen_back.add(name)
            return self.fallbacks[name]
        if name in _SOLUTION_NAMES and self.dimension:
            return self.solution
        if hint := _HINTS.get(name, _HINTS.get(name.lower())):
            raise InputError(f"unknown name {quoted(name)}; {hint}")
        if name in _ARGUMENT_COUNTS or name in self._tables:
            raise InputError(f"{name} is a function: write {name}(...)")
        if name in ("x", "y", "z") and "x1" in known:
            raise InputError(
                f"unknown name {quoted(name)}; the coordinates are x1, x2, ..., unless `coordinates` names them"
            )
        raise InputError(unknown("name", name, dict.fromkeys(known)))

    def _read_definition(self, name: str) -> Node:
        formula, key = self._definitions[name]
        if name in self._reading:
            cycle = [*self._reading[self._reading.index(name) :], name]
            raise InputError(f"circular definition: {' -> '.join(cycle)}", key)
        self._reading.append(name)
        try:
            self._values[name] = self.read(formula, key)
        finally:
            self._reading.pop()
        return self._values[name]

    def _spend(self) -> None:
        self._work += 1
        if self._work > limits.EXPANDED_SIZE:
            raise InputError(f"the formulas expand to more than the limit of {limits.EXPANDED_SIZE:,} operations")

    def _read(self, formula: object, local: Names) -> Node:
        if isinstance(formula, str):
            return self._build(parse(formula), local)
        if isinstance(formula, numbers.Real) and not isinstance(formula, bool):
            return constant(float(formula) if abs(formula) < 1e308 else math.inf)  # type: ignore[operator]
        if callable(formula):
            return from_function(formula, lambda name: self._parameter(name, local))
        raise InputError(f"expected a number or a formula, not {quoted(formula)}")

    def _build(self, syntax: Syntax, local: Names) -> Node:
        self._spend()
        self._depth += 1
        try:
            limits.require_at_most(self._depth, limits.EXPRESSION_DEPTH, "levels of nesting in formulas")
            if syntax.kind == "number":
                return constant(float(syntax.text))
            if syntax.kind == "name":
                return self.lookup(syntax.text, local)
            if syntax.kind == "call":
                return self._call(syntax, local)
            return _combine(syntax, [self._build(arg, local) for arg in syntax.args])
        finally:
            self._depth -= 1

    def _call(self, syntax: Syntax, local: Names) -> Node:
        if syntax.text in self._tables:
            table = self._tables[syntax.text]
            if len(syntax.args) != (count := len(table.axes)):
                raise InputError(f"{syntax.text} takes {count} argument{'s' * (count > 1)}, not {len(syntax.args)}")
            return value_of(table, [self._build(arg, local) for arg in syntax.args])
        name = _SYNONYMS.get(syntax.text.lower(), syntax.text.lower())
        if name not in _ARGUMENT_COUNTS:
            if any(syntax.text in names for names in (local, self._values, self._definitions, _DEFAULTS)):
                raise InputError(f"{syntax.text} is not a function; for a product write {syntax.text}*(...)")
            if name in _HINTS:
                raise InputError(f"unknown function {quoted(syntax.text)}; {_HINTS[name]}")
            raise InputError(unknown("function", syntax.text, [*self._tables, *_ARGUMENT_COUNTS]))
        fewest, most = _ARGUMENT_COUNTS[name]
        if not fewest <= len(syntax.args) <= most:
            wanted = fewest if fewest == most else f"{fewest} or {'more' if most == math.inf else most}"
            raise InputError(f"{name} takes {wanted} argument{'s' * (most > 1)}, not {len(syntax.args)}")
        if name == "sum":
            return self._sum(syntax.args, local)
        if name == "diff" and self._names_a_constant(syntax.args[1], local):
            return self._diff_by_constant(syntax, local)
        args = [self._build(arg, local) for arg in syntax.args]
        match name:
            case "min" | "max":
                return reduce(lambda a, b: apply(name, a, b), args)
            case "inf" | "sup":
                return self.optimum(name, args[0])
            case "diff":
                return self._diff(*args)
            case "generator":
                if self.generator is None:
                    raise InputError("generator(...) cannot be used here")
                return self.generator(args[0])
        return apply("^" if name == "pow" else name, *args)

    def _sum(self, args: Sequence[Syntax], local: Names) -> Node:
        term, index = args[:2]
        if index.kind != "name":
            raise InputError("write sum(term, k, first, last), where k is a name")
        first, last = (_whole_number(self._build(end, local), "each end of a sum") for end in args[2:])
        limits.require_at_most(last - first + 1, limits.SUM_TERMS, "terms in a sum")
        return total(self._build(term, {**local, index.text: constant(k)}) for k in range(first, last + 1))

    def _names_a_constant(self, syntax: Syntax, local: Names) -> bool:
        is_defined = syntax.kind == "name" and syntax.text in self._definitions and syntax.text not in local
        return is_defined and syntax.text not in self._bound and not self.lookup(syntax.text).uses & ~PARAMETER

    def _diff_by_constant(self, syntax: Syntax, local: Names) -> Node:
        """Constants are folded as they are read, so the formula is read again with this one as a variable."""
        name = syntax.args[1].text
        symbol = variable(PARAMETER, name)
        scope = self.rebound({name: symbol})
        node = scope._call(syntax, local)
        self._work = scope._work
        return substituted([node], {symbol: self.lookup(name)})[0]

    def _diff(self, node: Node, by: Node, order: Node | None = None) -> Node:
        if by.op != "variable" or by.uses == LEVEL:
            raise InputError(
                "the second argument of diff must be t, a coordinate, a control or a defined constant. "
                "To shift something that varies, such as a curve, add `shift` to it, define it as 0, and use that"
            )
        count = 1 if order is None else _whole_number(order, "the order of a derivative")
        if not 0 <= count <= limits.DERIVATIVE_ORDER:
            raise InputError(f"the order of a derivative must be from 0 to the limit of {limits.DERIVATIVE_ORDER}")
        for _ in range(count):
            self.differentiated.append(Differentiated(node, by))
            node = self.differentiate(node, by)
        return node

    def _parameter(self, name: str, local: Names) -> Node | list[Node]:
        """What a Python function's parameter stands for: `x`, unless it is a name, is all the coordinates."""
        if name == "x" and name not in self._values and name not in self._definitions:
            return [variable(SPACE, axis) for axis in range(self.dimension)]
        return self.lookup(name, local)


def _combine(syntax: Syntax, args: list[Node]) -> Node:
    if syntax.kind == "prefix":
        if syntax.text in "+-":
            return args[0] if syntax.text == "+" else -args[0]
        return apply("sqrt" if syntax.text == "√" else "not", args[0])
    if syntax.kind == "comparison":
        tests = (apply(sign, a, b) for sign, a, b in zip(syntax.signs, args, args[1:], strict=False))
        return reduce(lambda a, b: apply("and", a, b), tests)
    result = args[0]
    for sign, arg in zip(syntax.signs, args[1:], strict=True):
        result = apply(sign, result, arg)
    return result


def _whole_number(node: Node, what: str) -> int:
    if node.op != "constant" or not abs(node.value) < 2**53 or abs(node.value - round(node.value)) > 1e-9:
        raise InputError(f"{what} must be a constant whole number")
    return round(node.value)
