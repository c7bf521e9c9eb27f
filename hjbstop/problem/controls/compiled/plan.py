"""The best controls as trees, in which each control has a search of its own.

Controls that share no term of the cost are searched apart. Those that do are nested, min over a of (min over b), which
is sound at any kink and is what a game means. Where that would take too long, they take turns instead.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.native import Least, Native, closure
from hjbstop.expr.tree import CONTROL, NODAL, ONE, SHARED, ZERO, Node, apply, constant, substituted, variable
from hjbstop.problem.controls.compiled.line import ALONE, FAR, HELD, REACH, by_search
from hjbstop.problem.controls.compiled.quadratic import candidates
from hjbstop.problem.controls.interval import Interval
from hjbstop.problem.controls.objective import Objective

TOLERANCE = variable(SHARED, "tolerance")
PHASE = variable(SHARED, "phase of the scan")  # between 0 and 1; or 0, for no scan
CAUTION = variable(SHARED, "caution")  # 1 if cautious controls are held to their reach
_MOST_NESTED = 2  # searches; each takes about ten evaluations, and fifty in a scan
_FINEST = 1e-14
_LONGEST_STRIDE = 1000.0  # times the joint move of a turn


def start_of(column: int) -> Node:
    """The control with which the last search ended."""
    return variable(NODAL, f"start {column}")


def list_of(column: int) -> tuple[Node, Node]:
    """The address of a listed control's values, and their count."""
    return variable(SHARED, f"list {column}"), variable(SHARED, f"length {column}")


def listed_values(sample: Floats, column: int) -> Floats:
    """What `list_of` points to: the control's different values in a sample (A, C), in the order in which they come."""
    return np.array(list(dict.fromkeys(sample[:, column].tolist())))


class Control(NamedTuple):
    column: int
    interval: Interval | None  # None if it is listed
    is_answer: bool  # of the inner player, who makes the cost greatest
    is_cautious: bool

    @property
    def leaf(self) -> Node:
        return variable(CONTROL, self.column)


class Plan(NamedTuple):
    best: dict[Node, Node]  # for the leaf of each control
    status: dict[Node, Node]
    takes_turns: bool  # so it must be repeated until the controls stand still
    searches: int  # how many controls have no closed form


@lru_cache(maxsize=512)  # the same on every level, and one for each regime
def plan_of(objective: Objective, controls: tuple[Control, ...]) -> Plan:
    planner = _Planner(controls)
    for part in objective.parts():
        planner.add(part, [control for control in controls if control.column in part.columns])
    return Plan(planner.best, planner.status, planner.takes_turns, planner.searches)


class _Planner:
    def __init__(self, controls: Sequence[Control]) -> None:
        self.best = {control.leaf: start_of(control.column) for control in controls}
        self.status = {control.leaf: ZERO for control in controls}
        self.takes_turns = False
        self.searches = 0

    def add(self, part: Objective, controls: list[Control]) -> None:
        formulas = {control: candidates(part, control.leaf) for control in controls if control.interval}
        # From the outside in: the outer player first; and of each player, a control with a closed form last.
        order = sorted(controls, key=lambda c: (c.is_answer, c.interval is not None, formulas.get(c) is not None))
        closed_form = formulas.get(order[-1])
        searched = [control for control in order[: -1 if closed_form is not None else None] if control.interval]
        self.searches += len(searched)
        in_turns = [control for control in order[:-1] if control.interval and not control.is_answer]
        if len(searched) <= _MOST_NESTED or len(in_turns) < 2:
            in_turns = []
        nested = [control for control in order if control not in in_turns]
        cost = part.penalised
        found: list[tuple[Control, list[Node]]] = []
        for depth, control in reversed(list(enumerate(nested))):
            # An outer search would chase the errors of an inner one that was no finer.
            is_inner = bool(in_turns) or any(outer.interval for outer in nested[:depth])
            tolerance = apply("max", TOLERANCE * apply("sqrt", TOLERANCE), _FINEST) if is_inner else TOLERANCE
            sign = -1.0 if control.is_answer else 1.0
            place, least, status = _least(sign * cost, control, None if found else closed_form, tolerance)
            found.insert(0, (control, [place, status]))
            cost = sign * least
        if in_turns:
            self._take_turns(cost, in_turns)
        for control, results in found:
            self.best[control.leaf], self.status[control.leaf] = substituted(results, self.best)

    def _take_turns(self, cost: Node, controls: list[Control]) -> None:
        """Each control in turn, and then all along their joint move, which follows a narrow valley (Powell 1964)."""
        self.takes_turns = True
        for control in controls:
            results = _least(cost, control, None, TOLERANCE)
            self.best[control.leaf], _, self.status[control.leaf] = substituted(results, self.best)
        stride = Control(-1, Interval(0.0, _LONGEST_STRIDE), is_answer=False, is_cautious=False)
        moved = {}
        for control in controls:
            here = self.best[control.leaf]
            assert control.interval
            is_free = apply("<", self.status[control.leaf], 2) * (not control.interval.periodic)
            farther = here + stride.leaf * is_free * (here - start_of(control.column))
            moved[control.leaf] = apply("min", apply("max", farther, control.interval.first), control.interval.last)
        body, parameters = closure(substituted([cost], moved)[0], stride.leaf)
        settings = ZERO, constant(_LONGEST_STRIDE), ONE, ZERO, ZERO, apply("sqrt", TOLERANCE), ZERO
        length = Native(by_search, 3, body=body).of(*settings, *parameters)[0]
        self.best |= zip(moved, substituted(list(moved.values()), {stride.leaf: length}), strict=True)


def _least(cost: Node, control: Control, closed_form: list[Node] | None, tolerance: Node) -> list[Node]:
    """The best value of the control, its cost and its status, as trees of the other controls."""
    interval = control.interval
    caution = CAUTION if control.is_cautious else ZERO
    if interval and closed_form is not None:
        return _among(closed_form, cost, control, caution)
    body, parameters = closure(cost, control.leaf)
    if interval is None:
        return [*Least(body).of(*list_of(control.column), parameters), constant(ALONE)]
    settings = constant(interval.first), constant(interval.last), start_of(control.column), caution
    return Native(by_search, 3, body=body).of(*settings, constant(interval.periodic), tolerance, PHASE, *parameters)


def _among(closed_form: list[Node], cost: Node, control: Control, caution: Node) -> list[Node]:
    """As `by_search`, if any optimum is one of these or an end. It has no branch, so it can be vectorised."""
    assert control.interval
    low, high = control.interval.first, control.interval.last
    start = start_of(control.column)

    def cost_at(x: Node) -> Node:
        (own,) = substituted([cost], {control.leaf: x})
        return apply("where", apply("<", apply("abs", own), math.inf), own, math.inf)

    def better(best: list[Node], x: Node) -> list[Node]:
        is_allowed = apply("and", apply("<=", low, x), apply("<=", x, high))
        own = apply("where", is_allowed, cost_at(x), math.inf)
        return _either(apply("<", own, best[1]), [x, own], best)

    best = [start, cost_at(start)]  # a tie keeps it
    ends = constant(max(low, -2 * FAR)), constant(min(high, 2 * FAR))
    for x in dict.fromkeys([*closed_form, *[ZERO] * (low < 0 < high), *ends]):
        best = better(best, x)
    if control.interval.is_bounded:
        return [*best, constant(ALONE)]

    origin = min(max(0.0, low), high)
    is_above = apply(">", best[0], origin)
    distance = apply("abs", best[0] - origin)
    reach = REACH * apply("max", apply("abs", start - origin), 1)
    is_far = apply(">", distance, apply("where", caution, apply("min", reach, FAR), FAR))
    is_held = apply("and", is_far, apply("where", is_above, high == math.inf, low == -math.inf))
    side = apply("where", is_above, reach, -reach)
    held = [origin + side, cost_at(origin + side)]
    # Far out, both sides may be as good as each other to the last digit.
    held = _either(apply(">", distance, FAR), better(held, origin - side), held)
    return _either(is_held, [*held, constant(HELD)], [*best, constant(ALONE)])


def _either(condition: Node, yes: Sequence[Node], no: Sequence[Node]) -> list[Node]:
    return [apply("where", condition, *pair) for pair in zip(yes, no, strict=True)]
