"""Putting the march of a level together: its regimes, its stretches, their steps, and any first guess."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.clock import Clock
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.walled import walled
from hjbstop.scheme.methods.options import Options, make_options
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.time.extrapolation import ExtrapolatedMarch
from hjbstop.scheme.time.march import March
from hjbstop.scheme.time.step_law import followed_breaks
from hjbstop.scheme.time.stretches import cutting_times, stretch_clocks

_FEW_CELLS = 24  # across a mesh that is solved from no guess at all
# On a line with no free boundary, setting a mesh up costs more than a few rounds.
_FEW_CELLS_ON_A_LINE = 100
_COARSER_ON_A_LINE = 48


def schedule(
    first: Discretisation, nominal: Clock, options: Options, n: Level, least_steps: int = 0
) -> March | ExtrapolatedMarch:
    """From what `discretise` gives for the first regime. The march has at least `least_steps` in all."""
    problem = first.problem
    mesh = first.mesh
    finest = int(np.max(n))
    others = [Discretisation(regime, mesh, regime.controls.values(finest, mesh.h)) for regime in problem.regimes[1:]]
    regimes = [first, *others]
    dates = cutting_times(problem, followed_breaks(problem, options))
    stretches, halved_stretches = [], []
    for clock in stretch_clocks(nominal, dates):
        least = math.ceil(least_steps * clock.span / nominal.span)
        if options.extrapolate:
            halved = replace(clock, steps=2 * clock.steps)
            least = math.ceil(_methods(regimes, options, halved, 2 * least)[0].clock.steps / 2)
        stretches.append(methods := _methods(regimes, options, clock, least))
        if options.extrapolate:
            halved_stretches.append(_methods(regimes, options, halved, 2 * methods[0].clock.steps))
    march = March(stretches, dates, options, finest, _guess(first, options, n) if problem.is_stationary else None)
    return ExtrapolatedMarch(march, March(halved_stretches, dates, options, finest)) if halved_stretches else march


def _methods(regimes: Sequence[Discretisation], options: Options, nominal: Clock, least_steps: int) -> list[Method]:
    """One for each regime, all with the steps of the one that needs most."""
    methods = [options.build(regime, nominal, least_steps) for regime in regimes]
    steps = max(method.clock.steps for method in methods)
    for method in methods:
        method.take_steps(steps)
    return methods


def _guess(first: Discretisation, options: Options, n: Level) -> Floats:
    """The solution on a coarser mesh: policy iteration moves a front or a free boundary by one cell a round.

    The coarsest starts from the solution within walls, if it has free edges; and that one from zero.
    """
    problem = first.problem
    mesh = first.mesh
    dimension = mesh.domain.dimension
    is_linear = len(first.controls) == 1 and not (problem.obstacle or problem.has_choices)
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
            return values if tried is options else np.array([own.interpolate(each, mesh.points) for each in values])
    return np.zeros((len(problem.regimes), len(mesh.points)))


def _solved(problem: Problem, options: Options, n: Level) -> tuple[Mesh, Floats]:
    """A stationary problem. Where its value is infinite, the nearest finite one stands for it."""
    first, nominal = discretise(problem, options, n, None)
    (layer,) = schedule(first, nominal, options, n).layers(lambda _: False)
    finite = layer.values[np.isfinite(layer.values)]
    return first.mesh, np.clip(layer.values, finite.min(), finite.max())
