"""How many time steps a level gets."""

import math
from dataclasses import dataclass

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, round_up
from hjbstop.expr.tree import TIME
from hjbstop.problem.level_law import LevelLaw
from hjbstop.problem.problem import Problem
from hjbstop.problem.scales import Scales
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


def default_exponent(options: Options) -> float:
    """The q of the default law dt ~ h^q."""
    if options.layout != "quadratic":
        return 1.0
    return 1.5 if options.extrapolate else 2.0


def default_steps(problem: Problem, options: Options, controls: Floats, h: float) -> int:
    """dt = (d / L)^q times a time scale of the problem, for nodes d apart in a domain of size L.

    Data that swing up and down in time get at least eight steps for each swing, and more on finer meshes.
    """
    domain, exponent, scales = problem.domain, default_exponent(options), Scales(problem, controls)
    cells = domain.size / (h / 2 if options.layout == "quadratic" and not domain.is_box else h)
    rate = 1 / problem.horizon if options.method.on_lattice else _fastest_rate(problem, scales, exponent)
    count = problem.horizon * max(rate * cells**exponent, max(8, 2 * math.sqrt(cells)) / scales.shortest_swing)
    limits.require_at_most(count, limits.STEPS, "time steps by the default law", ("time",))
    return max(round_up(count * (1 - 1e-7)), 1)


def _fastest_rate(problem: Problem, scales: Scales, exponent: float) -> float:
    """One over the time scale of docs/spec.md, in its letters."""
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
