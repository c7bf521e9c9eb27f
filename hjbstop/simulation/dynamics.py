"""The coefficients along the paths."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.compiled.routine import Routine
from hjbstop.expr.compiled.translation import can_compile
from hjbstop.expr.tree import CONTROL, SPACE, TIME, variable
from hjbstop.simulation.guide import Advice, Guide

_WORK = 10  # multiplications for each field, roughly


class Local(NamedTuple):
    """At m paths, and NaN where a formula is not finite."""

    sigma: Floats  # (N, p, m)
    rates: Floats  # (N + 2, m): the drift, the discount and the source
    jumps: Floats  # (J, m): the rate of each


class Dynamics:
    """Of one regime, for at most `count` paths at a time. All fields are compiled together, if they can be."""

    def __init__(self, guide: Guide, count: int) -> None:
        self._guide = guide
        problem = guide.problem
        self._dimension = dimension = problem.domain.dimension
        self._noises = dimension * len(problem.sigma[0])
        self._fields = [*problem.row_fields, problem.row_source, *(jump.rate for jump in problem.jumps)]
        roots = [field.node for field in self._fields]
        controls = [variable(CONTROL, k) for k in range(len(problem.notation.controls))]
        inputs = [variable(TIME), *(variable(SPACE, k) for k in range(dimension)), *controls]
        self._routine = Routine(roots, inputs, [], count) if can_compile(roots) else None

    def __call__(self, t: Floats, x: Floats, advice: Advice) -> Local:
        sigma, rates, jumps = np.split(self._values(t, x, advice), [self._noises, self._noises + self._dimension + 2])
        if reaction := self._guide.problem.reaction:
            # Linearised at the computed u, so that its error hardly shows, and a path of an infinite horizon ends.
            u = self._guide.value(t, x)
            source, slope = (each[0] for each in reaction.evaluate(t, x, advice.controls[None], u))
            rates = np.vstack([rates[:-2], rates[-2] - slope, source - slope * u])
        return Local(sigma.reshape(self._dimension, -1, len(t)), rates, jumps)

    def _values(self, t: Floats, x: Floats, advice: Advice) -> Floats:
        if self._routine is None:
            return np.array([self._guide.read(field, t, x, advice) for field in self._fields])
        self._routine.inputs[:, : len(t)] = np.vstack([t, x.T, advice.controls.T])
        self._routine.run(_WORK * len(self._fields), len(t))
        values = self._routine.outputs[:, : len(t)]
        return np.where(np.isfinite(values), values, np.nan)
