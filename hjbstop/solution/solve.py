"""One problem on one mesh, from start to finish."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hjbstop.base import blas
from hjbstop.base.errors import interruptible
from hjbstop.base.jit import work_clock
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.clock import Clock
from hjbstop.problem.problem import Problem
from hjbstop.problem.scales import Scales
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.time.march import Layer, extrapolated_march, march
from hjbstop.scheme.time.steady import steady_layer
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
    least_steps, observing = 0, _Stopwatch()
    while True:
        methods = _methods(discretisation, options, nominal, least_steps)
        clock = methods[0].clock
        with observing:
            recorder, errors = Recorder(times, clock, len(discretisation.mesh.points), discretisation.controls), None
            if problem.exact and error_times:
                errors = ErrorNorms(problem.exact, discretisation, clock, all_layers=error_times == "all")
        try:
            with np.errstate(all="ignore"):  # the march looks for overflow itself
                layers, updates = _layers(methods, recorder, options, n)
                for layer in layers:
                    with observing:
                        recorder.observe(layer)
                        if errors:
                            errors.observe(layer)
                        on_progress(1 - layer.number / clock.steps)
            break
        except StepTooLongError as error:  # the coefficients peak between the layers that were sampled
            least_steps = error.steps_to_retry(clock.steps, len(methods))
    seconds = work_clock() - started - observing.seconds
    kept = (np.array(times), recorder.values, recorder.controls, recorder.policy)
    snapshots = Snapshots(
        discretisation.mesh,
        options.cells(n),
        options.layout,
        problem.notation,
        problem.horizon,
        *kept,
        stopping=recorder.stopping if problem.obstacle else None,
        curved=options.stepping != "explicit",
        grain=_grain(methods[0], options),
    )
    return Outcome(
        snapshots,
        None if problem.is_stationary and options.method.on_lattice else clock.dt,
        updates,
        seconds,
        errors,
        resolution_notes(methods[0], options, recorder.values[0]),
    )


def _grain(method: Method, options: Options) -> float:
    """The length of a typical branch, below which the solution of a scheme that interpolates is rough."""
    if options.method.on_lattice:
        return 0.0
    s, m, _ = Scales(method.discretisation.problem, method.discretisation.controls).sizes(where_rough=True)
    return float(s * math.sqrt(method.nominal.dt) + m * method.nominal.dt)


class _Stopwatch:
    """Adds up the time spent inside it."""

    seconds = 0.0

    def __enter__(self) -> None:
        self.seconds -= work_clock()

    def __exit__(self, *_: object) -> None:
        self.seconds += work_clock()


def _methods(discretisation: Discretisation, options: Options, nominal: Clock, least_steps: int) -> list[Method]:
    """The method, and for extrapolation its twin with exactly twice the steps."""
    if not options.extrapolate:
        return [options.build(discretisation, nominal, least_steps)]
    halved = replace(nominal, steps=2 * nominal.steps)
    needed = math.ceil(options.build(discretisation, halved, 2 * least_steps).clock.steps / 2)
    coarse = options.build(discretisation, nominal, needed)
    return [coarse, options.build(discretisation, halved, 2 * coarse.clock.steps)]


def _layers(methods: Sequence[Method], recorder: Recorder, options: Options, n: Level) -> tuple[Iterable[Layer], int]:
    """With the number of updates that they take."""
    if methods[0].discretisation.problem.is_stationary:
        layer, rounds = steady_layer(methods[0], options, n)
        return [layer], rounds
    steps = sum(method.clock.steps for method in methods)
    if len(methods) == 1:
        return march(methods[0], recorder.wants_policy), steps
    return extrapolated_march(methods[0], methods[1], recorder.wants_policy), steps


def completed(snapshots: Snapshots, problem: Problem) -> Snapshots:
    """What a user gets: with choices at boundary nodes too, and with all that a plot shows beside the solution."""

    points, controls, times = snapshots.mesh.points, snapshots.controls, snapshots.times
    sample = controls[:1] if problem.controls.is_continuous else controls
    if len(snapshots.controls) > 1 or problem.obstacle:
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
