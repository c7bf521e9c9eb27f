"""One problem on one mesh, from start to finish."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hjbstop.base.errors import InputError, blame
from hjbstop.base.jit import work_clock
from hjbstop.base.threads import Pacer, using_threads
from hjbstop.geometry.domain import Level
from hjbstop.geometry.levels import build_mesh
from hjbstop.problem.problem import Problem
from hjbstop.problem.timeline import Clock
from hjbstop.scheme.deviation import Deviation
from hjbstop.scheme.layers import Keeper, Layers, extend_policy
from hjbstop.scheme.march import Layer, extrapolated_march, march
from hjbstop.scheme.method import Method, StepTooLongError
from hjbstop.scheme.options import Options
from hjbstop.scheme.setting import Setting
from hjbstop.scheme.time_step import StepLaw, default_steps


@dataclass(frozen=True)
class Outcome:
    layers: Layers
    dt: float
    updates: int
    seconds: float  # mesh, assembly and marching
    deviation: Deviation | None


def discretise(problem: Problem, options: Options, n: Level, steps: int | StepLaw | None) -> tuple[Setting, Clock]:
    """The mesh and the controls of level n, and its nominal time layers."""
    with blame("mesh", "levels"):
        mesh = build_mesh(problem.domain, n, options.layout)
        if not len(mesh.interior):
            raise InputError(f"the mesh of level {n} has no interior node; start from a finer level")
    controls = problem.controls.values(np.max(n), mesh.h)
    setting = Setting(problem, mesh, controls, options.cubature, options.linear_solver)
    if isinstance(steps, StepLaw):
        steps = steps.steps(problem.horizon, np.max(n), mesh.h)
    return setting, Clock(problem.horizon, steps or default_steps(setting, options))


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
    setting, nominal = discretise(problem, options, n, steps)
    setting.try_fields(nominal)
    least_steps, observing = 0, _Stopwatch()
    while True:
        methods = _methods(setting, options, nominal, least_steps)
        clock = methods[0].clock
        with observing:
            keeper, deviation = Keeper(times, clock, len(setting.mesh.points)), None
            if problem.exact and error_times:
                deviation = Deviation(problem.exact, setting, clock, all_layers=error_times == "all")
        try:
            with using_threads(None), np.errstate(all="ignore"):  # the march looks for overflow itself
                pacer = Pacer()
                for layer in _layers(methods, keeper):
                    with observing:
                        keeper.observe(layer)
                        if deviation:
                            deviation.observe(layer)
                        on_progress(1 - layer.number / clock.steps)
                    pacer.tick()
            break
        except StepTooLongError as error:  # the coefficients peak between the layers that were sampled
            least_steps = error.steps_to_retry(clock.steps, len(methods))
    seconds = work_clock() - started - observing.seconds
    kept = (np.array(times), keeper.values, setting.controls, keeper.policy)
    layers = Layers(setting.mesh, n, options.layout, problem.notation, problem.horizon, *kept)
    return Outcome(layers, clock.dt, sum(method.clock.steps for method in methods), seconds, deviation)


class _Stopwatch:
    """Adds up the time spent inside it."""

    seconds = 0.0

    def __enter__(self) -> None:
        self.seconds -= work_clock()

    def __exit__(self, *_: object) -> None:
        self.seconds += work_clock()


def _methods(setting: Setting, options: Options, nominal: Clock, least_steps: int) -> list[Method]:
    """The method, and for extrapolation its twin with exactly twice the steps."""
    if not options.extrapolate:
        return [options.method(setting, nominal, least_steps)]
    halved = replace(nominal, steps=2 * nominal.steps)
    needed = math.ceil(options.method(setting, halved, 2 * least_steps).clock.steps / 2)
    coarse = options.method(setting, nominal, needed)
    return [coarse, options.method(setting, halved, 2 * coarse.clock.steps)]


def _layers(methods: Sequence[Method], keeper: Keeper) -> Iterator[Layer]:
    if len(methods) == 1:
        return march(methods[0], keeper.wants_policy)
    return extrapolated_march(methods[0], methods[1], keeper.wants_policy)


def completed(layers: Layers, problem: Problem) -> Layers:
    """The layers as a user gets them: with a control at boundary nodes, and with the exact solution if known."""
    if len(layers.controls) > 1:
        extend_policy(layers.policy, layers.mesh)
    if problem.exact is None:
        return layers
    exact = problem.exact
    fields = [problem.terminal if t == problem.horizon else exact for t in layers.times]
    values = [field(t, layers.mesh.points, layers.controls)[0] for field, t in zip(fields, layers.times, strict=True)]
    return replace(layers, exact=np.array(values))
