"""One problem on one mesh, from start to finish."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hjbstop.base import blas
from hjbstop.base.errors import interruptible
from hjbstop.base.jit import work_clock
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.scales import Scales
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.heartbeat import listening
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.time.schedule import schedule
from hjbstop.scheme.time.step_law import StepLaw
from hjbstop.solution.error_norms import ErrorNorms
from hjbstop.solution.recorder import Recorder, extend_to_boundary
from hjbstop.solution.resolution import resolution_notes
from hjbstop.solution.snapshots import Snapshots


@dataclass(frozen=True)
class Outcome:
    snapshots: Snapshots
    dt: float | None
    updates: int
    seconds: float  # mesh, assembly and marching
    errors: ErrorNorms | None
    notes: list[str]  # reasons to doubt the numbers


@interruptible()
@blas.single_threaded()
def solve_level(
    problem: Problem,
    options: Options,
    n: Level,
    steps: int | StepLaw | None = None,
    *,
    times: Sequence[float] = (0.0,),
    error_times: str | None = "all",
    on_progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Solve on level n, and keep the layers at `times`. `on_progress` hears the share of the steps that is done."""
    started = work_clock()
    discretisation, nominal = discretise(problem, options, n, steps)
    discretisation.try_fields(nominal)
    observing = _Stopwatch()
    least_steps, done = 0, 0.0
    # The march looks for overflow itself.
    with np.errstate(all="ignore"), listening(lambda: on_progress(done)):
        while True:
            march = schedule(discretisation, nominal, options, n, least_steps)
            clock = march.clock
            with observing:
                recorders = [Recorder(times, clock, len(each.mesh.points), each.controls) for each in march.regimes]
                errors = None
                if problem.exact and error_times:
                    errors = ErrorNorms(march.regimes, clock, error_times == "all")
            try:
                for layer in march.layers(recorders[0].wants_policy):
                    with observing:
                        for regime, recorder in enumerate(recorders):
                            recorder.observe(layer, regime)
                        if errors:
                            errors.observe(layer)
                        on_progress(done := 1 - layer.number / clock.steps)
                break
            except StepTooLongError as error:  # the coefficients peak between the layers that were sampled
                least_steps = error.steps_to_retry(clock.steps, 1 + options.extrapolate)
    seconds = work_clock() - started - observing.seconds
    first, *others = (
        Snapshots(
            discretisation.mesh,
            options.cells(n),
            options.layout,
            problem.notation,
            problem.horizon,
            np.array(times),
            recorder.values,
            recorder.controls,
            recorder.policy,
            stopping=recorder.stopping if problem.can_stop else None,
            targets=recorder.targets,
            curved=options.stepping != "explicit",
            branch_length=_branch_length(regime, march.method, options),
        )
        for regime, recorder in zip(march.regimes, recorders, strict=True)
    )
    return Outcome(
        replace(first, others=others),
        None if problem.is_stationary and options.method.on_lattice else clock.dt,
        march.updates,
        seconds,
        errors,
        resolution_notes(march.method, options, first.values[0]),
    )


def _branch_length(regime: Discretisation, method: Method, options: Options) -> float:
    """The length of a typical branch, below which the solution of a scheme that interpolates is rough."""
    if options.method.on_lattice:
        return 0.0
    s, m, _ = Scales(regime.problem, regime.controls).sizes(where_rough=True)
    return float(s * math.sqrt(method.nominal.dt) + m * method.nominal.dt)


class _Stopwatch:
    """Adds up the time spent inside it."""

    seconds = 0.0

    def __enter__(self) -> None:
        self.seconds -= work_clock()

    def __exit__(self, *_: object) -> None:
        self.seconds += work_clock()


def completed(snapshots: Snapshots, problem: Problem) -> Snapshots:
    """What a user gets: with choices at boundary nodes too, and with all that a plot shows beside the solution."""
    first, *others = map(_completed, snapshots.regimes, problem.regimes)
    return replace(first, others=others)


def _completed(snapshots: Snapshots, problem: Problem) -> Snapshots:
    points, controls, times = snapshots.mesh.points, snapshots.controls, snapshots.times
    sample = controls[:1] if problem.controls.is_continuous else controls
    if len(snapshots.controls) > 1 or problem.can_stop:
        stopping = [] if snapshots.stopping is None else [snapshots.stopping]
        extend_to_boundary(
            snapshots.mesh, Discretisation(problem, snapshots.mesh, controls).fixed, snapshots.policy, *stopping
        )
    exact = None
    if problem.exact:
        exact = np.array(
            [(problem.terminal if t == problem.horizon else problem.exact)(t, points, sample)[0] for t in times]
        )
    # No step reads an obstacle at T, so it need not be finite there.
    obstacles = {
        side: np.array([np.broadcast_to(field.sampled(t, points, sample), (1, len(points)))[0] for t in times])
        for side, field in problem.obstacle.items()
    }
    return replace(
        snapshots,
        exact=exact,
        obstacles=obstacles,
        periods=problem.controls.periods,
        continuous=np.isin(range(controls.shape[1]), list(problem.controls.searched())),
    )
