"""Formulas of a solution: of u, the best controls, their derivatives, and all that a spec defines."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple, TypeVar

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key
from hjbstop.expr.program import Program
from hjbstop.expr.scope import Formula, Scope
from hjbstop.expr.tables.continuation import outside_advice
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tokens import normal_name
from hjbstop.expr.tree import JET, SPACE, TIME, Jet, Node, jet, jets_in, variable
from hjbstop.problem.calendar_dates import in_years
from hjbstop.problem.field import Notation
from hjbstop.problem.problem import Problem
from hjbstop.solution.derivatives import space_derivatives
from hjbstop.solution.snapshots import Snapshots

HIGHEST_ORDER = 3  # in space
HIGHEST_ORDER_IN_CONSTANTS = 2


Value = TypeVar("Value", float, Floats)


class Quantity(NamedTuple):
    """A formula that is asked of a finished solution."""

    node: Node
    key: Key
    trials: Mapping[Table, Node]  # the same, if one of the tables that have no `outside` goes on in another way

    def at(self, snapshots: Snapshots, points: Floats, times: Floats) -> Floats:
        return settled([self], lambda nodes: evaluate_quantity(nodes[0], snapshots, points, times))


def quantity_scope(scope: Scope, notation: Notation, has_average: bool) -> Scope:
    """A problem's own, in which a control is the best one: a function of t and x.

    The `average` cost is kept as the rate at which u would fall with time.
    """
    orders = (0,) * scope.dimension
    scope = scope.rebound({normal_name(name): jet(Jet(orders, k)) for k, name in enumerate(notation.controls, 1)})
    if has_average and not scope.defines("average"):
        scope = scope.rebound({"average": -jet(Jet(orders, 0, ("t",)))})
    scope.optimum = _no_optimum
    return scope


def _no_optimum(op: str, node: Node) -> Node:
    raise InputError(f"{op}(...) cannot be used here, where a control stands for its best value")


def read_quantity(formula: Formula, key: Key, scope: Scope, local: dict[str, Node] | None = None) -> Node:
    node = scope.read(formula, key, TIME | SPACE | JET, local)
    for index in jets_in(node):
        in_time = index.by.count("t")
        if sum(index.orders) > HIGHEST_ORDER:
            raise InputError(f"derivatives of u go up to the order {HIGHEST_ORDER}", key)
        if in_time > (index.subject == 0):
            raise InputError("only u can be differentiated by t, and only once", key)
        if len(index.by) - in_time > HIGHEST_ORDER_IN_CONSTANTS:
            raise InputError(f"derivatives by constants go up to the order {HIGHEST_ORDER_IN_CONSTANTS}", key)
    return node


def read_saved_quantity(formula: Formula, key: Key, snapshots: Snapshots) -> Quantity:
    """With the names that one regime of a solution has kept. Here u is the solution, unless it is a coordinate."""
    notation = snapshots.notation
    scope = Scope(len(notation.coordinates))
    for k, name in enumerate(notation.coordinates if notation.has_coordinates else ()):
        scope.declare(name, variable(SPACE, k), ())
    for name, definition in snapshots.definitions.items():
        scope.declare(name, definition, key)
    for name, table in snapshots.tables.items():
        scope.declare_table(name, table, key)
    if not scope.defines("T") and np.isfinite(snapshots.horizon) and "T" not in notation.controls:
        scope.declare("T", snapshots.horizon, key)
    return _read_of_a_solution(formula, key, scope, notation, snapshots.start, snapshots.has_average)


def read_solved_quantity(formula: Formula, key: Key, regime: Problem) -> Quantity:
    """The same with all names of a problem, its Python functions among them."""
    return _read_of_a_solution(formula, key, regime.scope, regime.notation, regime.arguments.start, regime.is_average)


def _read_of_a_solution(
    formula: Formula, key: Key, scope: Scope, notation: Notation, start: datetime | None, has_average: bool
) -> Quantity:
    local = {} if "u" in notation.coordinates else {"u": scope.solution}
    formula = in_years(formula, start, key)
    scope = quantity_scope(scope, notation, has_average)
    scope.fallbacks = {}
    node = read_quantity(formula, key, scope, local)
    trials = {table: read_quantity(formula, key, other, local) for table, other in scope.with_trial_tables()}
    return Quantity(node, key, {table: other for table, other in trials.items() if other is not node})


def settled(quantities: Sequence[Quantity], evaluate: Callable[[list[Node]], Value], slack: float = 1e-9) -> Value:
    """evaluate(their nodes); unless a table's continuation would change that by more than this share."""
    value = evaluate([each.node for each in quantities])
    for table, key in {table: each.key for each in quantities for table in each.trials}.items():
        other = evaluate([each.trials.get(table, each.node) for each in quantities])
        if not np.allclose(value, other, rtol=slack, atol=0, equal_nan=True):
            raise InputError(f"this reads the table {table.name} {outside_advice(table)}", key)
    return value


def evaluate_quantity(node: Node, snapshots: Snapshots, points: Floats, times: Floats) -> Floats:
    """At points (m, N) of the domain, each at its own time."""
    jets: dict[Jet, Floats] = {}
    wanted = jets_in(node)
    for subject, by in dict.fromkeys((index.subject, index.by) for index in wanted):
        own = [index for index in wanted if (index.subject, index.by) == (subject, by)]
        layers = _as_values(snapshots, subject, by)
        if in_space := [index for index in own if any(index.orders)]:
            slopes = space_derivatives(layers, points, times, [index.orders for index in in_space])
            jets |= zip(in_space, slopes, strict=True)
        for index in set(own) - set(in_space):
            is_control = subject and not by
            values = layers.value_and_control(points, times)[0]
            jets[index] = _control(snapshots, subject - 1, points, times, values) if is_control else values
    return np.broadcast_to(Program([node])({TIME: [times], SPACE: points.T, JET: jets})[0], len(points)).copy()


def nodal_jet(snapshots: Snapshots, subject: int, by: tuple[str, ...]) -> Floats:
    """Shape (L, nodes)."""
    if not by:
        return snapshots.controls[snapshots.policy, subject - 1] if subject else snapshots.values
    if _is_zero(snapshots, by):
        return np.zeros(snapshots.values.shape)
    if not has_derivative(snapshots, subject, by):
        name = snapshots.notation.controls[subject - 1] if subject else "u"
        raise InputError(
            f"the derivative of {name} by {' and '.join(by)} was not saved; ask for it in a probe, and save again"
        )
    return np.asarray(snapshots.derivatives[by][subject])


def has_derivative(snapshots: Snapshots, subject: int, by: tuple[str, ...]) -> bool:
    return not by or _is_zero(snapshots, by) or subject < len(snapshots.derivatives.get(by, ()))


def _is_zero(snapshots: Snapshots, by: tuple[str, ...]) -> bool:
    return "t" in by and bool(np.isinf(snapshots.horizon)) and not snapshots.has_average


def _as_values(snapshots: Snapshots, subject: int, by: tuple[str, ...]) -> Snapshots:
    return replace(snapshots, values=nodal_jet(snapshots, subject, by)) if subject or by else snapshots


def _control(snapshots: Snapshots, column: int, points: Floats, times: Floats, interpolated: Floats) -> Floats:
    """It is `interpolated` only if it is continuous, and the nodes have no switch between them."""
    blended = snapshots.value_and_control(points, times)[1][:, column]
    if snapshots.continuous is None or not snapshots.continuous[column]:
        return blended
    plain = replace(_as_values(snapshots, column + 1, ()), curved=False).value_and_control(points, times)[0]
    return np.where(np.isclose(plain, blended, rtol=1e-9, atol=0), interpolated, blended)
