"""What a level will need, worked out without building it."""

import math
from typing import NamedTuple

import numpy as np

from hjbstop.base import limits
from hjbstop.base.errors import InputError, blame
from hjbstop.base.threads import thread_count
from hjbstop.expr.tree import SPACE, TIME
from hjbstop.geometry.domains import Box
from hjbstop.geometry.layouts import estimate_mesh
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.problem import Problem
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.memory import level_bytes, row_budget
from hjbstop.scheme.rows.rows import row_bytes
from hjbstop.scheme.time.step_law import StepLaw, default_exponent
from hjbstop.spec.case import Case


class Needs(NamedTuple):
    nodes: float
    h: float
    memory: float  # bytes
    work: float  # for comparing levels; it has no unit

    @property
    def fits(self) -> bool:
        return self.memory <= limits.machine_memory() and self.nodes < 2**31

    def require_memory(self, n: Level) -> None:
        if not self.fits:
            raise InputError(
                f"level {n} has about {self.nodes:.3g} nodes and needs about {self.memory / 1e9:.3g} GB of memory, "
                f"but this machine has {limits.machine_memory() / 1e9:.3g} GB (and the limit on nodes is 2^31)",
                ("mesh", "levels"),
            )


def estimate(problem: Problem, options: Options, n: Level, steps: int | StepLaw | None, saved: int = 1) -> Needs:
    """The needs of level n with `saved` layers kept. Refuses one that has too many controls or steps."""
    domain, method = problem.domain, options.method
    with blame("mesh", "levels"):
        nodes, h, reads = estimate_mesh(domain, n, options.layout)
    if isinstance(steps, StepLaw):
        steps = steps.steps(problem.horizon, np.max(n), h)
    width = method.row_width(domain.dimension, len(options.cubature.masses), reads)
    controls = problem.controls.count(np.max(n), h)
    rows = nodes * controls
    stored = rows * row_bytes(width)
    if method.keeps_all_rows:
        stored = 4 * stored + (120 * nodes**1.4 if options.linear_solver == "lu" else 0)
    elif problem.rows_use(TIME) or (domain.periodic.all() and not problem.rows_use(SPACE)):
        stored = min(16 * rows, row_budget(nodes))
    else:
        stored = min(stored + 16 * rows, row_budget(nodes))
    stored += 4 * thread_count() * controls * row_bytes(width)  # each thread builds at least one node's rows
    simplicial = not (
        isinstance(domain, Box) or method.on_lattice or (domain.kind, options.layout) == ("disk", "linear")
    )
    memory = level_bytes(nodes, domain.dimension, stored * (1 + options.extrapolate), simplicial, saved)
    guessed_steps = (domain.size / h) ** (2 if method.on_lattice else default_exponent(options))
    return Needs(nodes, h, memory, rows * width * (50 + (steps or guessed_steps)))


def step_exponent(case: Case) -> float | None:
    """The q in dt ~ h^q: the limit of a law, or the slope over the last levels of a list. None for one level."""
    problem, law, finest = case.problem, case.steps[-1], case.levels[-1]
    if law is None:
        return default_exponent(case.options)
    if isinstance(law, StepLaw):
        n, h = float(np.max(finest)), estimate_mesh(problem.domain, finest, case.options.layout)[1]
        try:
            coarse, fine = (law.unrounded(problem.horizon, n * k, h / k) for k in (2.0**20, 2.0**30))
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
