"""Backward Euler, and the two-step backward difference formula on steps of any lengths."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.jit import kernel
from hjbstop.expr.tree import CONTROL, TIME
from hjbstop.problem.survey.motion import noisy_axes
from hjbstop.scheme.implicit.layer_solver import LayerSolver
from hjbstop.scheme.integrators.integrator import Integrator, Stretch
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.lattice.smoothing import smoothed_terminal
from hjbstop.scheme.moves.reaction import blow_up
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.rows.policy import Policy

ACCURACY = 2.0  # times (h / L)^2 times the spread of u: a bound on what the iterations of all steps leave undone
_SLIGHT_DECAY = 1e-4  # in a step: fitting the formula to less would only add rounding
_STEPS_PER_GROWTH = 4  # in the time in which a negative discount grows u by e; so the mass outweighs it in each step
_MOST_MORE_STEPS = 48  # times those of the level; a source that needs even more is taken to blow up


class BackwardEuler(Integrator):
    """(u^n - u^(n+1)) / dt = H(u^n)."""

    takes_any_steps = True
    order: ClassVar[int] = 1

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(stretch)
        problem = stretch.space.problem
        self._clock = stretch.space.clock
        accuracy = ACCURACY * stretch.space.solver_error / self._clock.steps
        self._solver = LayerSolver(stretch.hamiltonian(self._clock.dt), accuracy)
        # A second step of Euler's is needed where u may leap in the first: two steps would take that for a speed.
        may_leap = problem.controls.is_continuous or any(field.node.uses & TIME for field in problem.obstacle.values())
        self._euler_steps = math.inf if self.order == 1 else 2 if may_leap else 1
        self._most_growth = math.inf if problem.has_reaction else max(method.growth for method in stretch.methods)
        self._most_steps = _MOST_MORE_STEPS * stretch.methods[0].nominal.steps
        self._times: list[float] = []  # of up to three later layers, the nearest first
        self._past = np.zeros((len(self._solver.states), 2))  # the second and third of them
        self._known = np.empty(len(self._solver.states))

    @classmethod
    def fewest_steps(cls, method: Method) -> int:
        """If the discount has a control in it, only the march will show how fast u grows."""
        is_controlled = method.discretisation.problem.discount.node.uses & CONTROL
        return 1 if is_controlled else method.steps_for(_STEPS_PER_GROWTH * method.growth)

    @staticmethod
    def smooths(stretch: Stretch) -> bool:
        """With no noise at all, an average would only move u, by more than high-order transport errs."""
        method = stretch.methods[0]
        return any(noisy_axes(stretch.space.problem)) or not (
            isinstance(method, LatticeMethod) and method.is_high_order
        )

    def restart(self) -> None:
        self._times = []

    @classmethod
    def start(cls, stretch: Stretch, terminal: Floats) -> Floats:
        """Smoothed, and within the obstacles: a two-step formula would take a leap to one of them for a speed."""
        regimes = stretch.space.regimes
        smoothed = np.array(list(map(smoothed_terminal, regimes, terminal) if cls.smooths(stretch) else terminal))
        stretch.interventions.stop(stretch.space.clock.steps - 1, smoothed)
        return smoothed

    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        t = self._clock.time(layer)
        self._times = times = [self._clock.time(layer + 1), *self._times[:2]]
        decay = self._stretch.decay
        mass, *formula = _formula(times[0] - t, times[1] - times[0] if len(times) > self._euler_steps else None, decay)
        # The guess is the polynomial through the last layers, times the decay.
        lagrange = [
            math.exp(decay * (t - own)) * math.prod((t - other) / (own - other) for other in times if other != own)
            for own in times
        ]
        guess = (*map(float, lagrange), 0.0, 0.0)[:3]
        _shift(old.reshape(-1), self._solver.states, self._past, tuple(formula), guess, self._known, new.reshape(-1))
        self._later = layer + 1, old
        try:
            self._solver.solve(layer, mass, self._known, new, when_slow=self._require_enough_steps)
        except RunError as error:
            self._require_steps_for(self._most_growth)
            raise self._stretch.failure(layer, old, error) from None
        self.linear_solves = self._solver.iteration.rounds
        self._require_enough_steps()
        self._solver.record(layer, new, policies)
        self._stretch.interventions.stop(layer, new, policies)

    def _require_enough_steps(self) -> None:
        """For the controls that were last chosen."""
        if _STEPS_PER_GROWTH * self._most_growth * self._clock.dt > 1:
            self._require_steps_for(min(self._solver.growth, self._most_growth))

    def _require_steps_for(self, growth: float) -> None:
        """Else begin again with twice as many. It may be only the long steps that led to such controls."""
        if self._stretch.methods[0].steps_for(_STEPS_PER_GROWTH * growth) > self._clock.steps:
            if self._stretch.space.problem.has_reaction and self._clock.steps > self._most_steps:
                raise blow_up(self._stretch.space, *self._later)
            raise StepTooLongError(2 * self._clock.steps)

    @property
    def sup_norm(self) -> float:
        return self._solver.hamiltonian.sup_norm


class Bdf2(BackwardEuler):
    """((1 + 2w) / (1 + w) u^n - (1 + w) u^(n+1) + w^2 / (1 + w) u^(n+2)) / dt = H(u^n).

    w is this step over the one before. With w = 0 it is backward Euler, which makes the first step. See Hairer, Norsett
    and Wanner, Solving Ordinary Differential Equations I, chapter III.
    """

    order = 2


def _formula(dt: float, dt_before: float | None, decay: float) -> tuple[float, float, float]:
    """The weights of u^n, -u^(n+1) and -u^(n+2) in the derivative. Without `dt_before`, it is Euler's.

    With a `decay`, it is exact on 1, exp(-decay s) and s exp(-decay s), in place of 1, s and s^2. That is exponential
    fitting: Ixaru and Vanden Berghe, Exponential Fitting, 2004.
    """
    if abs(decay * dt) < _SLIGHT_DECAY:
        w = dt / dt_before if dt_before else 0.0
        return (1 + 2 * w) / (1 + w) / dt, (1 + w) / dt, -(w**2) / (1 + w) / dt
    if dt_before is None:
        mass = decay / math.expm1(decay * dt)
        return mass, mass, 0.0
    ages = np.array([dt, dt + dt_before])
    first, second = np.linalg.solve([np.expm1(decay * ages), ages * np.exp(decay * ages)], [decay, 1.0]).tolist()
    return first + second, first, second


@kernel
def _shift(
    old: Floats,
    states: Ints,
    past: Floats,
    formula: tuple[float, ...],
    lagrange: tuple[float, ...],
    known: Floats,
    guess: Floats,
) -> None:
    """`known` and the `guess` are these two blends of `old` and the layers before it; `old` then joins those."""
    for i in range(len(states)):
        state = np.uint64(states[i])
        known[i] = formula[0] * old[state] + formula[1] * past[i, 0]
        guess[state] = lagrange[0] * old[state] + lagrange[1] * past[i, 0] + lagrange[2] * past[i, 1]
        past[i, 1] = past[i, 0]
        past[i, 0] = old[state]
