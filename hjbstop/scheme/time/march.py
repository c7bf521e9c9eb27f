"""The march from t = T back to t = 0. Every problem goes through `March.layers`."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.problem.clock import Calendar, Clock
from hjbstop.scheme.integrators.integrator import Integrator, Stretch
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.moves.dates import before_dates
from hjbstop.scheme.moves.interventions import Interventions
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.rows.policy import Policy

_WATCH_EVERY = 16  # steps between looks for a blow-up
_BLOW_UP = 4  # times the bound that the exact solution obeys
_UNBOUNDED = 1e6  # times that bound, where a flux or a drift across a free edge adds to u
_LARGEST_EXPONENT = 700  # exp overflows a little above it
_JUST_BEFORE = 1 - 1e-13  # times a date


class Layer(NamedTuple):
    """The values are overwritten by later layers."""

    number: int
    values: Floats  # (regimes, nodes)
    policies: Sequence[Policy]  # one for each regime, if they were asked for


class March:
    """Through stretches of time, each with a method for each regime. A problem without `dates` has one stretch.

    A date before T has two layers, one just before it and one just after. A stationary problem has the one layer 0,
    which is solved from a `guess`.
    """

    def __init__(
        self,
        stretches: Sequence[Sequence[Method]],
        dates: Sequence[float],
        options: Options,
        n: int,
        guess: Floats | None = None,
    ) -> None:
        self._stretches = stretches
        self._dates = dates
        self._options = options
        self._n = n
        self._guess = guess
        self.method = stretches[0][0]
        self.regimes = [method.discretisation for method in stretches[0]]
        self.clocks = [methods[0].clock for methods in stretches]
        self.clock = Calendar.of(self.clocks, 0.0 in dates) if dates else self.method.clock
        self.updates = 0

    def layers(self, wants_policy: Callable[[int], bool]) -> Iterator[Layer]:
        number = self.clock.steps
        if self._guess is None:
            old = np.array([regime.terminal() for regime in self.regimes])
            yield Layer(number, old, [])
        else:
            old = self._guess
        for methods in reversed(self._stretches):
            stretch = self._stretch(methods)
            clock = stretch.space.clock
            if self._guess is None:
                old = self._before_its_end(stretch, old)
            new = old.copy()
            start_norm = float(abs(old).max())
            lateral = [(regime.fixed, regime.lateral_data(clock)) for regime in self.regimes]
            starts_on_date = clock.start in self._dates
            try:
                integrator = self._options.integrator(stretch)
                for layer in reversed(range(clock.steps)):
                    number -= 1
                    for regime, (fixed, data) in enumerate(lateral):
                        if len(fixed):
                            new[regime][fixed] = data.at(layer)
                    policies = self._policies() if wants_policy(number) or (starts_on_date and not layer) else []
                    integrator.advance(layer, old, new, policies)
                    if layer % _WATCH_EVERY == 0 and self._guess is None:
                        data_norm = start_norm + max(data.sup_norm for _, data in lateral)
                        _watch(stretch, integrator, layer, new, data_norm)
                    yield Layer(number, new, policies)
                    old, new = new, old
            except StepTooLongError as error:
                raise StepTooLongError(math.ceil(error.steps * self.clock.span / clock.span)) from None
            self.updates += integrator.updates
            if starts_on_date:
                number -= 1
                yield Layer(number, self._before_its_start(stretch, old, policies), policies)

    def _stretch(self, methods: Sequence[Method]) -> Stretch:
        space = StateSpace(self.regimes, methods[0].clock, self._n)
        return Stretch(methods, space, Interventions(space), self._options.linear_solver == "lu")

    def _policies(self) -> list[Policy]:
        return [Policy(len(regime.mesh.points), regime.controls) for regime in self.regimes]

    def _before_its_end(self, stretch: Stretch, u: Floats) -> Floats:
        """What the steps of a stretch start from."""
        if stretch.methods is self._stretches[-1]:
            u = self._options.integrator.start(stretch, u)
        space = stretch.space._replace(curved=self._options.stepping == "bdf2")
        u = before_dates(space, space.clock.horizon, u, smooth=self._options.integrator.smooths_start)
        if space.problem.impulses:  # they may come at once, and a two-step formula would take that for a speed
            stretch.interventions.intervene(space.clock.steps - 1, u)
        return u

    def _before_its_start(self, stretch: Stretch, u: Floats, policies: Sequence[Policy]) -> Floats:
        """The layer just before the date on which a stretch starts, as the user sees it: not smoothed."""
        space = stretch.space._replace(curved=self._options.stepping == "bdf2")
        t = space.clock.start
        u = before_dates(space, t, u, policies).copy()
        just_before = space._replace(clock=Clock(t, 1, start=t * _JUST_BEFORE), curved=False)
        Interventions(just_before).stop(0, u, policies)  # an obstacle may end at t
        if space.problem.impulses:
            stretch.interventions.intervene(0, u, policies)
        return u


def _watch(stretch: Stretch, integrator: Integrator, layer: int, u: Floats, data_norm: float) -> None:
    """The solution is at most exp(shift (T - t)) times the size of its data; stop a run that is far above that."""
    clock = stretch.space.clock
    t = clock.time(layer)
    largest = float(max(u.max(), -u.min()))
    if not math.isfinite(largest):
        raise RunError(f"the solution blew up: it is no longer finite at t = {t:g}")
    shift = max(method.shift for method in stretch.methods)
    growth = math.exp(min(shift * (clock.horizon - t), _LARGEST_EXPONENT))
    bound = growth * (data_norm + stretch.interventions.sup_norm + integrator.sup_norm)
    problem = stretch.space.problem
    if problem.impulses:  # a chain of them may gain any amount; one without end is refused where it is made
        return
    if not all(regime.has_dirichlet_edges_only for regime in problem.regimes):
        bound *= _UNBOUNDED
    if largest > _BLOW_UP * bound:
        raise RunError(
            f"the solution blew up: max |u| is {largest:.3g} at t = {t:g}, and the data bound it by {bound:.3g}. "
            "Try a monotone method: `stopped` with `interpolation: linear`, or `lattice`"
        )
