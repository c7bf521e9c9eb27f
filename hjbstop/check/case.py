"""Every check of one case, in the order of the report."""

from functools import partial

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.check import coarsest, equation, mesh
from hjbstop.check.barrier import barrier_findings
from hjbstop.check.exact import exact_findings
from hjbstop.check.memory import level_findings
from hjbstop.check.sample import Sample
from hjbstop.check.time_step import law_findings
from hjbstop.problem.field import NotFiniteError
from hjbstop.results.finding import Finding, unchecked
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.solution.solve import discretise
from hjbstop.spec.case import Case
from hjbstop.study.plan import estimate


def check_case(case: Case, levels: int | None = None) -> dict[str, list[Finding]]:
    """The findings, by section."""
    with case.locating():
        return _check(case, levels)


def _check(case: Case, levels: int | None) -> dict[str, list[Finding]]:
    problem, options = case.problem, case.options
    sizes = level_findings(case, levels)
    estimate(problem, options, case.levels[0], case.steps[0]).require_memory(case.levels[0])
    discretisation, clock = discretise(problem, options, case.levels[0], case.steps[0])
    discretisation.try_fields(clock)
    finest = case.levels[:levels][-1]
    n, h = float(np.max(finest)), estimate(problem, options, finest, None).h
    sample = Sample(discretisation, problem.controls.values(n, h))
    barriers, sandwich = barrier_findings(sample, case.barrier, case.lifting)

    refusal, runs = None, []
    try:
        runs = coarsest.run_findings(partial(options.build, discretisation, clock), sample, sandwich)
    except InputError as error:
        if isinstance(error, NotFiniteError) or error.key != ("coefficients", "sigma"):
            raise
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
        ],
        "Exact solution": exact_findings(sample, n, h),
        "Boundary": barriers,
        "Time step": law_findings(case),
        f"Coarsest level, n = {case.levels[0]}": [*meshes, *rows, *runs],
        "Levels": sizes,
    }
