"""Putting the march of a level together: its regimes, its legs, their steps, and any first guess."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, product

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.layers.clock import Calendar, Clock
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.walled import walled, with_steeper_mirrors
from hjbstop.scheme.methods.options import Options, make_options
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.time.extrapolation import ExtrapolatedMarch
from hjbstop.scheme.time.legs import cutting_times, leg_clocks
from hjbstop.scheme.time.march import Leg, March
from hjbstop.scheme.time.step_law import followed_breaks

_FEW_CELLS = 24  # across a mesh that is solved from no guess at all
# On a line with no free boundary, setting a mesh up costs more than a few rounds.
_FEW_CELLS_ON_A_LINE = 100
_COARSER_ON_A_LINE = 48


def schedule(
    first: Discretisation, nominal: Clock, options: Options, n: Level, least_steps: int = 0, guess: Floats | None = None
) -> March | ExtrapolatedMarch:
    """From what `discretise` gives for the first regime. The march has at least `least_steps` in all."""
    problem = first.problem
    mesh = first.mesh
    finest = int(np.max(n))
    others = [
        replace(first, problem=regime, controls=regime.controls.values(finest, mesh.h))
        for regime in problem.regimes[1:]
    ]
    regimes = [first, *others]
    dates = cutting_times(problem, [*followed_breaks(problem, options), *options.instants])
    if options.extrapolate:
        return _extrapolated(regimes, nominal, options, finest, dates, least_steps)
    refinement = finest / options.unit if options.unit else None
    if dates and options.integrator.takes_any_steps:
        legs = _sharing_methods(_methods(regimes, options, nominal, least_steps), dates, refinement)
    else:
        clocks = leg_clocks(nominal, dates)
        legs = [_leg(regimes, options, clock, math.ceil(least_steps * clock.span / nominal.span)) for clock in clocks]
    if not problem.is_stationary:
        return March(legs, dates, options, finest)
    fits = guess is not None and guess.shape[1] == len(mesh.points) and np.isfinite(guess).all()
    return March(legs, dates, options, finest, guess if fits else _guess(first, options, n))


def _extrapolated(
    regimes: Sequence[Discretisation], nominal: Clock, options: Options, n: int, dates: list[float], least_steps: int
) -> ExtrapolatedMarch:
    coarse = []
    fine = []
    for clock in leg_clocks(nominal, dates):
        halved = replace(clock, steps=2 * clock.steps)
        least = 2 * math.ceil(least_steps * clock.span / nominal.span)
        coarse.append(_leg(regimes, options, clock, math.ceil(_leg(regimes, options, halved, least).clock.steps / 2)))
        fine.append(_leg(regimes, options, halved, 2 * coarse[-1].clock.steps))
    return ExtrapolatedMarch(March(coarse, dates, options, n), March(fine, dates, options, n))


def _sharing_methods(methods: list[Method], dates: list[float], refinement: float | None) -> list[Leg]:
    """One set of rows, and one solver, then serve between all dates."""
    clocks = leg_clocks(methods[0].clock, dates, refinement)
    calendar = Calendar.of(clocks, 0.0 in dates)
    methods = [method.on_clock(calendar) for method in methods]
    firsts = accumulate((clock.steps + 1 for clock in clocks), initial=int(0.0 in dates))
    return [Leg(methods, clock, first) for clock, first in zip(clocks, firsts, strict=False)]


def _leg(regimes: Sequence[Discretisation], options: Options, nominal: Clock, least_steps: int) -> Leg:
    methods = _methods(regimes, options, nominal, least_steps)
    return Leg(methods, methods[0].clock)


def _methods(regimes: Sequence[Discretisation], options: Options, nominal: Clock, least_steps: int) -> list[Method]:
    """One for each regime, all with the steps of the one that needs most."""
    methods = [options.build(regime, nominal, least_steps) for regime in regimes]
    steps = max(method.clock.steps for method in methods)
    return [method.with_steps(steps) for method in methods]


def _guess(first: Discretisation, options: Options, n: Level) -> Floats:
    """The solution on a coarser mesh: policy iteration moves a front or a free boundary by one cell a round.

    The coarsest starts from the solution within walls, if it has free edges; and that one from a constant.
    """
    problem = first.problem
    mesh = first.mesh
    options = replace(options, is_high_order=False, sharpness=0)  # the correction starts from the upwind solution
    dimension = mesh.domain.dimension
    is_linear = len(first.controls) == 1 and not (problem.obstacle or problem.has_choices or problem.has_reaction)
    is_plain_line = dimension == 1 and not (problem.obstacle or problem.impulses)
    few_cells = _FEW_CELLS_ON_A_LINE if is_plain_line else _FEW_CELLS
    # An interpolated layer is flat between its nodes, and there an unbounded noise would run away.
    if not (is_linear or problem.unbounded_noises) and 1 / mesh.relative_h > few_cells and np.max(n) > 1:
        shrink = np.clip(1 / mesh.relative_h / _FEW_CELLS, 2, _COARSER_ON_A_LINE) if is_plain_line else 2
        coarser = tuple(math.ceil(k / shrink) for k in n) if isinstance(n, tuple) else math.ceil(n / shrink)
        with suppress(InputError, RunError):  # this level will say so, if it is at fault too
            coarse, values = _solved(problem, options, coarser)
            return np.array([coarse.interpolate(each, mesh.points) for each in values])
    # Long branches would reach a mirror from far inside, and a player could gain by that.
    on_lattice = [make_options(problem, "lattice")] if not options.method.on_lattice and dimension <= 3 else []
    for within_walls, tried in product([] if is_linear else walled(problem), [*on_lattice, options]):
        with suppress(InputError):
            own, values = _solved(within_walls, tried, n)
            if steeper := with_steeper_mirrors(problem, within_walls, float(np.ptp(values))):
                with suppress(InputError, RunError):
                    own, values = _solved(steeper, tried, n)
            return values if tried is options else np.array([own.interpolate(each, mesh.points) for each in values])
    return np.array([np.full(len(mesh.points), _first_value(own, first)) for own in problem.regimes])


def _first_value(regime: Problem, first: Discretisation) -> float:
    """Zero; or for a source that uses u, the worst Dirichlet datum, from which Newton's method only has to improve.

    A datum of 0 is passed over, since u = 0 is often a trivial solution.
    """
    if not regime.reaction:
        return 0.0
    own = replace(first, problem=regime)
    data = own.lateral_data(Clock(1.0, 1)).at(0) if len(own.fixed) else np.zeros(0)
    return float(max([regime.reaction.typical, *data[data != 0]], key=lambda value: regime.players.sign * value))


def _solved(problem: Problem, options: Options, n: Level) -> tuple[Mesh, Floats]:
    """A stationary problem. Where its value is infinite, the nearest finite one stands for it."""
    first, nominal = discretise(problem, options, n, None)
    (layer,) = schedule(first, nominal, options, n).layers(lambda _: False)
    finite = layer.values[np.isfinite(layer.values)]
    return first.mesh, np.clip(layer.values, finite.min(), finite.max())
