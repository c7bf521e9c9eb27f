"""The solution on chosen time layers: its value and control, anywhere in the domain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted
from hjbstop.geometry.domain import Level
from hjbstop.geometry.levels import Layout
from hjbstop.geometry.mesh import Mesh
from hjbstop.problem.field import Notation
from hjbstop.problem.timeline import Clock
from hjbstop.scheme.march import Layer


@dataclass(frozen=True)
class Layers:
    mesh: Mesh
    n: Level
    layout: Layout
    notation: Notation
    horizon: float
    times: Floats  # (L,), rising from 0
    values: Floats  # (L, nodes)
    controls: Floats  # (A, C)
    policy: Ints  # (L, nodes): rows of `controls`
    exact: Floats | None = None  # (L, nodes)

    def value(self, points: Floats, t: float) -> Floats:
        """u(t, points), linear in time between the layers. Shapes: (m, N) to (m,)."""
        self._require_inside(points)
        before, share = self._bracket(t)
        nodal = (
            self.values[before] if not share else (1 - share) * self.values[before] + share * self.values[before + 1]
        )
        return self.mesh.interpolate(nodal, points)

    def control(self, points: Floats, t: float) -> Floats:
        """The best control (m, C) at the node of greatest weight, on the nearest layer: an average need not be one."""
        self._require_inside(points)
        before, share = self._bracket(t)
        nodes, weights = self.mesh.weights(np.ascontiguousarray(points))
        return self.controls[self.policy[before + (share > 0.5), nodes[np.arange(len(nodes)), weights.argmax(axis=1)]]]

    def has_time(self, t: float) -> bool:
        return not self._bracket(t)[1]

    def _bracket(self, t: float) -> tuple[int, float]:
        require_time(t, self.horizon)
        nearest = int(abs(self.times - t).argmin())
        if abs(self.times[nearest] - t) <= 1e-9 * self.horizon:
            return nearest, 0.0
        if t > self.times[-1]:
            raise InputError(f"the last layer that was kept is at t = {self.times[-1]:g}, before t = {t:g}")
        before = int(np.searchsorted(self.times, t)) - 1
        return before, float((t - self.times[before]) / (self.times[before + 1] - self.times[before]))

    def _require_inside(self, points: Floats) -> None:
        inside = np.isfinite(points.sum(axis=1))
        inside[inside] = self.mesh.domain.contains(points[inside])
        if not inside.all():
            raise InputError(f"the point {self.notation.describe(None, points[inside.argmin()])} is outside the domain")


def require_time(t: object, horizon: float) -> None:
    if not isinstance(t, Real):
        raise InputError(f"expected one time, not {quoted(t)}")
    if not 0 <= float(t) <= horizon * (1 + 1e-12):
        raise InputError(f"the time {float(t):g} is outside [0, T] = [0, {horizon:g}]")


def kept_times(times: Sequence[float] | None, horizon: float) -> list[float]:
    """0, T and the chosen times between; by default the quarters."""
    chosen = [horizon * k / 4 for k in range(5)] if times is None else np.ravel(times).tolist()
    limits.require_at_most(len(chosen), limits.SAVED_LAYERS, "layers to keep")
    for t in chosen:
        require_time(t, horizon)
    return sorted({0.0, horizon, *(float(t) for t in chosen if t < horizon * (1 - 1e-12))})


class Keeper:
    """Collects the solution at `times` as layers go by; a time between two layers gets their linear blend."""

    def __init__(self, times: Sequence[float], clock: Clock, nodes: int) -> None:
        self.values = np.zeros((len(times), nodes))
        self.policy = np.zeros((len(times), nodes), np.int32)
        self._shares: dict[int, list[tuple[int, float]]] = {}
        self._policies: dict[int, list[int]] = {}
        for slot, t in enumerate(times):
            position = round(t / clock.dt, 7)
            before = min(math.floor(position), clock.steps - 1)
            self._shares.setdefault(before, []).append((slot, before + 1 - position))
            self._shares.setdefault(before + 1, []).append((slot, position - before))
            self._policies.setdefault(before, []).append(slot)

    def wants_policy(self, layer: int) -> bool:
        return layer in self._policies

    def observe(self, layer: Layer) -> None:
        for slot, share in self._shares.get(layer.number, ()):
            self.values[slot] += share * layer.values
        for slot in self._policies.get(layer.number, ()):
            self.policy[slot] = layer.policy


def extend_policy(policy: Ints, mesh: Mesh) -> None:
    """Give each boundary node, where nothing is chosen, the control of the nearest interior node."""
    from scipy.spatial import KDTree

    if len(mesh.boundary):
        tree = KDTree(mesh.points[mesh.interior], balanced_tree=False, compact_nodes=False)
        policy[:, mesh.boundary] = policy[:, mesh.interior[tree.query(mesh.points[mesh.boundary])[1]]]
