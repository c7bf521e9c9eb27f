"""What the scheme does on the coarsest level."""

import math
from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.base.jit import work_clock
from hjbstop.checks.barrier import Sandwich
from hjbstop.checks.sample import Sample, Worst, figure
from hjbstop.expr.tree import ZERO
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.field import Field, NotFiniteError
from hjbstop.problem.problem import Problem
from hjbstop.results.finding import Finding, unchecked, verdict
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.paper.weights import stopped_weights
from hjbstop.scheme.rows.method import StepTooLongError
from hjbstop.scheme.time.extrapolation import ExtrapolatedMarch
from hjbstop.scheme.time.march import March
from hjbstop.scheme.time.step_law import StepLaw
from hjbstop.solution.solve import solve_level

ROW_NAMES = ("stopped branches", "smallest tau/dt", "interpolated mass <= 2 tau/dt")
_RUN_NAMES = ("stability bound", "barrier sandwich")
_MOST_BRANCHES = 2**21


def row_findings(method: Stopped) -> tuple[list[Finding], Floats]:
    """The findings on the rows at t = 0, and the ends (m, N) of the branches that are not stopped."""
    discretisation = method.discretisation
    mass = method.cubature.masses[None]
    interior = discretisation.mesh.interior
    most = max(_MOST_BRANCHES // (2 * mass.size * len(discretisation.controls)), 1)
    nodes = interior if len(interior) <= most else np.random.default_rng(0).choice(interior, most, replace=False)
    branches = method.branches(nodes, 0.0)
    free = branches.part < 0
    fraction = branches.fraction.reshape(-1, 2 * mass.size)
    weights, tau = stopped_weights(mass, np.zeros(mass.shape), fraction, np.zeros(len(fraction)), 1.0)
    interpolated = (weights * free.reshape(weights.shape)).sum(axis=1)

    ratio = interpolated / (2 * tau)
    stopped = f"{1 - free.mean():.1%} of the branches meet the boundary"
    findings = [
        verdict(ROW_NAMES[0], free.any(), stopped, "the time step is too long for the domain"),
        verdict(
            ROW_NAMES[1],
            0 < tau.min() <= tau.max() <= 1 + 1e-12,
            f"{tau.min():.4g} at {discretisation.describe_row(int(tau.argmin()), nodes, 0.0)}",
        ),
        verdict(
            ROW_NAMES[2],
            ratio.max() <= 1 + 1e-12,
            f"their ratio reaches {ratio.max():.4g} at {discretisation.describe_row(int(ratio.argmax()), nodes, 0.0)}",
        ),
    ]
    return findings, (branches.start + branches.noise + branches.drift)[free][:: len(free) // 2**17 + 1]


AnyMarch = March | ExtrapolatedMarch


def run_findings(
    build: Callable[[int], AnyMarch],
    sample: Sample,
    sandwich: Sandwich | None,
    deadline: float,
    least_steps: int = 0,
) -> list[Finding]:
    """Solve, and hold every layer to max(|data|) + T |f| and to the sandwich. `build` takes the least steps."""
    march = build(least_steps)
    method = march.method
    discretisation = method.discretisation
    problem = method.discretisation.problem
    points = discretisation.mesh.points
    inner = discretisation.points(discretisation.mesh.interior)
    notation = problem.notation
    data = sample.lateral_mismatch(ZERO, sample.times).value
    source = 0.0
    sides = [Field(node, ("barrier",), notation) for node in (sandwich.lifting, sandwich.barrier)] if sandwich else []
    largest = excess = Worst(-math.inf, "")
    extent = ""
    try:
        for layer in march.layers(lambda _: False):
            t = march.clock.time(layer.number)
            size = abs(layer.values[0])
            is_terminal = layer.number == march.clock.steps
            data = max(data, size.max() if is_terminal else size[discretisation.fixed].max(initial=0.0))
            if not is_terminal:
                source = max(source, abs(problem.source(t, inner, discretisation.controls)).max())
                for obstacle in problem.obstacle.values():
                    data = max(data, abs(obstacle(t, points, discretisation.controls)).max())
            largest = max(largest, Worst(size.max(), notation.describe(t, points[size.argmax()])))
            if sandwich and not is_terminal:
                lifting, zeta = (side(t, inner, discretisation.controls)[0] for side in sides)
                over = abs(layer.values[0][discretisation.mesh.interior] - lifting) / zeta
                excess = max(excess, Worst(over.max(), notation.describe(t, inner[over.argmax()])))
            if 0 < layer.number < march.clock.steps and work_clock() > deadline:
                extent = f", in the first {march.clock.steps - layer.number:,} of {march.clock.steps:,} steps"
                break
    except StepTooLongError as error:
        return run_findings(build, sample, sandwich, deadline, error.steps_to_retry(march.clock.steps))
    except RunError as error:
        return [
            verdict(_RUN_NAMES[0], False, str(error), fatal=True),
            unchecked(_RUN_NAMES[1], "the run failed"),
        ]
    if problem.extensions:
        return [
            unchecked(name, f"it does not hold with {problem.extensions[0]}; max |u_h| is {figure(largest)}")
            for name in _RUN_NAMES
        ]
    bound = math.exp(min(method.growth * problem.horizon, 700)) * (data + problem.horizon * source)
    detail = f"max |u_h| is {figure(largest)}, and the bound is {bound:.4g}{extent}"
    stable = verdict(_RUN_NAMES[0], largest.value <= bound * (1 + 1e-9), detail)
    if sandwich is None:
        return [stable, unchecked(_RUN_NAMES[1], "it needs (Q1)-(Q3)")]
    detail = f"|u_h - G| / zeta reaches {figure(excess)}, and K = {sandwich.constant:.4g}{extent}"
    return [
        stable,
        verdict(
            _RUN_NAMES[1],
            excess.value <= sandwich.constant,
            detail,
            "it is proven only on fine enough meshes",
        ),
    ]


def stationary_findings(problem: Problem, options: Options, n: Level, steps: int | StepLaw | None) -> list[Finding]:
    name = "unique bounded solution"
    try:
        outcome = solve_level(problem, options, n, steps, error_times=None)
    except (InputError, RunError) as error:
        if isinstance(error, InputError) and (isinstance(error, NotFiniteError) or error.key[1:] != ("discount",)):
            raise
        return [verdict(name, False, error.cause if isinstance(error, InputError) else str(error), fatal=True)]
    largest = max(abs(regime.values).max() for regime in outcome.snapshots.regimes)
    return [verdict(name, True, f"max |u_h| is {largest:.4g}, after {outcome.updates} rounds of policy iteration")]


def moving_findings(problem: Problem, options: Options, n: Level, steps: int | StepLaw | None) -> list[Finding]:
    name = "the moves settle"
    try:
        regimes = solve_level(problem, options, n, steps, error_times=None).snapshots.regimes
    except RunError as error:
        return [verdict(name, False, str(error), fatal=True)]
    return [verdict(name, True, f"max |u_h| at t = 0 is {max(abs(each.values).max() for each in regimes):.4g}")]
