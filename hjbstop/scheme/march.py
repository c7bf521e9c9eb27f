"""The march from t = T back to t = 0."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, RunError
from hjbstop.expr.tree import TIME
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.timeline import Clock, Timeline
from hjbstop.scheme.method import Method
from hjbstop.scheme.setting import Setting
from hjbstop.scheme.sweep import Sweep

_WATCH_EVERY = 16  # steps between looks for a blow-up
_BLOW_UP = 4  # times the bound that the exact solution obeys
_NO_POLICY = np.empty(0, np.int32)


class Layer(NamedTuple):
    """The arrays are reused for later layers."""

    number: int
    values: Floats
    policy: Ints  # the best control at each interior node, if it was asked for


class Obstacles:
    """Clips a layer to the problem's obstacles."""

    def __init__(self, setting: Setting, clock: Clock) -> None:
        self._setting, self._clock = setting, clock
        fields = setting.problem.obstacle
        self._sides = {side: Timeline(f, setting.mesh.points, setting.controls, clock) for side, f in fields.items()}
        self._may_cross = len(fields) == 2

    def clip(self, layer: int, values: Floats) -> None:
        if self._may_cross:
            self._require_order(layer)
        for side, obstacle in self._sides.items():
            (np.maximum if side == "lower" else np.minimum)(values, obstacle.at(layer)[0], out=values)

    def _require_order(self, layer: int) -> None:
        problem = self._setting.problem
        excess = self._sides["lower"].at(layer)[0] - self._sides["upper"].at(layer)[0]
        if excess.max() > 1e-12 * self.peak:
            place = problem.notation.describe(self._clock.time(layer), self._setting.mesh.points[excess.argmax()])
            raise InputError(f"the lower obstacle is above the upper at {place}", ("obstacle",))
        self._may_cross = any(field.node.uses & TIME for field in problem.obstacle.values())

    @property
    def peak(self) -> float:
        return max((obstacle.peak for obstacle in self._sides.values()), default=0.0)


def march(method: Method, wants_policy: Callable[[int], bool]) -> Iterator[Layer]:
    """Every layer of `method`, the terminal one first."""
    setting, clock = method.setting, method.clock
    problem, mesh = setting.problem, setting.mesh
    old = problem.terminal(clock.horizon, mesh.points, setting.controls)[0]
    new, policy, terminal_peak = old.copy(), np.zeros(len(old), np.int32), float(abs(old).max())
    yield Layer(clock.steps, old, policy)
    edge = mesh.boundary
    lateral = BoundaryTimeline(problem.boundary, mesh.points[edge], mesh.part[edge], setting.controls, clock)
    obstacles = Obstacles(setting, clock)
    stepper = method.stepper() or Sweep(method)
    for layer in reversed(range(clock.steps)):
        if len(edge):
            new[edge] = lateral.at(layer)
        stepper.advance(layer, old, new, policy if wants_policy(layer) else _NO_POLICY)
        obstacles.clip(layer, new)
        if layer % _WATCH_EVERY == 0:
            _watch(method, layer, new, terminal_peak + lateral.peak + obstacles.peak + stepper.peak)
        yield Layer(layer, new, policy)
        old, new = new, old


def _watch(method: Method, layer: int, values: Floats, data: float) -> None:
    """The solution is at most exp(shift (T - t)) times the size of its data; stop a run that is far above that."""
    t, largest = method.clock.time(layer), float(max(values.max(), -values.min()))
    bound = data * math.exp(min(method.shift * (method.clock.horizon - t), 700))
    if not math.isfinite(largest):
        raise RunError(f"the solution blew up: it is no longer finite at t = {t:g}")
    if largest > _BLOW_UP * bound:
        raise RunError(
            f"the solution blew up: max |u| is {largest:.3g} at t = {t:g}, and the data bound it by {bound:.3g}. "
            "Try a monotone method: `stopped` with `interpolation: linear`, or `lattice`"
        )


def extrapolated_march(coarse: Method, fine: Method, wants_policy: Callable[[int], bool]) -> Iterator[Layer]:
    """2 u(dt / 2) - u(dt) on the layers of `coarse`, with the control of `fine`."""
    obstacles = Obstacles(coarse.setting, coarse.clock)
    halved = (layer for layer in march(fine, lambda number: wants_policy(number // 2)) if layer.number % 2 == 0)
    for whole, half in zip(march(coarse, lambda _: False), halved, strict=True):
        values = 2 * half.values - whole.values
        if whole.number < coarse.clock.steps:
            obstacles.clip(whole.number, values)
        yield Layer(whole.number, values, half.policy)
