"""A stage of a time integrator at one node, with the best controls:

    out = WEIGHT H(u) + FIRST first + SECOND second,    or at a node with Dirichlet data    out = data - IS_CHANGE u.

On request it also writes the rows of 1 - IMPLICIT A_k for each axis, the policy, and what is amiss.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hjbstop.expr.compiled.grid_translation import Cell, Update
from hjbstop.expr.tree import SHARED, ZERO, Node, apply, substituted, variable
from hjbstop.problem.controls.compiled.line import HELD
from hjbstop.problem.controls.compiled.plan import Control, Plan, list_of, plan_of, start_of
from hjbstop.problem.controls.objective import Objective
from hjbstop.scheme.box.axis import U
from hjbstop.scheme.box.formulas import BoxFormulas
from hjbstop.scheme.box.listing import Lists
from hjbstop.scheme.box.tables import tabulated

WEIGHT, FIRST, SECOND, IS_CHANGE, IMPLICIT, POLICY, TROUBLE = (
    variable(SHARED, name) for name in ("weight", "first", "second", "is change", "implicit", "policy", "trouble")
)
# What can be amiss at a node, after a search's own statuses. A control that is held has RUNAWAY plus its column.
NOT_FINITE, FORBIDDEN, RUNAWAY = 3.0, 4.0, 5.0
BANDS = "behind", "own", "ahead"

Controls = Lists | tuple[Control, ...]  # the latter if any is continuous


class Peaks(NamedTuple):
    """Over the unknowns."""

    trouble: float
    source: float
    rate: float  # of all that the integrator takes explicitly


@lru_cache(maxsize=256)
def stage_update(
    formulas: BoxFormulas, periodic: tuple[bool, ...], controls: Controls, is_split: bool, has_push: bool
) -> Update:
    """With `has_push`, the array `push` is added to H."""
    rate = formulas.explicit_rate(is_split)
    bands = {
        f"{band} {axis}": weight
        for axis, line in enumerate(formulas.lines)
        if line and is_split
        for band, weight in zip(BANDS, line, strict=True)
    }
    wanted = [formulas.is_fixed, formulas.hamiltonian, formulas.objective.violation, formulas.source, rate]
    plan, best, (is_fixed, hamiltonian, violation, source, rate, *weights) = _at_the_best(
        formulas.objective, [*wanted, *bands.values()], len(periodic), controls
    )

    def if_unknown(value: Node, instead: Node = ZERO) -> Node:
        return apply("where", is_fixed, instead, value)

    trouble = apply("where", apply("<", apply("abs", hamiltonian), math.inf), 0, NOT_FINITE)
    trouble = apply("where", apply(">", violation, 0), FORBIDDEN, trouble)
    for leaf, status in zip(plan.status, best[len(plan.best) :], strict=True):
        if status is not ZERO:
            trouble = apply("max", trouble, apply("where", apply(">=", status, HELD), RUNAWAY + leaf.value[1], status))
    speed = hamiltonian + Cell("push").node if has_push else hamiltonian
    out = WEIGHT * speed + FIRST * Cell("first").node + SECOND * Cell("second").node
    stores = [("out", if_unknown(out, Cell("data").node - IS_CHANGE * U))]
    policy = []
    if isinstance(controls, Lists):
        choice = ZERO
        for k, place in enumerate(best[: len(plan.best)]):
            choice = choice * list_of(k)[1] + place
        policy.append(("choice", choice))
    else:
        stores += [(f"control {k}", value) for k, value in enumerate(best[: len(plan.best)])]
    rows = tuple(
        (name, name.startswith("own") - if_unknown(IMPLICIT * weight))
        for name, weight in zip(bands, weights, strict=True)
    )
    peaks = tuple(map(if_unknown, (trouble, apply("abs", source), rate)))
    optional = (IMPLICIT, rows), (POLICY, tuple(policy)), (TROUBLE, (("trouble", if_unknown(trouble)),))
    arguments = ("u", "first", "second", "data", "out"), (WEIGHT, FIRST, SECOND, IMPLICIT)
    return Update(periodic, _count(controls), tuple(stores), optional, peaks, *arguments)


@lru_cache(maxsize=256)
def rate_update(rate: Node, is_fixed: Node, periodic: tuple[bool, ...], lists: Lists) -> Update:
    """Its peak is the largest `rate` of any control at any unknown."""
    _, _, (largest, is_fixed) = _at_the_best(Objective(-rate), [rate, is_fixed], len(periodic), lists)
    return Update(periodic, _count(lists), (), peaks=(apply("where", is_fixed, 0, largest),))


@lru_cache(maxsize=256)
def steepness_update(formulas: BoxFormulas, periodic: tuple[bool, ...]) -> Update:
    """Its peaks are |u| and the steepness along each axis that needs it."""
    peaks = tabulated([apply("abs", U), *(own for own, _, _ in formulas.steepness)], len(periodic), None)
    return Update(periodic, 0, (), peaks=tuple(peaks), arrays=("u",))


def _count(controls: Controls) -> int:
    return len(controls.are_answers) if isinstance(controls, Lists) else 0


def _at_the_best(
    objective: Objective, wanted: Sequence[Node], dimension: int, controls: Controls
) -> tuple[Plan, list[Node], list[Node]]:
    """The plan of the search; the best controls and then their statuses; and what is `wanted` at them."""
    lists = controls if isinstance(controls, Lists) else None
    cost, violation, *wanted = tabulated([*objective, *wanted], dimension, lists)
    if isinstance(controls, Lists):
        controls = tuple(Control(k, None, answers, False) for k, answers in enumerate(controls.are_answers))
    plan = plan_of(Objective(cost, violation), controls)
    starts = {start_of(own.column): ZERO if lists else Cell(f"control {own.column}").node for own in controls}
    best = substituted([*plan.best.values(), *plan.status.values()], starts)
    return plan, best, substituted(wanted, dict(zip(plan.best, best, strict=False)))
