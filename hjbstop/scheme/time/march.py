"""The march from t = T back to t = 0."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.obstacles import Obstacles
from hjbstop.scheme.explicit.step import ExplicitStep
from hjbstop.scheme.rows.method import Method

_WATCH_EVERY = 16  # steps between looks for a blow-up
_BLOW_UP = 4  # times the bound that the exact solution obeys
_NO_POLICY = np.empty(0, np.int32)


class Layer(NamedTuple):
    """The arrays are reused for later layers."""

    number: int
    values: Floats
    policy: Ints  # the best control at each interior node, if it was asked for
    stopping: Flags | None  # with it, the nodes at which an obstacle binds, if there is one


def march(method: Method, wants_policy: Callable[[int], bool]) -> Iterator[Layer]:
    """Every layer of `method`, the terminal one first."""
    discretisation, clock = method.discretisation, method.clock
    problem, mesh = discretisation.problem, discretisation.mesh
    old = problem.terminal(clock.horizon, mesh.points, discretisation.controls)[0]
    new, policy, terminal_sup_norm = old.copy(), np.zeros(len(old), np.int32), float(abs(old).max())
    stopping = np.zeros(len(old), bool) if problem.obstacle else None
    yield Layer(clock.steps, old, policy, stopping)
    edge = mesh.boundary
    lateral = BoundaryTimeline(problem.boundary, mesh.points[edge], mesh.part[edge], discretisation.controls, clock)
    obstacles = Obstacles(problem, mesh.points, discretisation.controls, clock)
    stepper = method.stepper() or ExplicitStep(method)
    for layer in reversed(range(clock.steps)):
        if len(edge):
            new[edge] = lateral.at(layer)
        stops = stepper.advance(layer, old, new, policy if wants_policy(layer) else _NO_POLICY)
        obstacles.clip(layer, new, stopping if wants_policy(layer) else None)
        if stopping is not None and stops is not None:
            stopping[stops] = True
        if layer % _WATCH_EVERY == 0:
            _watch(method, layer, new, terminal_sup_norm + lateral.sup_norm + obstacles.sup_norm + stepper.sup_norm)
        yield Layer(layer, new, policy, stopping)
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
    problem, mesh = coarse.discretisation.problem, coarse.discretisation.mesh
    obstacles = Obstacles(problem, mesh.points, coarse.discretisation.controls, coarse.clock)
    halved = (layer for layer in march(fine, lambda number: wants_policy(number // 2)) if layer.number % 2 == 0)
    for whole, half in zip(march(coarse, lambda _: False), halved, strict=True):
        values = 2 * half.values - whole.values
        if whole.number < coarse.clock.steps:
            obstacles.clip(whole.number, values)
        yield Layer(whole.number, values, half.policy, half.stopping)
