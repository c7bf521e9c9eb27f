"""How many time steps a level gets."""

import math
from dataclasses import dataclass

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, round_up
from hjbstop.expr.tree import TIME, is_smooth
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.clock import Clock
from hjbstop.problem.level_law import LevelLaw
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.breaks import MOST_BREAKS, time_breaks
from hjbstop.problem.survey.scales import Scales
from hjbstop.scheme.methods.options import Options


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
    if problem.is_stationary:
        dt = (
            steps.law(np.max(n), h)
            if isinstance(steps, StepLaw)
            else min(_stationary_step(each, n, h) for each in problem.regimes)
        )
        return Clock(dt, 1)
    graded = options.stepping != "explicit" and not (isinstance(steps, StepLaw) and steps.gives_dt)
    if isinstance(steps, StepLaw):
        steps = steps.steps(problem.horizon, np.max(n), h)
    steps = steps or max(
        default_steps(each, options, each.controls.values(np.max(n), h), h) for each in problem.regimes
    )
    return Clock(problem.horizon, steps, graded)


def followed_breaks(problem: Problem, options: Options) -> list[float]:
    """The jumps in time at which a march starts afresh. Explicit steps, being of first order, pass over them."""
    breaks = [] if options.stepping == "explicit" else time_breaks(problem).tolist()
    return breaks if len(breaks) <= MOST_BREAKS else []


def _stationary_step(problem: Problem, n: Level, h: float) -> float:
    s, m, r = Scales(problem, problem.controls.values(np.max(n), h)).sizes()
    size = problem.domain.size
    return float(h / size / (max((s / size) ** 2, m / (2 * size), r / 2) or 1.0))


def default_exponent(options: Options) -> float:
    """The q of the default law dt ~ h^q."""
    if options.layout != "quadratic":
        return 1.0
    return 1.5 if options.extrapolate else 2.0


def default_steps(problem: Problem, options: Options, controls: Floats, h: float) -> int:
    """dt = (d / L)^q times a time scale of the problem, for nodes d apart in a domain of size L.

    Data that swing up and down in time get at least eight steps for each swing, and more on finer meshes.
    """
    domain, exponent, scales = (
        problem.domain,
        default_exponent(options),
        Scales(problem, controls, followed_breaks(problem, options)),
    )
    cells = domain.size / (h / 2 if options.layout == "quadratic" and not domain.is_box else h)
    if options.stepping == "explicit":
        count = (
            cells
            if options.method.on_lattice
            else problem.horizon * _fastest_rate(problem, scales, exponent) * cells**exponent
        )
    else:
        count = _second_order_steps(problem, scales) * cells
        count = count if options.stepping == "bdf2" or options.extrapolate else count**2 / 2
        count = max(count, math.log2(cells) - 1)  # were it the same on two levels, their change would hide its error
    count = max(count, problem.horizon * max(8, 2 * math.sqrt(cells)) / scales.shortest_swing)
    limits.require_at_most(count, limits.STEPS, "time steps by the default law", ("time",))
    return max(round_up(count * (1 - 1e-7)), 1)


def _second_order_steps(problem: Problem, scales: Scales) -> float:
    """For each cell across the domain. A power of two, so that doubling n doubles the steps exactly."""
    horizon, size, (s, m, r) = problem.horizon, problem.domain.size, scales.sizes(where_rough=True)
    # The speed that an unbounded control takes is not known beforehand.
    is_unbounded = bool(problem.controls.unbounded)
    varies = any(field.node.uses & TIME for field in (*problem.row_fields, problem.source))
    least = 1 / 8 if varies or is_unbounded else 1 / 32
    spread = (
        s
        * math.sqrt(horizon)
        / size
        * (
            0.5
            if is_smooth(problem.terminal.node) and not (problem.obstacle or problem.impulses or problem.dates)
            else 2
        )
    )
    share = max(
        min(spread, 0.5),
        min(m * horizon / size, 2),
        min(r * horizon, 8) / 8,
        least,
        horizon / scales.shortest_swing / 8,
    )
    return float(2.0 ** round(math.log2(min(share, 1e9))))


def _fastest_rate(problem: Problem, scales: Scales, exponent: float) -> float:
    """One over the time scale of docs/method.md, in its letters."""
    horizon, size, (s, m, r) = problem.horizon, problem.domain.size, scales.sizes()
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
