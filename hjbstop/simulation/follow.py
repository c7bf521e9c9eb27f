"""Following a solution's control from one point until every path has ended."""

import math
import time
from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError, log
from hjbstop.problem.problem import Problem
from hjbstop.simulation.guide import Guide
from hjbstop.simulation.paths import Paths, Payoffs, joined
from hjbstop.simulation.walker import Walker
from hjbstop.solution.snapshots import Snapshots

MOST_STEPS = 100_000
_QUIET_SECONDS = 10


def follow(
    problem: Problem,
    solution: Snapshots,
    start: tuple[Floats, int],
    count: int,
    random: np.random.Generator,
    observe: Callable[[Paths], None] = lambda paths: None,
) -> Payoffs:
    """From a point and a regime, which counts from 1, at t = 0."""
    point, regime = start
    domain, mesh = problem.domain, solution.mesh
    value = float(solution.regime(regime).value(point[None], 0.0)[0])
    if math.isinf(value):
        raise InputError(f"u is infinite at {problem.notation.describe(None, point)}, so no path from there would end")
    payoffs = Payoffs(count, domain.dimension)
    guides = [Guide(problem, solution, k) for k in range(len(problem.regimes))]
    walkers = [Walker(guide, payoffs, random, value) for guide in guides]
    for walker in walkers:
        walker.others = walkers
    if not domain.is_inside(point[None])[0]:
        inner = mesh.points[mesh.interior]
        point = point + 1e-7 * (inner[np.linalg.norm(inner - point, axis=1).argmin()] - point)
    paths = Paths(
        number=np.arange(count),
        t=np.zeros(count),
        x=np.tile(point, (count, 1)),
        regime=np.full(count, regime - 1),
        weight=np.ones(count),
        hazard=random.exponential(size=count),
        owed=np.zeros((count, len(point))),
        event=np.zeros(count, np.int64),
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
