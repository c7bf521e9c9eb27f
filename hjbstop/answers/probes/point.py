"""The probe that reads u, or a formula of the solution, at one point."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hjbstop.answers.probes.layers import unresolved_layer, unresolved_switch
from hjbstop.answers.probes.probe import ErrorKind, Probe, has_resting_free_boundary
from hjbstop.answers.probes.tip import unresolved_tip
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import Node, may_jump
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.solution.quantities import evaluate_quantity
from hjbstop.solution.snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class Point(Probe):
    point: Floats
    regime: int = 1  # counting from 1
    of: Node | None = None  # None for u itself

    @property
    def formulas(self) -> list[Node]:
        return [self.of] if self.of else []

    @property
    def starts(self) -> list[Start]:
        return [Start(self.point, self.regime - 1)]

    def read(self, solution: Snapshots) -> float:
        value = self._values(solution, self.point[None])[0]
        if self.of is not None and not np.isfinite(value):
            raise InputError("the formula of a probe is not finite there", ("probes",))
        return float(value)

    def _values(self, solution: Snapshots, points: Floats) -> Floats:
        own = solution.regime(self.regime)
        if self.of is None:
            return own.value(points, self.time)
        return evaluate_quantity(self.of, own, points, np.full(len(points), self.time))

    def moved(self, offset: Floats, solution: Snapshots) -> Probe:
        point = solution.mesh.domain.within_bounds((self.point + offset)[None])
        return replace(self, point=point[0]) if np.isfinite(self._values(solution, point)[0]) else self

    def error_kind(self, problem: Problem, solution: Snapshots) -> ErrorKind:
        """The error of u jumps about as a constant moves a free boundary, so its derivative loses an order."""
        is_sensitivity = any(index.constants for index in self.jets)
        return (
            ErrorKind(is_noisy=True, snapping_order=1)
            if is_sensitivity and has_resting_free_boundary(problem)
            else ErrorKind()
        )

    def unresolved(self, problem: Problem, solution: Snapshots) -> float:
        """What a thin layer of u does to a formula of it is not known."""
        where = problem.regimes[self.regime - 1], solution.regime(self.regime), self.point, self.time
        hidden = unresolved_layer(*where)
        if self.of is None:
            return hidden + unresolved_tip(*where)
        if hidden:
            return math.inf
        if may_jump(self.of) or any(index.subject for index in self.jets):
            return unresolved_switch(lambda points: self._values(solution, points), solution.mesh, self.point)
        return 0.0


def reads_u(probe: Probe) -> bool:
    return isinstance(probe, Point) and probe.of is None
