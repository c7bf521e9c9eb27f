"""What a level will need, worked out without building it."""

import math
from typing import NamedTuple

import numpy as np

from hjbstop.base import limits, machine
from hjbstop.base.errors import InputError, blame, log
from hjbstop.base.text import duration
from hjbstop.base.threads import thread_count
from hjbstop.expr.tree import SPACE, TIME
from hjbstop.geometry.domains import Box
from hjbstop.geometry.layouts import estimate_mesh
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.scales import Scales
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.moves.jumps import quadrature_cells
from hjbstop.scheme.rows.memory import level_bytes, row_budget
from hjbstop.scheme.rows.rows import row_bytes
from hjbstop.scheme.time.step_law import StepLaw, default_exponent, nominal_clock
from hjbstop.spec.case import Case

LONG_SECONDS = 20


class Needs(NamedTuple):
    nodes: float
    h: float
    memory: float  # bytes
    steps: float
    seconds: float  # good to a factor of a few

    @property
    def fits(self) -> bool:
        return self.memory <= machine.memory() and self.nodes < 2**31

    def announce(self, level: str, total_seconds: float) -> None:
        """Before a long run, in which this level is the longest."""
        if total_seconds > LONG_SECONDS:
            (log.warning if total_seconds > 30 * LONG_SECONDS else log.info)(
                "this will take roughly %s: %s has about %s steps on %s nodes",
                *(duration(total_seconds), level, f"{self.steps:,.0f}", f"{self.nodes:,.0f}"),
            )

    def require_memory(self, n: Level) -> None:
        if not self.fits:
            raise InputError(
                f"level {n} has about {self.nodes:.3g} nodes and needs about {self.memory / 1e9:.3g} GB of memory, "
                f"but this machine has {machine.memory() / 1e9:.3g} GB (and the limit on nodes is 2^31)",
                ("mesh", "levels"),
            )


def estimate(problem: Problem, options: Options, n: Level, steps: int | StepLaw | None, saved: int = 1) -> Needs:
    """The needs of level n with `saved` layers kept. Refuses one that has too many controls or steps."""
    domain, method = problem.domain, options.method
    with blame("mesh", "levels"):
        nodes, h, reads = estimate_mesh(domain, options.cells(n), options.layout)
    width = method.row_width(domain.dimension, len(options.cubature.masses), reads)
    controls = problem.controls.count(np.max(n), h)
    rows = nodes * controls
    stored = rows * row_bytes(width)
    if options.integrator.keeps_all_rows or problem.jumps or problem.players.answers:
        stored = (
            2.5 * stored + 2 * nodes * row_bytes(width) + (120 * nodes**1.4 if options.linear_solver == "lu" else 0)
        )
    elif problem.rows_use(TIME) or (domain.periodic.all() and not problem.rows_use(SPACE)):
        stored = min(16 * rows, row_budget(nodes))
    else:
        stored = min(stored + 16 * rows, row_budget(nodes))
    stored += 4 * thread_count() * controls * row_bytes(width)  # each thread builds at least one node's rows
    landings = nodes * min(reads, 2**domain.dimension) * _landings(problem, int(np.max(n)), h, controls)
    stored = (stored + 80 * landings) * len(problem.regimes)
    simplicial = not (
        isinstance(domain, Box) or method.on_lattice or (domain.kind, options.layout) == ("disk", "linear")
    )
    memory = level_bytes(nodes, domain.dimension, stored * (1 + options.extrapolate), simplicial, saved)
    count = _steps(problem, options, n, h, steps) * (1 + 2 * options.extrapolate)
    meshing = nodes * (1e-4 if domain.kind == "ball" else 1e-5) if simplicial else nodes * 3e-7
    marching = _marching_seconds(problem, options, nodes, rows * width, count) + 3e-9 * landings * count
    return Needs(nodes, h, memory, count, meshing + marching * len(problem.regimes))


def _landings(problem: Problem, n: int, h: float, controls: int) -> float:
    """How many a node has, over all its moves."""
    moves = [*(jump.move for jump in problem.jumps), *problem.impulses]
    return sum(
        len(product_rule(move.sizes, quadrature_cells(n))[1]) * move.choose.count(n, h) * controls**move.uses_controls
        for move in moves
    )


def _steps(problem: Problem, options: Options, n: Level, h: float, given: int | StepLaw | None) -> float:
    """Or for a stationary problem, the steps that would cost as much."""
    try:
        steps = nominal_clock(problem, options, n, h, given).steps
    except InputError:
        if given is not None:
            raise
        return limits.STEPS  # the level itself says what is wrong
    if problem.is_stationary:
        return 10
    if options.method.on_lattice and options.stepping == "explicit":
        fastest = Scales(problem, problem.controls.values(np.max(n), h)).fastest_jumps(h)
        return min(max(steps, problem.horizon * fastest), limits.STEPS)
    return steps


def _marching_seconds(problem: Problem, options: Options, nodes: float, weights: float, steps: float) -> float:
    """From the seconds that one core takes to build a weight and to apply it, measured on the benchmarks."""
    build, apply, overhead = 4e-8, 1.5e-9, 4e-5
    if not problem.rows_use(SPACE) and (problem.domain.is_box or options.method.on_lattice):
        build, apply = build * min(10 / nodes ** (1 / problem.domain.dimension), 1), apply / 3
    rebuilt = 1.0 if problem.rows_use(TIME) else max(1 - row_budget(nodes) / row_bytes(weights), 0.0)
    seconds = weights * (build + steps * (apply + rebuilt * build)) / thread_count() + steps * overhead
    if options.integrator.keeps_all_rows:
        seconds += 30 * steps * weights * apply + (3e-8 * nodes**1.8 if options.linear_solver == "lu" else 0)
    return seconds * (60 ** (1 + bool(problem.players.answers)) if problem.controls.is_continuous else 1)


def step_exponent(case: Case) -> float | None:
    """The q in dt ~ h^q: the limit of a law, or the slope over the last levels of a list. None for one level."""
    problem, law, finest = case.problem, case.steps[-1], case.levels[-1]
    if law is None:
        return default_exponent(case.options)
    horizon = 1.0 if problem.is_stationary else problem.horizon
    if isinstance(law, StepLaw):
        n, h = float(np.max(finest)), estimate_mesh(problem.domain, finest, case.options.layout)[1]
        try:
            coarse, fine = (law.unrounded(horizon, n * k, h / k) for k in (2.0**20, 2.0**30))
        except InputError:
            return None  # the law holds only for levels like the user's
        return math.log2(fine / coarse) / 10
    first = max(len(case.levels) - 3, 0)
    coarse_h, fine_h = (estimate_mesh(problem.domain, n, case.options.layout)[1] for n in (case.levels[first], finest))
    coarse_steps = case.steps[first]
    if coarse_h == fine_h or not isinstance(coarse_steps, int):
        return None
    return math.log(law / coarse_steps) / math.log(coarse_h / fine_h)


def inconsistency(case: Case) -> str | None:
    """Why the case's time steps cannot converge, if they cannot."""
    exponent, layout = step_exponent(case), case.options.layout
    if exponent is None or layout == "lattice":
        return None
    power = 3 if layout == "quadratic" else 2
    # Rounded counts blur the slope of a list.
    if exponent >= power - (0.1 if isinstance(case.steps[-1], int) else 1e-6):
        return f"dt ~ h^{exponent:.3g} does not send h^{power}/dt to zero, so the interpolation error need not vanish"
    return "dt does not go to zero with h" if exponent <= 1e-6 else None


def refines_evenly(case: Case, levels: int) -> bool:
    """Whether h shrinks by about the same factor from each of the first levels to the next."""
    h = [estimate_mesh(case.problem.domain, n, case.options.layout)[1] for n in case.levels[:levels]]
    return all(abs(np.diff(np.log(h), 2)) < 0.1)
