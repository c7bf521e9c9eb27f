"""How many time steps a level gets."""

import math
from dataclasses import dataclass

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, round_up
from hjbstop.expr.tree import TIME, is_smooth
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.level_law import LevelLaw
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.problem.survey.scales import Scales, scales_of
from hjbstop.scheme.methods.options import Options

_STEPS_IN_A_SWING = 8  # at least, of data that go up and down in time
_SAMPLING_NOISE = 1e-7  # of a count: it must not round up a whole number
# Steps of second order for each cell, chosen so that the errors in time and in space are alike on the benchmarks.
_FOR_KINKS = 2.0  # times the spread of the noise over the horizon, as a share of the domain
_FOR_SMOOTH_DATA = 0.5
_LEAST = 1 / 32
_LEAST_IF_UNKNOWN = 1 / 8


@dataclass(frozen=True)
class StepLaw:
    """The user's law: for the number of steps, or for dt."""

    law: LevelLaw
    gives_dt: bool

    def unrounded(self, horizon: float, n: float, h: float) -> float:
        return horizon / self.law(n, h) if self.gives_dt else self.law(n, h)

    def steps(self, horizon: float, n: float, h: float) -> int:
        count = self.unrounded(horizon, n, h)
        limits.require_at_most(count, limits.STEPS, "time steps", self.law.key)
        return max(round_up(count), 1)


def nominal_clock(problem: Problem, options: Options, n: Level, h: float, steps: int | StepLaw | None) -> Clock:
    """The layers that the user's count or law gives, or the default law. A stationary problem has one step."""
    finest = np.max(n)
    if problem.is_stationary and isinstance(steps, StepLaw):
        return Clock(steps.law(finest, h), 1)
    if problem.is_stationary:
        return Clock(min(_stationary_step(regime, n, h) for regime in problem.regimes), 1)
    has_own_dt = isinstance(steps, StepLaw) and steps.gives_dt
    if isinstance(steps, StepLaw):
        steps = steps.steps(problem.horizon, finest, h)
    if steps is None and options.step_share:
        steps = round_up(options.step_share * finest)
    if steps is None:
        steps = max(default_steps(regime, options, regime.controls.values(finest, h), h) for regime in problem.regimes)
    return Clock(problem.horizon, steps, graded=not (options.stepping.is_explicit or has_own_dt))


def followed_breaks(problem: Problem, options: Options) -> list[float]:
    """The jumps in time at which a march starts afresh. Explicit steps, being of first order, pass over them."""
    return [] if options.has_plain_steps else time_breaks(problem).tolist()


def _stationary_step(problem: Problem, n: Level, h: float) -> float:
    s, m, r = scales_of(problem, problem.controls.values(np.max(n), h)).sizes()
    size = problem.domain.size
    return float(h / size / (max((s / size) ** 2, m / (2 * size), r / 2) or 1.0))


def default_exponent(options: Options) -> float:
    """The q of the default law dt ~ h^q."""
    if options.layout != "quadratic":
        return 1.0
    return 1.5 if options.extrapolate else 2.0


def default_steps(problem: Problem, options: Options, controls: Floats, h: float) -> int:
    """dt = (d / L)^q times a time scale of the problem, for nodes d apart in a domain of size L."""
    domain = problem.domain
    scales = scales_of(problem, controls, followed_breaks(problem, options))
    has_midpoints = options.layout == "quadratic" and not domain.is_box
    cells = domain.size / (h / 2 if has_midpoints else h)
    if not options.stepping.is_explicit:
        count = _second_order_steps(problem, scales) * cells
        if not (options.stepping.order > 1 or options.extrapolate):
            count = count**2 / 2  # steps of first order, for the same error
        # Were it the same on two levels, their change would hide its error.
        count = max(count, options.least_step_share * cells or math.log2(cells) - 1)
    elif options.is_high_order:
        count = _LEAST_IF_UNKNOWN * cells  # the integrator adds what it needs to be stable
    elif options.method.on_lattice:
        count = cells  # the method adds what it needs to be monotone
    else:
        exponent = default_exponent(options)
        count = problem.horizon * _fastest_rate(problem, scales, exponent) * cells**exponent

    count = max(count, _for_swings(problem, scales, cells))
    limits.require_at_most(count, limits.STEPS, "time steps by the default law", ("time",))
    return max(round_up(count * (1 - _SAMPLING_NOISE)), 1)


def steps_for_swings(problem: Problem, n: int) -> float:
    """The fewest implicit steps that follow data which go up and down in time."""
    breaks = time_breaks(problem).tolist()
    controls = problem.controls.a_few(64, problem.domain.size)
    return max(_for_swings(regime, scales_of(regime, controls, breaks), n) for regime in problem.regimes)


def _for_swings(problem: Problem, scales: Scales, cells: float) -> float:
    return problem.horizon * max(_STEPS_IN_A_SWING, 2 * math.sqrt(cells)) / scales.shortest_swing


def _second_order_steps(problem: Problem, scales: Scales) -> float:
    """For each cell across the domain. A power of two, so that doubling n doubles the steps exactly.

    Each term says how far the solution changes within the horizon. Its cap is where it has spread over the whole
    domain, crossed it twice or decayed, so that more time asks for no more steps.
    """
    horizon = problem.horizon
    size = problem.domain.size
    noise, drift, discount = scales.sizes(where_rough=True)
    has_kinks = not is_smooth(problem.terminal.node) or bool(problem.obstacle or problem.impulses or problem.dates)
    spread = noise * math.sqrt(horizon) / size * (_FOR_KINKS if has_kinks else _FOR_SMOOTH_DATA)
    # The speed that an unbounded control takes is not known beforehand, nor what t does to the data.
    varies = any(field.node.uses & TIME for field in (*problem.row_fields, problem.source))
    least = _LEAST_IF_UNKNOWN if varies or problem.controls.unbounded else _LEAST
    share = max(
        min(spread, 0.5),
        min(drift * horizon / size, 2),
        min(discount * horizon / 8, 1),
        horizon / scales.shortest_swing / _STEPS_IN_A_SWING,
        least,
    )
    return float(2.0 ** round(math.log2(min(share, 1e9))))


def _fastest_rate(problem: Problem, scales: Scales, exponent: float) -> float:
    """One over the time scale of docs/method.md, in its letters."""
    horizon = problem.horizon
    size = problem.domain.size
    s, m, r = scales.sizes()
    # The error of linear interpolation jumps about with where branches land, so the steady error of the time step
    # is left to dominate. Quadratic interpolation can afford shorter branches.
    s *= 1 if exponent == 1 else 2
    least = max((s / size) ** 2, m / (4 * size), r / 4, 1 / (64 * horizon))
    if exponent == 2:
        return float(least)
    # Kinks in the data spread to the width s sqrt(T); a law of first order must resolve that too.
    rate = max(1 / (4 * horizon), s / (size * math.sqrt(horizon)))
    if exponent == 1 and not problem.source.node.uses & TIME:
        # Each step adds about h^2 / 6 to the variance, so a kink affords few for each cell that it spreads or moves.
        s, m, _ = scales.sizes(where_rough=True)
        rate = min(rate, max(s / (0.6 * math.sqrt(horizon)), m) / size)
    return float(max(least, rate))
