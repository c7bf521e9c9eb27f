"""The march from t = T back to t = 0. Every problem goes through `March.layers`."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.compiled.sweep import with_margins
from hjbstop.gpu.device import current_device, on_host
from hjbstop.problem.layers.clock import Calendar, Clock
from hjbstop.problem.layers.obstacles import Obstacles
from hjbstop.scheme.integrators.integrator import Stretch
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.moves.dates import Dates
from hjbstop.scheme.moves.interventions import Interventions
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.rows.lateral import Lateral
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.time.watch import Watch

_WATCH_EVERY = 16  # steps between looks for a blow-up
_JUST_BEFORE = 1 - 1e-13  # times a date


class Layer(NamedTuple):
    """The values are overwritten by later layers, and may be on a GPU."""

    number: int
    values: Floats  # (regimes, nodes)
    policies: Sequence[Policy]  # one for each regime, if they were asked for


class Leg(NamedTuple):
    """The steps between two dates, or all of them. Several legs may share their methods."""

    methods: Sequence[Method]  # one for each regime
    clock: Clock
    first_layer: int = 0  # the number of its layer 0 on the clock of the methods


class March:
    """Through legs of time. A problem without `dates` has one.

    A date before T has two layers, one just before it and one just after. A stationary problem has the one layer 0,
    which is solved from a `guess`.
    """

    def __init__(
        self, legs: Sequence[Leg], dates: Sequence[float], options: Options, n: int, guess: Floats | None = None
    ) -> None:
        self._legs = legs
        self._times_of_dates = set(dates)
        self._options = options
        self._n = n
        self._guess = guess
        self.method = legs[0].methods[0]
        self.regimes = [method.discretisation for method in legs[0].methods]
        self.clock = Calendar.of([leg.clock for leg in legs], 0.0 in dates) if dates else self.method.clock
        self._dates = Dates(StateSpace(self.regimes, self.clock, n, curved=options.has_curved_dates))
        self.updates = self.iterations = 0

    def layers(self, wants_policy: Callable[[int], bool]) -> Iterator[Layer]:
        number = self.clock.steps
        if self._guess is None:
            old = np.array([regime.terminal() for regime in self.regimes])
            yield Layer(number, old, [])
        else:
            old = self._guess
        pair = with_margins(*old.shape), with_margins(*old.shape)
        stretch = None
        for leg in reversed(self._legs):
            is_new = stretch is None or stretch.methods is not leg.methods
            stretch = self._stretch(leg.methods) if is_new or not stretch else stretch
            if self._guess is None:
                old = self._before_its_end(leg, stretch, on_host(old))
            pair[0][:] = pair[1][:] = current_device().put(old)
            old, new = pair
            watch = Watch(stretch, old, counts_walls=self._options.stepping.is_by_axis)
            starts_on_date = leg.clock.start in self._times_of_dates
            try:
                if is_new:
                    self.integrator = integrator = self._options.integrator(stretch)
                    lateral = Lateral(self.regimes, stretch.space.clock)
                integrator.restart()
                self.iterations -= integrator.linear_solves
                for step in reversed(range(leg.clock.steps)):
                    layer = leg.first_layer + step
                    number -= 1
                    lateral.put(layer, new)
                    is_wanted = wants_policy(number) or (starts_on_date and not step and wants_policy(number - 1))
                    policies = self._policies() if is_wanted else []
                    integrator.advance(layer, old, new, policies)
                    if step % _WATCH_EVERY == 0 and self._guess is None:
                        watch(integrator, layer, new, lateral.sup_norm)
                    yield Layer(number, new, policies)
                    old, new = new, old
            except StepTooLongError as error:
                raise StepTooLongError(math.ceil(error.steps * self.clock.span / stretch.space.clock.span)) from None
            self.iterations += integrator.linear_solves
            self.updates += integrator.linear_solves if self._guess is not None else leg.clock.steps
            if starts_on_date:
                number -= 1
                yield Layer(number, self._before_its_start(leg, stretch, on_host(old), policies), policies)

    def _stretch(self, methods: Sequence[Method]) -> Stretch:
        space = StateSpace(self.regimes, methods[0].clock, self._n, is_high_order=self._options.is_high_order)
        return Stretch(methods, space, Interventions(space), self._options.linear_solver == "lu", self._options.decay)

    def _policies(self) -> list[Policy]:
        return [Policy(len(regime.mesh.points), regime.controls) for regime in self.regimes]

    def _before_its_end(self, leg: Leg, stretch: Stretch, u: Floats) -> Floats:
        """What the steps of a leg start from."""
        integrator = self._options.integrator
        if leg is self._legs[-1]:
            u = integrator.start(stretch, u)
        u = self._dates.before(leg.clock.horizon, u, smooth=integrator.smooths(stretch))
        if stretch.space.problem.impulses:  # they may come at once, and a two-step formula would take that for a speed
            stretch.interventions.intervene(leg.first_layer + leg.clock.steps - 1, u)
        return u

    def _before_its_start(self, leg: Leg, stretch: Stretch, u: Floats, policies: Sequence[Policy]) -> Floats:
        """The layer just before the date on which a leg starts, as the user sees it: not smoothed."""
        t = leg.clock.start
        u = self._dates.before(t, u, policies).copy()
        just_before = Clock(t, 1, start=t * _JUST_BEFORE)  # an obstacle may end at t
        for k, regime in enumerate(self.regimes if stretch.space.problem.obstacle else ()):
            obstacles = Obstacles(regime.problem, regime.mesh.points, regime.controls, just_before)
            obstacles.clip(0, u[k], policies[k].stops if policies else None)
        if stretch.space.problem.impulses:
            stretch.interventions.intervene(leg.first_layer, u, policies)
        return u
