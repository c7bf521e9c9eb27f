"""Explicit steps that evaluate the Hamiltonian: of third order for high-order transport, and Euler's on a box."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.compiled.sweep import with_margins
from hjbstop.problem.layers.clock import Calendar, Clock
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.motion import has_correlated_noise
from hjbstop.scheme.box.operator import Blend, BoxOperator, fastest_rate, stage_cost
from hjbstop.scheme.box.reach import has_the_same_differences, lack_on_a_gpu, what_it_lacks
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.integrators.integrator import Integrator, NodeCost, Stretch
from hjbstop.scheme.lattice.method import LatticeMethod, on_lattices
from hjbstop.scheme.moves.impulses import Impulses
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.rows.lateral import Lateral
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.rows.policy import Policy

# The longest step, times the largest rate of leaving a node. The limits of linear stability are 1.25 for noise, 1.43
# for fifth-order differences and 1.62 for third-order ones.
COURANT = 1.2
_MARGIN = 1.2  # on the steps that a layer has asked for, since later ones may be faster still
_JUST_BEFORE = 1e-9  # of a step: data that jump at the end of a stretch must be read on its own side
# For each stage: the half steps after the new layer at which it reads, and at which its result holds; and the share of
# the old layer in that result.
_STAGES = (2, 0, 0.0), (0, 1, 3 / 4), (1, 0, 1 / 3)


class RungeKutta(Integrator):
    """Three Euler steps and their averages (Shu and Osher, J. Comput. Phys. 77, 1988); then obstacles and impulses.

    u1 = u + dt H(u),    u2 = 3/4 u + 1/4 (u1 + dt H(u1)),    new = 1/3 u + 2/3 (u2 + dt H(u2)).
    """

    keeps_all_rows = False
    stages: ClassVar[Sequence[tuple[int, int, float]]] = _STAGES
    courant: ClassVar[float] = COURANT

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(stretch)
        space = stretch.space._replace(clock=_with_half_steps(stretch.space.clock))
        methods = [method.on_clock(space.clock) for method in on_lattices(stretch.methods)]
        self._dt = stretch.space.clock.dt
        needs_no_rows = has_the_same_differences(space.problem, methods[0].lattice)
        self._stages = _ByOperator(methods, space) if needs_no_rows else _ByRows(methods, space, stretch)
        self._lateral = Lateral(space.regimes, space.clock)
        self._between = with_margins(len(methods), len(space.mesh.points))

    @classmethod
    def fewest_steps(cls, method: Method) -> int:
        """Where rows are not needed, they are not built to count the steps either."""
        assert isinstance(method, LatticeMethod)
        if has_the_same_differences(method.discretisation.problem, method.lattice):
            return method.steps_for(fastest_rate(method) / cls.courant)
        return math.ceil(method.monotone_steps() / cls.courant)

    @classmethod
    def node_cost(cls, problem: Problem) -> NodeCost | None:
        if what_it_lacks(problem) or has_correlated_noise(problem):
            return None
        arrays, seconds = stage_cost(problem)
        return NodeCost(arrays + 1, len(cls.stages) * seconds)

    @classmethod
    def lack_on_a_gpu(cls, problem: Problem) -> str | None:
        return "correlated noise in explicit steps" if has_correlated_noise(problem) else lack_on_a_gpu(problem)

    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        u = old
        for (reads, holds, kept), out in zip(self.stages, (new, self._between, new), strict=False):
            wanted = policies if kept == self.stages[-1][-1] else ()
            self._stages.advance(2 * layer + reads, self._dt, u, old, kept, out, wanted)
            if self._dt * self._stages.fastest > self.courant * (1 + 1e-8):
                raise StepTooLongError(
                    self._stretch.methods[0].steps_for(_MARGIN * self._stages.fastest / self.courant)
                )
            self._lateral.put(2 * layer + holds, out)
            u = out
        self._stretch.interventions.intervene(layer, new, policies)
        self._stretch.interventions.record(layer, policies)

    @property
    def sup_norm(self) -> float:
        return self._stages.sup_norm


class ForwardEuler(RungeKutta):
    """new = u + dt H(u), which is monotone. Unlike `Explicit` it builds no rows, so it needs the operator on a box."""

    stages = ((0, 0, 0.0),)
    courant = 1.0


def _with_half_steps(clock: Clock) -> Clock:
    times = np.linspace(clock.start, clock.horizon, 2 * clock.steps + 1)
    times[-1] -= _JUST_BEFORE * clock.dt
    return Calendar(clock.horizon, 2 * clock.steps, start=clock.start, times=times)


class _ByOperator:
    def __init__(self, methods: Sequence[LatticeMethod], space: StateSpace) -> None:
        self._operator = BoxOperator(methods, space)
        self._clock = space.clock

    def advance(
        self, layer: int, dt: float, u: Floats, start: Floats, kept: float, out: Floats, policies: Sequence[Policy]
    ) -> None:
        blend = Blend((1 - kept) * dt, u, 1 - kept, start, kept)
        self._operator(layer, self._clock.time(layer), u, blend, u, out, policies=policies)
        self.fastest = self._operator.fastest

    @property
    def sup_norm(self) -> float:
        return self._clock.horizon * self._operator.largest_source


class _ByRows:
    """From the rows of implicit steps. A cut cell can make its node's rate of leaving as large as it likes.

    Such a node moves at w + (H(u) - w) / (dt rate), where w is its speed in the step before. That is stable, and its
    error is of second order.
    """

    def __init__(self, methods: Sequence[LatticeMethod], space: StateSpace, stretch: Stretch) -> None:
        no_impulses = [Impulses(space, regime, ()) for regime in range(len(methods))]  # they come after the step
        self._hamiltonian = Hamiltonian(methods, space, no_impulses, stretch.space.clock.dt)
        states = self._hamiltonian.states
        self._may_be_cut = np.concatenate([method.may_be_cut() for method in methods])[states]
        self._speed: Floats | None = None

    def advance(
        self, layer: int, dt: float, u: Floats, start: Floats, kept: float, out: Floats, policies: Sequence[Policy]
    ) -> None:
        hamiltonian = self._hamiltonian
        states = hamiltonian.states
        for correction, own in zip(hamiltonian.corrections, u, strict=True):
            correction.reset(layer, own)
        hamiltonian.search(layer, u, may_scan=not kept, must_scan=False)
        hamiltonian.require_sound(layer)
        system = hamiltonian.system(layer, u, with_obstacles=False)
        speed, control = hamiltonian.best(system, u)
        rate = system.choices.diagonal[np.arange(len(states)), control]
        self.fastest = float(rate.max(initial=0.0, where=~self._may_be_cut))

        is_stiff = dt * rate > COURANT
        if self._speed is None:
            self._speed = speed.clip(speed.min(initial=0, where=~is_stiff), speed.max(initial=0, where=~is_stiff))
        speed = np.where(is_stiff, self._speed + (speed - self._speed) / (dt * rate), speed)
        before = start.reshape(-1)[states]
        out.reshape(-1)[states] = after = kept * before + (1 - kept) * (u.reshape(-1)[states] + dt * speed)
        if kept == _STAGES[-1][-1]:
            self._speed = (after - before) / dt
        if policies:
            hamiltonian.record(layer, system, u, control, policies)

    @property
    def sup_norm(self) -> float:
        return self._hamiltonian.sup_norm
