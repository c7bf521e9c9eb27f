"""The march from t = T back to t = 0."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.problem.obstacles import Obstacles
from hjbstop.scheme.explicit.choice_step import ChoiceStep
from hjbstop.scheme.explicit.step import ExplicitStep
from hjbstop.scheme.rows.method import Method, Policy, Stepper
from hjbstop.scheme.search.step import SearchedStep

_WATCH_EVERY = 16  # steps between looks for a blow-up
_BLOW_UP = 4  # times the bound that the exact solution obeys


class Layer(NamedTuple):
    """The values are overwritten by later layers."""

    number: int
    values: Floats
    policy: Policy | None  # if it was asked for


def march(method: Method, wants_policy: Callable[[int], bool]) -> Iterator[Layer]:
    """Every layer of `method`, the terminal one first."""
    discretisation, clock = method.discretisation, method.clock
    problem, mesh = discretisation.problem, discretisation.mesh
    old = problem.terminal(clock.horizon, mesh.points, discretisation.controls)[0]
    new, terminal_norm = old.copy(), float(abs(old).max())
    yield Layer(clock.steps, old, None)
    lateral, fixed = discretisation.lateral_data(clock), discretisation.fixed
    obstacles = Obstacles(problem, mesh.points, discretisation.controls, clock)
    stepper = method.stepper() or explicit_step(method)
    for layer in reversed(range(clock.steps)):
        if len(fixed):
            new[fixed] = lateral.at(layer)
        policy = Policy(len(old), discretisation.controls) if wants_policy(layer) else None
        stepper.advance(layer, old, new, policy)
        obstacles.clip(layer, new, policy.stops if policy else None)
        if layer % _WATCH_EVERY == 0:
            watch(method, layer, new, terminal_norm + lateral.sup_norm + obstacles.sup_norm + stepper.sup_norm)
        yield Layer(layer, new, policy)
        old, new = new, old


def explicit_step(method: Method) -> Stepper:
    problem = method.discretisation.problem
    if problem.controls.is_continuous:
        return SearchedStep(method)
    return ChoiceStep(method) if problem.jumps or problem.players.answers else ExplicitStep(method)


def watch(method: Method, layer: int, values: Floats, data: float) -> None:
    """The solution is at most exp(shift (T - t)) times the size of its data; stop a run that is far above that."""
    t, largest = method.clock.time(layer), float(max(values.max(), -values.min()))
    bound = data * math.exp(min(method.shift * (method.clock.horizon - t), 700))
    if not method.discretisation.problem.has_dirichlet_edges_only:  # a flux, or a drift across a free edge, adds to it
        bound *= 1e6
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
        yield Layer(whole.number, values, half.policy)
