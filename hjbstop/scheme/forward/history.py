"""What a march decides on each layer, kept so that a distribution can go forward through it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hjbstop.base import machine
from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.gpu.device import on_host
from hjbstop.problem.layers.clock import Clock
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.time.march import Layer

_STEPS_FOR_A_CELL = 2  # at most. The forward steps are implicit, so they pass over layers that explicit ones needed


class Decisions(NamedTuple):
    """Of one regime on one layer."""

    controls: Floats  # (1, unknowns, C); or (1, C), if there is no other
    stops: Flags | None = None  # (nodes,)
    targets: Floats | None = None  # as a policy's

    def is_same(self, other: "Decisions") -> bool:
        return all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in zip(self, other, strict=True))  # type: ignore[arg-type]


class History:
    """`legs` are the layers that are kept between each two dates, in the order of time."""

    def __init__(self, regimes: Sequence[Discretisation], method: Method, clock: Clock) -> None:
        self.regimes = regimes
        self.method = method
        self.clock = clock
        problem = regimes[0].problem
        self.legs = [[0]] if problem.is_stationary else forward_layers(clock, regimes[0].mesh)
        has_controls = any(len(each.controls) > 1 for each in regimes) or problem.controls.is_continuous
        self._decides = has_controls or bool(problem.obstacle or problem.impulses)
        self._deciding = {number for leg in self.legs for number in leg[:-1] or leg}
        chooses_jumps = any(not jump.move.choose.is_empty for each in regimes for jump in each.problem.jumps)
        self._valued = {*(leg[0] for leg in self.legs), clock.steps} if problem.dates else set()
        self._valued |= self._deciding if chooses_jumps else set()
        self.values: dict[int, Floats] = {}  # u, where a choice of a jump or of a date needs it
        self._decisions: dict[int, list[Decisions]] = {}
        self._latest = [Decisions(each.controls) for each in regimes]
        columns = regimes[0].controls.shape[1] * has_controls + (problem.domain.dimension + 1) * bool(problem.impulses)
        size = 8 * len(regimes) * len(regimes[0].mesh.points) * (columns * len(self._deciding) + len(self._valued))
        if size > machine.memory() / 2:
            raise InputError(f"it needs {size / 1e9:.3g} GB for the controls of all layers", ("distribution",))

    def wants_policy(self, number: int) -> bool:
        return self._decides and number in self._deciding

    def observe(self, layer: Layer) -> None:
        if layer.number in self._valued:
            self.values[layer.number] = on_host(layer.values).copy()
        if self.wants_policy(layer.number):
            made = list(map(_decisions_of, self.regimes, layer.policies))
            if not (self._decisions and all(map(Decisions.is_same, made, self._latest))):
                self._latest = made
            self._decisions[layer.number] = self._latest

    @property
    def changes(self) -> bool:
        """Whether the decisions differ from layer to layer."""
        return len(set(map(id, self._decisions.values()))) > 1

    def decisions(self, number: int) -> list[Decisions]:
        """On any layer of a leg but its last. It is the same object for as long as they stay the same."""
        return self._decisions[number] if self._decides else self._latest


def _decisions_of(regime: Discretisation, policy: Policy) -> Decisions:
    problem = regime.problem
    has_choice = len(regime.controls) > 1 or problem.controls.is_continuous
    targets = np.full((len(policy.choice), problem.domain.dimension + 1), np.nan) if problem.impulses else None
    if targets is not None and policy.targets is not None:
        targets[:] = policy.targets
    return Decisions(
        policy.controls[policy.choice[regime.unknowns]][None] if has_choice else regime.controls,
        policy.stops.copy() if problem.obstacle else None,
        targets,
    )


def forward_layers(clock: Clock, mesh: Mesh) -> list[list[int]]:
    """Those on which a distribution steps, between each two dates."""
    most_steps = _STEPS_FOR_A_CELL / mesh.relative_h
    dates = np.flatnonzero(np.diff(clock.time(np.arange(clock.steps + 1))) == 0).tolist()
    stride = max(clock.steps / most_steps, 1.0)
    return [
        np.linspace(before + 1, last, round(np.ceil((last - before - 1) / stride)) + 1).round().astype(int).tolist()
        for before, last in pairwise([-1, *dates, clock.steps])
        if last > before + 1
    ]
