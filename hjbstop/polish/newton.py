"""Improving one path by Newton's method, with the damping of Levenberg and Marquardt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.heartbeat import beat
from hjbstop.expr.compiled.routine import Routine
from hjbstop.expr.derivative import derivative
from hjbstop.expr.tree import NODAL, Node, total, variable
from hjbstop.polish import kernels
from hjbstop.polish.formulas import DURATION, FACTOR, NUMBERS, SHARE, Formulas

_FIRST_SOFTNESS = 4e-3  # it falls as the square of the intervals' length, like their own error
_BARRIER = 0.25  # of the softness
_WALLS = 16  # times the weight of the end: a path touches a corner for about this share of its time, inverted
_FADING = 2.0
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e9
_SHARES = (1.0, 0.5, 0.2, 0.05)  # of a step, which are tried in turn
_SETTLED = 1e-12  # of the costs' scale


@dataclass(frozen=True)
class Path:
    ending: int  # among those of the formulas
    ticks: Floats  # (K + 1,): s at the ends of the intervals
    rows: Floats  # (K + 1, W): the state, and the control that follows
    rest: Floats  # see `Formulas.rest`
    halvings: float = 0  # of the intervals, which set the softness
    law: Floats | None = None  # (K, m, W): see `kernels.forward`
    costates: Floats | None = None  # (K + 1, n)
    left: float = math.inf  # what further steps might still gain


class Compiled:
    """The formulas of a problem with their derivatives, as machine code."""

    def __init__(self, formulas: Formulas) -> None:
        self.formulas = formulas
        self._shared = [*NUMBERS, *formulas.rest]
        w = [*formulas.states, *formulas.controls]
        adjoints = [variable(NODAL, ("adjoint", i)) for i in range(len(formulas.states))]
        slopes = [derivative(rate, entry) for rate in formulas.rates for entry in w]
        gradient = [
            total(p * slope for p, slope in zip(adjoints, slopes[j :: len(w)], strict=True)) for j in range(len(w))
        ]
        hessian = [derivative(gradient[i], w[j]) for i in range(len(w)) for j in range(i + 1)]
        self.rates = self._routine(formulas.rates, [*w, SHARE])
        self.slopes = self._routine([*formulas.rates, *slopes], [*w, SHARE])
        self.curvature = self._routine(hessian, [*w, SHARE, *adjoints])
        self.final = cache(self._final)

    def _final(self, ending: int) -> Routine:
        """The whole cost, its gradient and its Hessian, from the last state."""
        states = self.formulas.states
        cost = self.formulas.final_cost(self.formulas.endings[ending])
        gradient = [derivative(cost, state) for state in states]
        hessian = [derivative(slope, state) for slope in gradient for state in states]
        return self._routine([cost, *gradient, *hessian], [*states, SHARE])

    def _routine(self, roots: Sequence[Node], inputs: Sequence[Node]) -> Routine:
        return Routine(roots, inputs, self._shared, 1)


@dataclass(frozen=True)
class Newton:
    """For the paths from one place."""

    compiled: Compiled
    start: float  # the time
    span: float  # the time that is left; or without a horizon, about as long as a path takes
    scale: float  # of the costs
    control_sizes: Floats

    @property
    def formulas(self) -> Formulas:
        return self.compiled.formulas

    def set_for(self, path: Path, barriers: float = 1.0, penalties: float = 1.0) -> None:
        """Give the routines this path's numbers, with the weights multiplied as told."""
        softness = _FIRST_SOFTNESS / 4**path.halvings
        fading = _FADING * self.formulas.endings[path.ending].is_never
        goal = penalties * self.scale / softness
        weights = barriers * _BARRIER * softness * self.scale, goal * _WALLS * 2**path.halvings, goal
        compiled = self.compiled
        for routine in (compiled.rates, compiled.slopes, compiled.curvature, compiled.final(path.ending)):
            routine.shared[:] = self.start, self.span, softness, fading, *weights, *path.rest

    def final(self, ending: int, row: Floats, share: float = 1.0) -> Floats:
        """The outputs of `Compiled.final`, until it is next used."""
        routine = self.compiled.final(ending)
        routine.inputs[:-1, 0] = row[: len(routine.inputs) - 1]
        routine.inputs[-1] = share
        kernels.run(routine.code)
        return routine.outputs[:, 0]

    def followed(self, path: Path, share: float = 0.0, longer: float = 0.0) -> tuple[Path, float]:
        """Under its law, with this share of Newton's step; and its cost."""
        states = self.formulas.states
        first = path.rows[0, : len(states)].copy()
        if longer:
            first[states.index(DURATION)] += longer
        law = self._blank_law(path) if path.law is None else path.law
        rows = kernels.forward(self.compiled.rates.code, path.ticks, first, path.rows, law, share, self.formulas.bounds)
        cost = self.final(path.ending, rows[-1], path.ticks[-1])[0]
        return replace(path, rows=rows), cost if math.isfinite(cost) else math.inf

    def cost(self, path: Path, penalties: float = 2.0) -> float:
        """With no barriers. A penalty is half of what the breach gains, so twice that cancels it."""
        self.set_for(path, barriers=0.0, penalties=penalties)
        return self.followed(path)[1]

    def improved(self, path: Path, steps: int) -> Path:
        self.set_for(path)
        path, cost = self.followed(path)
        damping = _LEAST_DAMPING if path.law is not None else 1.0
        for _ in range(steps if cost < math.inf else 0):
            beat()
            planned, longer, damping = self._planned(path, damping)
            is_settled = planned.left < _SETTLED * self.scale
            if damping > _MOST_DAMPING or (is_settled and damping == _LEAST_DAMPING):
                break
            for share in () if is_settled else _SHARES:
                trial, new = self.followed(planned, share, share * longer)
                if new < cost:
                    path, cost = trial, new
                    damping = max(damping * (0.1 if share == 1 else 1 / (2 * share)), _LEAST_DAMPING)
                    break
            else:
                if is_settled and planned.left == path.left:
                    break  # it is convex only with this much damping
                path = replace(path, left=planned.left)
                damping = _LEAST_DAMPING if is_settled else max(100 * damping, 1e-4)
        return self._planned(path, _LEAST_DAMPING)[0] if cost < math.inf else replace(path, left=math.inf)

    def _planned(self, path: Path, damping: float) -> tuple[Path, float, float]:
        """With Newton's step as its law; the change of the duration; and the damping that made the model convex.

        Far from an optimum the curvature of the motion misleads, so it is dropped before the damping is raised.
        """
        formulas, compiled = self.formulas, self.compiled
        states = formulas.states
        n = len(states)
        factors = path.rows[:-1, states.index(FACTOR)] if formulas.is_discounted else 1.0
        stiffness = (self.scale * factors * np.diff(path.ticks))[:, None] / self.control_sizes**2
        final = self.final(path.ending, path.rows[-1], path.ticks[-1])
        costates, law = np.empty((len(path.ticks), n)), self._blank_law(path)
        costates[-1] = final[1 : n + 1]
        codes = compiled.slopes.code, compiled.curvature.code
        while damping <= _MOST_DAMPING:
            for bends in (np.ones(n), np.eye(n)[-1]):
                hessian = final[n + 1 :].reshape(n, n).copy()
                gain = kernels.backward(
                    *codes, path.ticks, path.rows, damping * stiffness, bends, hessian, costates, law
                )
                longer = 0.0
                if gain >= 0 and formulas.endings[path.ending].is_early:
                    longer, more = self._change_of_duration(path, costates[0], hessian, damping)
                    gain += more
                if gain >= 0:
                    return replace(path, law=law, costates=costates, left=gain), longer, damping
            damping = max(10 * damping, 1e-6)
        return replace(path, left=math.inf), 0.0, damping

    def _change_of_duration(self, path: Path, slopes: Floats, hessian: Floats, damping: float) -> tuple[float, float]:
        """With its gain. It stays within the horizon, and changes by at most a half."""
        index = self.formulas.states.index(DURATION)
        duration = path.rows[0, index]
        pivot = abs(hessian[index, index]) + damping * self.scale / self.span**2
        room = math.inf if self.formulas.problem.is_stationary else self.span - duration
        change = float(np.clip(-slopes[index] / pivot, -duration / 2, min(duration / 2, 0.8 * room)))
        return change, -change * slopes[index] / 2

    def _blank_law(self, path: Path) -> Floats:
        return np.zeros((len(path.ticks) - 1, len(self.control_sizes), path.rows.shape[1]))
