"""Derivatives of a solution by constants, from further solutions on the same level.

A step of h^2 to one side is of second order, and costs one solve. It will not do if the constant moves a kink, a wall
or a date, since the error of a level changes as those pass the nodes. Then the step is h, to both sides. A free
boundary that stands still makes that error jump about by h^2, so there a step of h^(2/3) is the best.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import product

import numpy as np

from hjbstop.answers.probes.probe import has_resting_free_boundary
from hjbstop.answers.variation import DomainOf, value_of, varied
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.operations import TESTS
from hjbstop.expr.tree import TIME, in_order, is_smooth
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.solution.quantities import nodal_jet
from hjbstop.solution.snapshots import Snapshots

_ONE_SIDED = 0.25  # times h^2 times the constant
_CENTRAL = 0.5  # times h times the constant
_SHORTEST = 1e-7  # of the constant: a shorter step to one side would be lost in rounding
_SHORTENING = 8  # of a step that leads to a problem which cannot be posed
_MOST_SHORTENINGS = 3
_STENCILS = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}  # by the order: the weight of each step

Stencil = dict[float, float]  # the weight of each change of a constant


class Sensitivities:
    """Of the solution `base` of `problem`. `solve` does for another problem what was done for this one."""

    def __init__(
        self,
        problem: Problem,
        base: Snapshots,
        domain_of: DomainOf,
        solve: Callable[[Problem], Snapshots],
        h: float,
        is_smooth_scheme: bool,
    ) -> None:
        self._problem = problem
        self._base = base
        self._domain_of = domain_of
        self._solve = solve
        self._h = h
        self._is_smooth_scheme = is_smooth_scheme
        self._problems: dict[frozenset[tuple[str, float]], Problem] = {}
        self._solved = {frozenset[tuple[str, float]](): base}

    def __call__(self, by: tuple[str, ...], subjects: int) -> Floats:
        """Shape (regimes, subjects, L, nodes), where the subjects are u and then the controls."""
        orders = Counter(name for name in by if name != "t")
        stencils = [self._stencil(name, order, is_alone=orders.total() == 1) for name, order in orders.items()]
        in_time = ("t",) * ("t" in by)
        terms = [
            (
                math.prod(weight for _, weight in steps),
                self._read(dict(zip(orders, (step for step, _ in steps), strict=True)), in_time, subjects),
            )
            for steps in product(*(stencil.items() for stencil in stencils))
        ]
        found = np.asarray(sum(weight * values for weight, values in terms))
        if orders.total() == 1:  # next to a wall that moves, only one side is known
            base = self._read({}, in_time, subjects)
            for weight, values in terms:
                found = np.where(np.isnan(found), 2 * weight * (values - base), found)
        return found

    def _stencil(self, name: str, order: int, is_alone: bool) -> Stencil:
        value = value_of(self._problem, name)
        size = abs(value) or 1.0
        short = -math.copysign(_ONE_SIDED * self._h**2 * size, value or -1.0)  # toward 0, away from a limit such as 1
        one_sided = {short: 1 / short, 0.0: -1 / short}
        rests = has_resting_free_boundary(self._problem)
        may_be_one_sided = is_alone and self._is_smooth_scheme and not rests and abs(short) > _SHORTEST * size
        if may_be_one_sided and not _moves_features(self._problem, self._varied({name: short})):
            return one_sided
        step = _CENTRAL * size * (self._h ** (2 / 3) / 2 if rests else self._h)
        for shortenings in range(_MOST_SHORTENINGS + 1):
            try:
                self._varied({name: step}), self._varied({name: -step})
                break
            except InputError:
                if shortenings == _MOST_SHORTENINGS:
                    if is_alone:
                        return one_sided
                    raise
                step /= _SHORTENING
        return {k * step: weight / step**order for k, weight in _STENCILS[order].items()}

    def _varied(self, changes: Mapping[str, float]) -> Problem:
        if (key := frozenset(changes.items())) not in self._problems:
            values = {name: value_of(self._problem, name) + change for name, change in changes.items()}
            self._problems[key] = problem = varied(self._problem, values, self._domain_of)
            _try_fields(problem, self._base)
        return self._problems[key]

    def _read(self, changes: Mapping[str, float], by: tuple[str, ...], subjects: int) -> Floats:
        """At the nodes of the base, and NaN at those outside the varied domain."""
        changes = {name: change for name, change in changes.items() if change}
        if (key := frozenset(changes.items())) not in self._solved:
            self._solved[key] = self._solve(self._varied(changes))
        solution = self._solved[key]
        values = np.array([[nodal_jet(own, subject, by) for subject in range(subjects)] for own in solution.regimes])
        points = self._base.mesh.points
        if not np.array_equal(solution.mesh.points, points):
            values = _interpolated(solution, values, points)
        return np.where((solution.times == self._base.times)[:, None], values, np.nan)


def _interpolated(solution: Snapshots, values: Floats, points: Floats) -> Floats:
    mesh = solution.mesh
    is_inside = mesh.domain.contains(points)
    moved = np.full((*values.shape[:-1], len(points)), np.nan)
    interpolate = mesh.interpolate_curved if solution.curved else mesh.interpolate
    moved[..., is_inside] = interpolate(values, points[is_inside])
    return moved


def _try_fields(problem: Problem, base: Snapshots) -> None:
    """So that a correlation past 1 is refused before it is solved for."""
    points = base.mesh.points[base.mesh.interior[:: len(base.mesh.interior) // 16 + 1]]
    controls = problem.controls.a_few(1, problem.domain.size)
    for regime in problem.regimes:
        for entry in (entry for row in regime.sigma for entry in row):
            entry(0.0, points[problem.domain.contains(points)], controls)
        for jump in regime.jumps:
            jump.rates(0.0, points[problem.domain.contains(points)], controls)


def _moves_features(problem: Problem, other: Problem) -> bool:
    if other.domain is not problem.domain and other.domain.kind != "point":
        return True
    for own, theirs in zip(problem.regimes, other.regimes, strict=True):
        times = [[each.horizon, *(t for date in each.dates for t in date.times)] for each in (own, theirs)]
        nodes = {field.node for field in _fields(own)}
        changed = [field for field in _fields(theirs) if field.node not in nodes]
        lands_elsewhere = any("to" in field.key for field in changed)
        if (
            times[0] != times[1]
            or lands_elsewhere
            or not all(is_smooth(field.node) and not _has_breaks(field) for field in changed)
        ):
            return True
    return False


def _has_breaks(field: Field) -> bool:
    return any(node.op in TESTS and node.uses & TIME for node in in_order([field.node]))


def _fields(regime: Problem) -> list[Field]:
    of_dates = [field for date in regime.dates for field in (*date.move.fields, *date.obstacle.values())]
    return [*regime.running_fields, regime.terminal, *regime.move_fields, *of_dates]
