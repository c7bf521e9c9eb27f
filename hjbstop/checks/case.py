"""Every check of one case, in the order of the report."""

from dataclasses import replace
from functools import partial

import numpy as np

from hjbstop.auto.fitting import fit_of, needs_fit
from hjbstop.base.errors import InputError, RunError, UnanswerableError
from hjbstop.base.jit import work_clock
from hjbstop.checks import coarsest, equation, mesh
from hjbstop.checks.barrier import barrier_findings
from hjbstop.checks.edges import edge_findings
from hjbstop.checks.exact import exact_findings
from hjbstop.checks.memory import level_findings
from hjbstop.checks.sample import Sample
from hjbstop.checks.time_step import law_findings
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.field import NotFiniteError
from hjbstop.results.finding import Finding, unchecked, verdict
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.time.schedule import schedule
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.cut_off import measured_parts
from hjbstop.study.accuracy.outside import outside_doubts
from hjbstop.study.deadline import Deadline
from hjbstop.study.forecast import quick_level
from hjbstop.study.plan import estimate
from hjbstop.study.task import Task

SECONDS = 4.0  # for solving, over all cases


def check_case(case: Case, levels: int | None = None, seconds: float = SECONDS) -> dict[str, list[Finding]]:
    """The findings, by section. The level that is solved gets about `seconds`."""
    with case.locating():
        if needs_fit(case.brief):  # so that the box and the levels are those that a run takes
            case.adopt(fit_of(case.brief, Deadline(seconds).require_time))
        return _check(case, levels, seconds)


def _table_findings(case: Case, level: Level) -> list[Finding]:
    """A run decides on its finest level, so this is only a warning."""
    name = "no answer depends on a table beyond its grid"
    if all(table.outside for table in case.problem.tables.values()):
        return []
    try:
        list(outside_doubts(Task(case, 0), level, [], None, Deadline()))
    except UnanswerableError as error:
        return [verdict(name, False, str(error))]
    except (InputError, RunError) as error:
        return [unchecked(name, str(error))]
    return [verdict(name, True, f"at n = {level}")]


def _in_every_regime(first: Sample, discretisation: Discretisation, n: float, h: float) -> list[Finding]:
    """The findings on `exact`."""
    regimes = first.problem.regimes
    mesh = discretisation.mesh
    if len(regimes) == 1 or first.problem.exact is None:
        return exact_findings(first, n, h)
    levels = [Discretisation(regime, mesh, regime.controls.values(n, h)) for regime in regimes]
    return [
        finding._replace(name=f"{finding.name}, regime {number}")
        for number, level in enumerate(levels, 1)
        for finding in exact_findings(Sample(level, level.controls), n, h)
    ]


def _check(case: Case, levels: int | None, seconds: float) -> dict[str, list[Finding]]:
    problem, options = case.problem, case.options
    levels = levels or (4 if case.tolerance else None)  # how many more it takes is not known
    sizes = level_findings(case, levels)
    level, steps = quick_level(case, seconds)
    estimate(problem, options, level, steps).require_memory(level)
    discretisation, clock = discretise(problem, options, level, steps)
    discretisation.try_fields(clock)
    finest = case.levels[:levels][-1]
    n = float(np.max(finest))
    h = estimate(problem, options, finest, None).h
    sample = Sample(
        discretisation,
        problem.controls.values(
            n, h, 32 if len(problem.controls.searched()) == 1 and not problem.controls.intervals else 1
        ),
    )
    barriers, sandwich = barrier_findings(sample, case.barrier, case.lifting)

    refusal = None
    runs = []
    try:
        build = partial(schedule, discretisation, clock, replace(options, extrapolate=False), level)
        if problem.moves:
            runs = coarsest.moving_findings(problem, options, level, steps)
        elif problem.is_stationary:
            runs = coarsest.stationary_findings(problem, options, level, steps)
        else:
            runs = coarsest.run_findings(build, sample, sandwich, work_clock() + seconds)
    except InputError as error:
        if isinstance(error, NotFiniteError) or error.key != ("coefficients", "sigma"):
            raise
        if options.fallback:
            case.fall_back(error)
            return _check(case, levels, seconds)
        refusal = error
    reason = "it concerns the paper's stopped rows with linear interpolation"
    rows, meshes = ([unchecked(name, reason) for name in names] for names in (coarsest.ROW_NAMES, mesh.NAMES))
    if options.layout == "linear":
        stopped_rows, ends = coarsest.row_findings(Stopped(discretisation, clock, cubature=options.cubature))
        rows = rows if options.method.name == "endpoint" else stopped_rows
        meshes = mesh.mesh_findings(discretisation.mesh, ends, problem.notation)
    return {
        "Equation": [
            equation.cubature_moments(options.cubature),
            equation.discount_sign(sample),
            equation.diffusion_rank(sample, refusal),
            equation.data_agree(sample),
            *_table_findings(case, level),
        ],
        "Exact solution": _in_every_regime(sample, discretisation, n, h),
        "Boundary": [*edge_findings(sample, measured_parts(case)), *barriers],
        "Time step": law_findings(case),
        f"{'Coarsest level' if level == case.levels[0] else 'A level that is quick to solve'}, n = {level}": [
            *meshes,
            *rows,
            *runs,
        ],
        "Levels": sizes,
    }
