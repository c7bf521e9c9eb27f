"""The stationary equilibria in which a transition starts and ends."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hjbstop.answers.answered import Answered, Setting, answer
from hjbstop.answers.calibration.solver import calibrate
from hjbstop.answers.distribution import Initial
from hjbstop.answers.equilibrium.terms import Memory, Redefined
from hjbstop.base.errors import InputError, Key, RunError
from hjbstop.base.text import unknown
from hjbstop.expr.tree import SPACE, call, variable
from hjbstop.problem.equation import ByRegime
from hjbstop.problem.problem import Problem
from hjbstop.solution.mass.means import mass_at
from hjbstop.solution.snapshots import Snapshots

_ROUGHEST = 1e-3  # of a range
ACCURACY = 2e-3  # times h^2 times each range: below a level's own error, so that it can be extrapolated


def at_rest(problem: Problem, redefined: Redefined, key: Key) -> Problem:
    """The problem for ever, with these definitions."""
    define = dict(problem.arguments.define)
    for name in set(redefined) - set(define):
        raise InputError(unknown("defined name", name, define), (*key, name))
    if not problem.is_stationary:
        define["T"] = problem.horizon
    try:
        return problem.changed(horizon=math.inf, terminal=None, dates=None, define={**define, **redefined})
    except InputError as error:
        where = ".".join(map(str, error.key))
        cause = error.cause.replace("a stationary problem may not use t", "redefine the names that bring t in")
        raise InputError(f"in that stationary equilibrium, {where} {cause}", key) from None


def equilibrium_at_rest(
    problem: Problem, redefined: Redefined, key: Key, setting: Setting, memory: Memory, needs_mass: bool
) -> Answered:
    """On the same mesh."""
    resting = at_rest(problem, redefined, key)
    own = memory.of_the_ends.setdefault(repr(redefined), Memory(memory.terms_of, memory.questions_at_rest))
    questions = memory.questions_at_rest(resting, own)
    if not (needs_mass or questions.constants or questions.settle):
        questions = replace(questions, initial=None)
    on_progress = setting.on_progress
    accuracy = max(min(setting.roughness, _ROUGHEST), ACCURACY / float(np.max(setting.n)) ** 2)
    options = setting.options.at_rest(resting)
    setting = Setting(
        options,
        setting.n,
        roughness=setting.roughness,
        on_progress=lambda _: on_progress(0.0),
        with_distribution=True,
        begins_a_march=True,
    )
    try:
        if not questions.constants:
            return answer(resting, questions, setting)
        answered, own.constants = calibrate(resting, questions, setting, own.constants, accuracy, is_exact=True)
        return answered
    except InputError as error:
        raise type(error)(f"in the stationary equilibrium, {error.cause}", key) from None
    except RunError as error:
        raise RunError(f"in the stationary equilibrium, {error}") from None


def initial_of(solution: Snapshots, t: float | None = None) -> Initial:
    return Initial(masses=(solution.mesh.points, np.array([mass_at(own, t) for own in solution.regimes])))


def terminal_of(solution: Snapshots, t: float = 0.0) -> ByRegime:
    axes = [variable(SPACE, axis) for axis in range(solution.mesh.domain.dimension)]
    return ByRegime([call(_Layer(own, t), axes) for own in solution.regimes])


@dataclass(frozen=True, eq=False)
class _Layer:
    """As a function of the coordinates."""

    snapshots: Snapshots
    t: float
    is_continuous = True

    def __call__(self, *coordinates: Any) -> Any:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        flat = self.snapshots.mesh.domain.within_bounds(points.reshape(-1, len(coordinates)))
        values = self.snapshots.value_and_control(flat, np.full(len(flat), self.t))[0]
        return values.reshape(points.shape[:-1])
