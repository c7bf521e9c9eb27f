"""One problem on one mesh, from start to finish."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hjbstop.base import blas
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import interruptible
from hjbstop.base.heartbeat import listening
from hjbstop.base.jit import work_clock
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.geometry.meshes.level import Level
from hjbstop.gpu.device import CPU, Device, using_device
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.forward.history import History
from hjbstop.scheme.integrators.average import Average
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.beyond import require_constraints_met
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.time.extrapolation import ExtrapolatedMarch
from hjbstop.scheme.time.march import March
from hjbstop.scheme.time.schedule import schedule
from hjbstop.scheme.time.step_law import StepLaw
from hjbstop.solution.bracket import written
from hjbstop.solution.error_norms import ErrorNorms
from hjbstop.solution.norms import Norms
from hjbstop.solution.recorder import Recorder, TimeDerivative, extend_to_boundary
from hjbstop.solution.resolution import reaction_remarks, resolution_notes
from hjbstop.solution.snapshots import Snapshots


@dataclass(frozen=True)
class Outcome:
    snapshots: Snapshots
    dt: float | None
    updates: int
    seconds: float  # mesh, assembly and marching
    errors: ErrorNorms | None
    notes: list[str]  # reasons to doubt the numbers
    remarks: list[str]  # that are none
    nominal: Clock
    history: History | None
    device: Device
    iterations: int  # linear solves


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
    norms: Norms | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
    with_notes: bool = True,
    with_time_derivative: bool = False,
    with_history: bool = False,
    guess: Floats | None = None,
    device: Device = CPU,
) -> Outcome:
    """Solve on level n, and keep the layers at `times`. `on_progress` hears the share of the steps that is done.

    A stationary problem starts from the `guess` (regimes, nodes), if there is one.
    """
    started = work_clock()
    discretisation, nominal = discretise(problem, options, n, steps)
    discretisation.try_fields(nominal)
    mesh = discretisation.mesh
    if isinstance(mesh, Lattice) and not mesh.is_whole and options.integrator.node_cost(problem):
        device = CPU  # cut cells need rows
    least_steps = 0
    stride = 1 + options.has_plain_steps if with_time_derivative and not problem.is_stationary else 0
    observer = _Observer(times, error_times, norms or Norms(), on_progress, stride, with_history)
    with np.errstate(all="ignore"), listening(observer.beat), using_device(device):  # the march looks for overflow
        while True:
            march = schedule(discretisation, nominal, options, n, least_steps, guess)
            try:
                observer.follow(march)
                break
            except StepTooLongError as error:  # the coefficients peak between the layers that were sampled
                least_steps = error.steps_to_retry(march.clock.steps, 2 if options.extrapolate else 1)
    seconds = work_clock() - started - observer.stopwatch.seconds
    for regime, recorder in zip(march.regimes, observer.recorders, strict=True):
        require_constraints_met(regime, times, recorder.values)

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
            is_high_order=options.is_high_order,
            curved=not options.has_plain_steps,
            branch_length=_branch_length(regime, march.method, options),
            derivatives={("t",): observer.time_derivative.values[k, None]} if observer.time_derivative else {},
        )
        for k, (regime, recorder) in enumerate(zip(march.regimes, observer.recorders, strict=True))
    )
    if problem.is_average:
        assert isinstance(march, March) and isinstance(march.integrator, Average)
        in_time: dict[tuple[str, ...], Floats] = {("t",): np.full((1, *first.values.shape), -march.integrator.average)}
        first, *others = (replace(own, derivatives=in_time) for own in (first, *others))
    dt = None if problem.is_stationary and options.method.on_lattice else march.clock.dt
    notes = resolution_notes(march.method, options, first.values[0]) if with_notes else []
    notes += march.integrator.notes() if with_notes and isinstance(march, March) else []
    snapshots = replace(first, others=others)
    remarks = reaction_remarks(march.method, options, snapshots) if with_notes and problem.has_reaction else []
    errors, history = observer.errors, observer.history
    return Outcome(
        snapshots, dt, march.updates, seconds, errors, notes, remarks, nominal, history, device, march.iterations
    )


class _Observer:
    """Takes snapshots and errors as the layers go by, and times itself."""

    def __init__(
        self,
        times: Sequence[float],
        error_times: str | None,
        norms: Norms,
        on_progress: Callable[[float], None],
        stride: int,
        with_history: bool,
    ) -> None:
        """`stride` is that of the time derivative, or 0 for none."""
        self._stride = stride
        self._with_history = with_history
        self.time_derivative: TimeDerivative | None = None
        self.history: History | None = None
        self._times = times
        self._error_times = error_times
        self._norms = norms
        self._on_progress = on_progress
        self._done = 0.0
        self.stopwatch = _Stopwatch()
        self.errors: ErrorNorms | None = None

    def beat(self) -> None:
        self._on_progress(self._done)

    def follow(self, march: March | ExtrapolatedMarch) -> None:
        clock = march.clock
        with self.stopwatch:
            self.recorders = [
                Recorder(self._times, clock, len(regime.mesh.points), regime.controls) for regime in march.regimes
            ]
            if march.regimes[0].problem.exact and self._error_times:
                self.errors = ErrorNorms(march.regimes, clock, self._error_times == "all", self._norms)
            if self._stride:
                shape = len(march.regimes), len(march.regimes[0].mesh.points)
                self.time_derivative = TimeDerivative(self._times, clock, shape, self._stride)
            if self._with_history:
                self.history = History(march.regimes, march.method, clock)
        for layer in march.layers(self._wants_policy):
            with self.stopwatch:
                for regime, recorder in enumerate(self.recorders):
                    recorder.observe(layer, regime)
                for watcher in (self.errors, self.time_derivative, self.history):
                    if watcher:
                        watcher.observe(layer)
                self._done = 1 - layer.number / clock.steps
                self.beat()

    def _wants_policy(self, layer: int) -> bool:
        return self.recorders[0].wants_policy(layer) or bool(self.history and self.history.wants_policy(layer))


def _branch_length(regime: Discretisation, method: Method, options: Options) -> float:
    """The length of a typical branch, below which the solution of a scheme that interpolates is rough."""
    if options.method.on_lattice:
        return 0.0
    s, m, _ = scales_of(regime.problem, regime.controls).sizes(where_rough=True)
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
    points = snapshots.mesh.points
    controls = snapshots.controls
    times = snapshots.times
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
        snapshots.with_controls(problem.moving_ends.actual) if problem.moving_ends else snapshots,
        bracket=written(problem),
        exact=exact,
        definitions=problem.scope.written if problem.arguments.define or problem.arguments.regimes else {},
        tables=problem.tables,
        start=problem.arguments.start,
        obstacles=obstacles,
        periods=problem.controls.periods,
        continuous=np.isin(range(controls.shape[1]), list(problem.controls.searched())),
    )


def as_chosen(snapshots: Snapshots, regime: Problem) -> Snapshots:
    """Of one regime that is `completed`: with the controls that the problem's own fields take."""
    return snapshots.with_controls(regime.moving_ends.chosen) if regime.moving_ends else snapshots
