"""Following a solution's control until every path has ended."""

import math
import time
from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, RunError, log
from hjbstop.base.jit import load
from hjbstop.problem.layers.clock import SAME_TIME
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.simulation.guide import Guide
from hjbstop.simulation.paths import Paths, Payoffs, joined
from hjbstop.simulation.walker import Walker
from hjbstop.solution.snapshots import Snapshots

MOST_STEPS = 100_000
_QUIET_SECONDS = 10


def repeated(start: Start, count: int) -> tuple[Floats, Ints]:
    return np.tile(start.point, (count, 1)), np.full(count, start.regime)


def follow(
    problem: Problem,
    solution: Snapshots,
    points: Floats,
    regimes: Ints,
    random: np.random.Generator,
    observe: Callable[[Paths], None] = lambda paths: None,
    t: float = 0.0,
    until: float | None = None,
) -> Payoffs:
    """From points (count, N) and regimes, which count from 0, at the time t. They end at T, or at the time `until`."""
    domain, mesh = problem.domain, solution.mesh
    count = len(points)
    value = float(solution.regimes[regimes[0]].value(points[:1], t)[0])
    if math.isinf(value):
        raise InputError(
            f"u is infinite at {problem.notation.describe(None, points[0])}, so no path from there would end"
        )
    payoffs = Payoffs(count, domain.dimension)
    guides = [Guide(problem, solution, k) for k in range(len(problem.regimes))]
    walkers = [Walker(guide, payoffs, random, value, until) for guide in guides]
    for walker in walkers:
        walker.others = walkers
    if (on_walls := ~domain.is_inside(points)).any():
        inner = mesh.points[mesh.interior]
        nearest = inner[load("scipy.spatial").KDTree(inner).query(points)[1]]
        points = points + 1e-7 * on_walls[:, None] * (nearest - points)
    passed = sum(int((date.times < t * (1 - SAME_TIME)).sum()) for date in problem.dates)
    paths = Paths(
        number=np.arange(count),
        t=np.full(count, t),
        x=points.copy(),
        regime=regimes.copy(),
        weight=np.ones(count),
        hazard=random.exponential(size=count),
        owed=np.zeros(points.shape),
        event=np.full(count, passed, np.int64),
    )
    told = time.monotonic()
    with np.errstate(all="ignore"):
        for _ in range(MOST_STEPS + 4 * sum(len(date.times) for date in problem.dates)):
            observe(paths)
            groups = {0: paths}
            if len(walkers) > 1:
                groups = {k: paths.only(paths.regime == k) for k in np.unique(paths.regime)}
            paths = joined([walkers[k].step(group) for k, group in groups.items()])
            if not (np.isfinite(payoffs.total).all() and np.isfinite(paths.x).all()):
                raise RunError("a path came to a point at which a formula is not finite")
            if not len(paths):
                return payoffs
            if time.monotonic() > told + _QUIET_SECONDS:
                told = time.monotonic()
                log.info("%s of %s paths are still under way", f"{len(paths):,}", f"{count:,}")
    raise RunError(f"{len(paths):,} of {count:,} paths have not ended after {MOST_STEPS:,} steps")
