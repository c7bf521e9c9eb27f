"""The part of the equation that the controls optimise, as text that a solution keeps, and as machine code."""

import json
import math
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.base.forks import held_over_forks
from hjbstop.base.pointers import address_of
from hjbstop.expr.compiled.routine import Routine
from hjbstop.expr.compiled.translation import can_compile
from hjbstop.expr.tree import CONTROL, NODAL, SPACE, TIME, Node, in_order, substituted, total, variable
from hjbstop.problem.controls.compiled.line import HELD
from hjbstop.problem.controls.compiled.optimiser import MOST_OPERATIONS
from hjbstop.problem.controls.compiled.plan import (
    CAUTION,
    PHASE,
    TOLERANCE,
    Control,
    list_of,
    listed_values,
    plan_of,
    start_of,
)
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.edges import of_type
from hjbstop.problem.problem import Problem
from hjbstop.solution.snapshots import Snapshots

AT_ONCE = 2**15  # points
_LOSS = 1e-10  # of a search, as a share of the cost's variation
_TURNS = 20
_WORK = 100  # multiplications for a point, roughly
_one_at_a_time = held_over_forks(threading.Lock())

Derivative = tuple[int, ...]  # the axes along which u is differentiated


def written(regime: Problem) -> str:
    """As JSON; or nothing, if u at one point does not tell the best controls there, or formulas do not."""
    given = regime.arguments
    is_a_product = isinstance(given.controls, Mapping) or len(regime.notation.controls) == 1
    if not (given.controls and is_a_product) or any(jump.uses_controls for jump in regime.jumps):
        return ""
    source = regime.reaction.value if regime.reaction else regime.source
    fields = {"sigma": [entry for row in regime.sigma for entry in row], "drift": regime.drift}
    fields |= {"discount": [regime.discount], "source": [source]}
    keys = {key: getattr(given, key) for key, own in fields.items() if any(each.node.uses & CONTROL for each in own)}
    constrained = np.flatnonzero(of_type(regime.edges, "constrained")).tolist()
    try:
        whole = {"controls": given.controls, "optimize": given.optimize, **keys, "constrained": constrained}
        return json.dumps(whole, default=lambda value: np.asarray(value, float).tolist()) if keys else ""
    except TypeError:
        return ""


class Bracket(NamedTuple):
    """Read back from the snapshots of a regime."""

    problem: Problem
    constrained: list[int]  # parts of the boundary
    derivatives: list[Derivative]  # that it uses
    optimum: "Optimum"


def bracket_of(snapshots: Snapshots) -> Bracket | None:
    if not snapshots.bracket:
        return None
    keys = json.loads(snapshots.bracket)
    constrained = keys.pop("constrained")
    try:
        problem = _problem_of(snapshots, keys)
    except InputError:  # a name stood for a Python function, which is not kept
        return None
    leaves = {own: variable(NODAL, own) for own in _all_derivatives(problem.domain.dimension)}
    objective = Objective(problem.players.sign * _hamiltonian(problem, leaves))
    varying = total(part.cost for part in objective.parts())
    if not can_compile([varying], most=MOST_OPERATIONS):
        return None
    used = set(in_order([varying]))
    leaves = {own: leaf for own, leaf in leaves.items() if leaf in used}
    sample = problem.controls.values(np.max(snapshots.n), snapshots.mesh.h)
    return Bracket(problem, constrained, list(leaves), Optimum(problem, varying, list(leaves.values()), sample))


def _problem_of(snapshots: Snapshots, keys: dict[str, Any]) -> Problem:
    domain, names = snapshots.mesh.domain, snapshots.notation.coordinates
    return Problem(
        domain,  # type: ignore[arg-type]
        snapshots.horizon,
        terminal=0 if snapshots.horizon < math.inf else None,
        boundary=None if domain.periodic.all() else {"type": "neumann"},
        coordinates=names,
        define=snapshots.definitions,
        tables=snapshots.tables,
        start=snapshots.start,
        **keys,
    )


def _all_derivatives(dimension: int) -> list[Derivative]:
    axes = range(dimension)
    return [(), *((k,) for k in axes), *((k, m) for k in axes for m in axes[k:])]


def _hamiltonian(problem: Problem, leaves: dict[Derivative, Node]) -> Node:
    terms = [problem.source_at(leaves[()]), -problem.discount.node * leaves[()]]
    for own, leaf in leaves.items():
        if len(own) == 1:
            terms.append(problem.drift[own[0]].node * leaf)
        elif own:
            pairs = zip(*(problem.sigma[k] for k in own), strict=True)
            terms.append(total(a.node * b.node for a, b in pairs) * (leaf * (0.5 if own[0] == own[1] else 1.0)))
    return total(terms)


class Optimum:
    """The best controls at any points, for given derivatives of u."""

    def __init__(self, problem: Problem, cost: Node, leaves: list[Node], sample: Floats) -> None:
        intervals = problem.controls.searched()
        listed = [k for k in range(sample.shape[1]) if k not in intervals]
        lists = {k: listed_values(sample, k) for k in listed}
        controls = tuple(
            Control(k, intervals.get(k), k in problem.players.answers, False) for k in range(sample.shape[1])
        )
        plan = plan_of(Objective(cost), controls)
        self._turns = _TURNS if plan.takes_turns else 1
        starts = [start_of(k) for k in range(len(controls))]
        best = [plan.best[control.leaf] for control in controls]
        (least,) = substituted([cost], plan.best)
        axes = [variable(SPACE, k) for k in range(problem.domain.dimension)]
        inputs = [*starts, *leaves, *axes, variable(TIME)]
        self._lists = lists
        settings = {PHASE: 0.0, CAUTION: 0.0, TOLERANCE: _LOSS}
        for k, values in lists.items():
            settings |= zip(list_of(k), (address_of(values), len(values)), strict=True)
        self._routine = Routine([*best, least, *plan.status.values()], inputs, list(settings), AT_ONCE)
        self._routine.shared[:] = list(settings.values())

    def __call__(self, starts: Floats, derivatives: Floats, points: Floats, times: Floats) -> Floats:
        """From starts (C, m) and derivatives (K, m) to controls (C, m); NaN where there is no optimum."""
        count, size = starts.shape
        with _one_at_a_time:
            inputs, outputs = self._routine.inputs[:, :size], self._routine.outputs[:, :size]
            inputs[:count] = starts
            inputs[count : count + len(derivatives)] = derivatives
            inputs[count + len(derivatives) : -1] = points.T
            inputs[-1] = times
            for _ in range(self._turns):
                self._routine.run(_WORK, size)
                inputs[:count] = outputs[:count]
            is_found = np.isfinite(outputs[count]) & (outputs[count + 1 :].max(axis=0) < HELD)
            return np.where(is_found, outputs[:count], np.nan)
