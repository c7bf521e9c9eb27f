"""The layers of a problem with regimes, moves or data that jump in time: stretch by stretch between its dates."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hjbstop.base.arrays import Floats, round_up
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import ZERO
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.clock import Calendar, Clock
from hjbstop.problem.obstacles import Obstacles
from hjbstop.problem.problem import Problem
from hjbstop.scheme.methods.implicit_lattice import BackwardEulerLattice
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.moves.coupled import Coupled
from hjbstop.scheme.moves.dates import before_dates
from hjbstop.scheme.moves.mover import Stage
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method, Policy, StepTooLongError
from hjbstop.scheme.time.march import Layer, watch
from hjbstop.scheme.time.step_law import followed_breaks


class MovingCourse:
    """As `Course`. A date before T has two layers, one just before it and one just after."""

    def __init__(
        self, discretisation: Discretisation, options: Options, n: Level, nominal: Clock, least_steps: int
    ) -> None:
        self._problem, mesh, self._options = discretisation.problem, discretisation.mesh, options
        self.discretisations = [
            Discretisation(regime, mesh, regime.controls.values(np.max(n), mesh.h)) for regime in self._problem.regimes
        ]
        self._stage, self._dates = (
            Stage(self.discretisations, nominal, int(np.max(n))),
            _dates(self._problem, followed_breaks(self._problem, options)),
        )
        self._stretches = [
            self._methods(clock, math.ceil(least_steps * clock.span / nominal.span))
            for clock in _stretches(nominal, self._dates)
        ]
        self.method, clocks = self._stretches[0][0], [methods[0].clock for methods in self._stretches]
        self.clock = Calendar.of(clocks, 0.0 in self._dates) if self._dates else self.method.clock
        self.updates = sum(clock.steps for clock in clocks)

    def _methods(self, nominal: Clock, least_steps: int) -> list[Method]:
        """One for each regime, all with the same steps."""
        methods = [self._options.build(regime, nominal, least_steps) for regime in self.discretisations]
        steps = max(method.clock.steps for method in methods)
        return methods if all(method.clock.steps == steps for method in methods) else self._methods(nominal, steps)

    def _policies(self, wanted: bool = True) -> list[Policy]:
        return [Policy(len(regime.mesh.points), regime.controls) for regime in self.discretisations if wanted]

    def layers(self, wants_policy: Callable[[int], bool]) -> Iterator[Sequence[Layer]]:
        steps = self._stationary() if self._problem.is_stationary else self._march(wants_policy)
        for number, u, policies in steps:
            yield [Layer(number, values, policies[k] if policies else None) for k, values in enumerate(u)]

    def _stationary(self) -> Iterator[tuple[int, Floats, list[Policy]]]:
        methods, policies = self._stretches[0], self._policies()
        _require_an_end(self._problem, methods)
        u = np.zeros((len(methods), len(self.method.discretisation.mesh.points)))
        self.updates = Coupled(methods, self._stage).stationary(u, policies)
        yield 0, u, policies

    def _march(self, wants_policy: Callable[[int], bool]) -> Iterator[tuple[int, Floats, list[Policy]]]:
        horizon, number = self._problem.horizon, self.clock.steps
        old = np.array(
            [each.problem.terminal(horizon, each.mesh.points, each.controls)[0] for each in self.discretisations]
        )
        yield number, old, []
        smooth = isinstance(self.method, BackwardEulerLattice)
        dated = self._stage._replace(curved=self._options.stepping == "bdf2")
        for k, method in enumerate(self._stretches[-1]):
            old[k] = method.start(old[k]) if isinstance(method, BackwardEulerLattice) else old[k]
        while self._stretches:
            methods = self._stretches.pop()  # and with it go its rows
            clock = methods[0].clock
            coupled = Coupled(methods, self._stage._replace(clock=clock))
            old = before_dates(dated, clock.horizon, old, smooth=smooth)
            if self._problem.impulses:  # they may come at once, and a two-step formula would take that for a speed
                coupled.close(clock.steps - 1, old)
            step, new, is_dated = coupled.stepper(), old.copy(), clock.start in self._dates
            for layer in reversed(range(clock.steps)):
                number -= 1
                policies = self._policies(wants_policy(number) or (is_dated and not layer))
                try:
                    step(layer, old, new, policies)
                except StepTooLongError as error:
                    raise StepTooLongError(math.ceil(error.steps * horizon / clock.span)) from None
                watch(methods[0], layer, new, np.inf)
                yield number, new, policies
                old, new = new, old
            if is_dated:
                number, shown = number - 1, before_dates(dated, clock.start, old, policies)
                shown = self._within_obstacles_before(clock.start, shown, policies)
                if self._problem.impulses:
                    coupled.close(0, shown, policies)
                yield number, shown, policies

    def _within_obstacles_before(self, t: float, u: Floats, policies: list[Policy]) -> Floats:
        """An obstacle may end at t."""
        u, just_before = u.copy(), Clock(t, 1, start=t * (1 - 1e-13))
        for regime, values, policy in zip(self.discretisations, u, policies, strict=True):
            Obstacles(regime.problem, regime.mesh.points, regime.controls, just_before).clip(0, values, policy.stops)
        return u


def _dates(problem: Problem, breaks: list[float]) -> list[float]:
    """All before T, with those that differ by rounding as the latest. A break is a date on which nothing happens."""
    for regime in problem.regimes:
        for own, first in zip(regime.dates, problem.dates, strict=True):
            if not np.array_equal(own.times, first.times):
                raise InputError("a date must be the same in every regime", (*own.move.key, "at"))
    if not (problem.dates or breaks):
        return []
    times, slack = np.unique(np.concatenate([breaks, *(date.times for date in problem.dates)])), 1e-9 * problem.horizon
    times = np.where(times > slack, times, 0.0)
    return [float(t) for t in times[(np.diff(times, append=np.inf) > slack) & (times < problem.horizon - slack)]]


def _stretches(nominal: Clock, dates: list[float]) -> list[Clock]:
    """Each gets its share of the steps, and more with every level however short it is."""
    if not any(dates):
        return [nominal]
    least = math.ceil(max(math.sqrt(nominal.steps), nominal.steps / (len(dates) + 1)) / 2)
    return [
        replace(
            nominal, start=start, horizon=end, steps=max(round_up(nominal.steps * (end - start) / nominal.span), least)
        )
        for start, end in pairwise([0.0, *filter(None, dates), nominal.horizon])
    ]


def _require_an_end(problem: Problem, methods: Sequence[Method]) -> None:
    """The solver of one regime takes a jump for a way out, so it cannot see these faults."""
    key = ("coefficients", "discount")
    if any(method.shift > 0 for method in methods):
        raise InputError("a stationary problem with regimes or moves cannot have a negative discount", key)
    is_closed = all(
        regime.discount.node is ZERO and not any(edge.type in ("dirichlet", "robin") for edge in regime.edges)
        for regime in problem.regimes
    )
    if is_closed and not problem.obstacle:
        cause = "there is no way out, and no positive discount"
        raise InputError(f"the stationary problem has no unique bounded solution: {cause}", key)
