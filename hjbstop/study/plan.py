"""What a level will need, worked out without building it."""

import math
from typing import NamedTuple

import numpy as np

from hjbstop.base import limits, machine
from hjbstop.base.errors import InputError, blame
from hjbstop.base.threads import thread_count
from hjbstop.expr.tree import SPACE, TIME
from hjbstop.geometry.domains import Box
from hjbstop.geometry.layouts import estimate_mesh
from hjbstop.geometry.meshes.level import Level
from hjbstop.gpu.card import Gpu
from hjbstop.problem.layers.timeline import expansion_terms
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.linear.preconditioners import lu_bytes
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.moves.jumps import quadrature_cells
from hjbstop.scheme.rows.memory import level_bytes, row_budget
from hjbstop.scheme.rows.rows import row_bytes
from hjbstop.scheme.time.step_law import StepLaw, default_exponent, nominal_clock
from hjbstop.spec.case import Case

# Seconds on one core, from the benchmarks.
_BUILD = 4e-8  # a weight
_APPLY = 1.5e-9
_STEP = 4e-5  # Python's part of one
_LANDING = 3e-9
_PLACING = 3e-7  # a node of a structured mesh
_MESHING = (1e-5, 1e-4)  # a node of triangles, and of tetrahedra
_FACTORISING = 3e-8  # times nodes^1.8
# Factors on those.
_STENCIL = 1 / 3  # where all nodes share one row; only those within about _EDGE_CELLS of the boundary are built
_EDGE_CELLS = 10
_PASSES = 30  # over the rows, in an implicit step
# For each player with continuous controls: in an implicit step on a lattice, in an explicit one, and in NumPy.
_SEARCH_IMPLICIT = 3
_SEARCH_EXPLICIT = 12
_SEARCH_IN_NUMPY = 60
_STATIONARY_STEPS = 10  # implicit steps that cost as much as a stationary problem
# Memory.
_COPIES = 2.5  # of the rows, while a system is assembled
_SOURCE_BYTES = 16
_LANDING_BYTES = 80
_INTERPOLATED_ROW = 8  # entries for each dimension; they reach far, so they fill in as a wide stencil does
_GPU_ARRAYS = 6  # two layers, two obstacles or an exact solution, the policy, and one for what is being computed
LEAST_GPU_NODES = 2**15  # with fewer, a step on the CPU takes no longer than the calls and copies of one on a GPU


class Needs(NamedTuple):
    nodes: float
    h: float
    memory: float  # bytes
    steps: float
    seconds: float  # on a typical core; `Forecast` corrects it by measuring
    gpu_memory: float
    why_no_gpu: str | None  # would be used for it

    @property
    def fits(self) -> bool:
        return self.memory <= machine.memory() and self.nodes < 2**31

    def require_memory(self, n: Level) -> None:
        if not self.fits:
            raise InputError(
                f"level {n} has about {self.nodes:.3g} nodes and needs about {self.memory / 1e9:.3g} GB of memory, "
                f"but this machine has {machine.memory() / 1e9:.3g} GB (and the limit on nodes is 2^31)",
                ("mesh", "levels"),
            )

    def require_gpu_memory(self, n: Level, device: Gpu) -> None:
        if not self.why_no_gpu and self.gpu_memory > device.memory:
            raise InputError(
                f"level {n} has about {self.nodes:.3g} nodes and needs about {self.gpu_memory / 1e9:.3g} GB on the "
                f"GPU, but the {device.name} has {device.memory / 1e9:.3g} GB free",
                ("mesh", "levels"),
            )


def estimate(problem: Problem, options: Options, n: Level, steps: int | StepLaw | None, saved: int = 1) -> Needs:
    """The needs of level n with `saved` layers kept. Refuses one that has too many controls or steps."""
    domain, method = problem.domain, options.method
    with blame("mesh", "levels"):
        nodes, h, reads = estimate_mesh(domain, n, options.layout, options.shape)
    width = method.row_width(domain.dimension, len(options.cubature.masses), reads)
    controls = problem.controls.count(np.max(n), h)
    landings = nodes * min(reads, 2**domain.dimension) * _landings(problem, int(np.max(n)), h, controls)
    is_polar = (domain.kind, options.layout) == ("disk", "linear")
    is_simplicial = not (isinstance(domain, Box) or method.on_lattice or is_polar)
    regimes = len(problem.regimes)
    marches = 2 if options.extrapolate else 1

    cost = options.integrator.node_cost(problem)
    stored = 8 * cost.arrays * nodes if cost else _row_bytes(problem, options, nodes, controls, width)
    stored += _LANDING_BYTES * landings
    memory = level_bytes(nodes, domain.dimension, stored * regimes * marches, is_simplicial, saved)

    count = _steps(problem, options, n, h, steps) * (3 if options.extrapolate else 1)
    meshing = nodes * (_MESHING[domain.kind == "ball"] if is_simplicial else _PLACING)
    if cost:
        marching = count * (_STEP + nodes * cost.seconds / thread_count())
    else:
        marching = _marching_seconds(problem, options, nodes, nodes * controls * width, count)
    seconds = meshing + (marching + _LANDING * landings * count) * regimes

    sources = expansion_terms(problem.row_source) * 8
    own = 8 * cost.arrays * nodes if cost else nodes * controls * (row_bytes(width) + sources)
    why_no_gpu = _why_no_gpu(problem, options, nodes, has_room=bool(cost) or own <= row_budget(nodes))
    return Needs(nodes, h, memory, count, seconds, regimes * (own + 8 * _GPU_ARRAYS * nodes), why_no_gpu)


def _why_no_gpu(problem: Problem, options: Options, nodes: float, has_room: bool) -> str | None:
    if lack := "extrapolation" if options.extrapolate else options.integrator.lack_on_a_gpu(problem):
        return f"a GPU does not take {lack}"
    if not has_room:
        return "its rows are too many to store"
    return "it is too small to gain" if nodes < LEAST_GPU_NODES else None


def _row_bytes(problem: Problem, options: Options, nodes: float, controls: int, width: int) -> float:
    """For the rows of one regime, and for solving with them."""
    rows = nodes * controls
    building = 4 * thread_count() * controls * row_bytes(width)  # each thread builds at least one node's rows
    if options.integrator.keeps_all_rows or problem.players.answers or any(j.uses_controls for j in problem.jumps):
        return building + (_COPIES * rows + 2 * nodes) * row_bytes(width) + _solver_bytes(problem, options, nodes)
    is_one_stencil = problem.domain.periodic.all() and not problem.rows_use(SPACE)
    kept = 0.0 if problem.rows_use(TIME) or is_one_stencil else rows * row_bytes(width)
    return building + min(kept + _SOURCE_BYTES * rows, row_budget(nodes))


def _solver_bytes(problem: Problem, options: Options, nodes: float) -> float:
    """A stationary problem may come to an LU. In space that is only tried if it fits, so multigrid is planned for."""
    dimension = problem.domain.dimension
    if options.linear_solver == "lu":
        return lu_bytes(nodes, dimension, _INTERPOLATED_ROW * dimension)
    return lu_bytes(nodes, min(dimension, 2), 0) if problem.is_stationary else 0.0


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
        return _STATIONARY_STEPS
    if options.method.on_lattice and options.stepping.is_explicit:
        fastest = scales_of(problem, problem.controls.values(np.max(n), h)).fastest_jumps(h)
        return min(max(steps, problem.horizon * fastest), limits.STEPS)
    return steps


def _marching_seconds(problem: Problem, options: Options, nodes: float, weights: float, steps: float) -> float:
    build, apply = _BUILD, _APPLY
    if not problem.rows_use(SPACE) and (problem.domain.is_box or options.method.on_lattice):
        build *= min(_EDGE_CELLS / nodes ** (1 / problem.domain.dimension), 1)
        apply *= _STENCIL
    rebuilt = 1.0 if problem.rows_use(TIME) else max(1 - row_budget(nodes) / row_bytes(weights), 0.0)
    seconds = weights * (build + steps * (apply + rebuilt * build)) / thread_count() + steps * _STEP
    if options.integrator.keeps_all_rows:
        seconds += _PASSES * steps * weights * apply
    if options.integrator.keeps_all_rows and options.linear_solver == "lu":
        seconds += _FACTORISING * nodes**1.8
    return seconds * _search_factor(problem, options)


def _search_factor(problem: Problem, options: Options) -> float:
    if not problem.controls.is_continuous:
        return 1.0
    factor = _SEARCH_IMPLICIT if options.integrator.keeps_all_rows else _SEARCH_EXPLICIT
    if not (options.method.on_lattice or (problem.domain.is_box and options.layout == "linear")):
        factor = _SEARCH_IN_NUMPY
    return float(factor ** (1 + bool(problem.players.answers)))


def step_exponent(case: Case) -> float | None:
    """The q in dt ~ h^q: the limit of a law, or the slope over the last levels of a list. None for one level."""
    problem = case.problem
    law = case.steps[-1]
    finest = case.levels[-1]
    if law is None:
        return default_exponent(case.options)
    horizon = 1.0 if problem.is_stationary else problem.horizon
    if isinstance(law, StepLaw):
        n = float(np.max(finest))
        h = _width(case, finest)
        try:
            coarse, fine = (law.unrounded(horizon, n * k, h / k) for k in (2.0**20, 2.0**30))
        except InputError:
            return None  # the law holds only for levels like the user's
        return math.log2(fine / coarse) / 10
    first = max(len(case.levels) - 3, 0)
    coarse_h, fine_h = (_width(case, n) for n in (case.levels[first], finest))
    coarse_steps = case.steps[first]
    if coarse_h == fine_h or not isinstance(coarse_steps, int):
        return None
    return math.log(law / coarse_steps) / math.log(coarse_h / fine_h)


def _width(case: Case, n: Level) -> float:
    """h."""
    return estimate_mesh(case.problem.domain, n, case.options.layout, case.options.shape)[1]


def inconsistency(case: Case) -> str | None:
    """Why the case's time steps cannot converge, if they cannot."""
    exponent = step_exponent(case)
    layout = case.options.layout
    if exponent is None or layout == "lattice":
        return None
    power = 3 if layout == "quadratic" else 2
    # Rounded counts blur the slope of a list.
    if exponent >= power - (0.1 if isinstance(case.steps[-1], int) else 1e-6):
        return f"dt ~ h^{exponent:.3g} does not send h^{power}/dt to zero, so the interpolation error need not vanish"
    return "dt does not go to zero with h" if exponent <= 1e-6 else None


def refines_evenly(case: Case, levels: int) -> bool:
    """Whether h shrinks by about the same factor from each of the first levels to the next."""
    h = [_width(case, n) for n in case.levels[:levels]]
    return all(abs(np.diff(np.log(h), 2)) < 0.1)
