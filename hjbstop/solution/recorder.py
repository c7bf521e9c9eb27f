"""Taking snapshots of a march."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.gpu.device import on_host
from hjbstop.problem.layers.clock import Clock
from hjbstop.scheme.time.march import Layer
from hjbstop.solution.snapshots import require_time


def kept_times(times: Sequence[float] | None, horizon: float) -> list[float]:
    """0, T and the chosen times between; by default the quarters. A stationary solution has one layer."""
    if math.isinf(horizon):
        if times is not None and np.any(times):
            raise InputError("a stationary solution does not depend on time, so there are no times to keep")
        return [0.0]
    chosen = [horizon * k / 4 for k in range(5)] if times is None else np.ravel(times).tolist()
    limits.require_at_most(len(chosen), limits.SAVED_LAYERS, "layers to keep")
    for t in chosen:
        require_time(t, horizon)
    return sorted({0.0, horizon, *(float(t) for t in chosen if t < horizon * (1 - 1e-12))})


class Recorder:
    """Collects the solution at `times` as layers go by; a time between two layers gets their linear blend."""

    def __init__(self, times: Sequence[float], clock: Clock, nodes: int, controls: Floats) -> None:
        self._tables = [controls]
        self.values = np.zeros((len(times), nodes))
        self.policy = np.zeros((len(times), nodes), np.int32)
        self.stopping = np.zeros((len(times), nodes), bool)
        self.targets: Floats | None = None
        self._shares: dict[int, list[tuple[int, float]]] = {}
        self._policies: dict[int, list[int]] = {}
        for slot, t in enumerate(times):
            before = clock.layer_before(t)
            share = round((t - clock.time(before)) / (clock.time(before + 1) - clock.time(before) or np.inf), 7)
            self._shares.setdefault(before, []).append((slot, 1 - share))
            self._shares.setdefault(before + 1, []).append((slot, share))
            self._policies.setdefault(before, []).append(slot)

    def wants_policy(self, layer: int) -> bool:
        return layer in self._policies

    def observe(self, layer: Layer, regime: int) -> None:
        for slot, share in self._shares.get(layer.number, ()):
            self.values[slot] += share * on_host(layer.values[regime])
        for slot in self._policies.get(layer.number, ()):
            policy = layer.policies[regime]
            if policy.controls is not self._tables[-1]:
                self._tables.append(policy.controls)
            self.policy[slot] = policy.choice + sum(map(len, self._tables[:-1]))
            self.stopping[slot] = policy.stops
            if policy.targets is not None:
                if self.targets is None:
                    self.targets = np.full((len(self.values), *policy.targets.shape), np.nan)
                self.targets[slot] = policy.targets

    @property
    def controls(self) -> Floats:
        """What `policy` counts rows of: the control set, followed by any controls that nodes have for themselves."""
        return np.vstack(self._tables)


class TimeDerivative:
    """Of u at `times`, in all regimes: that of the parabola through three layers between the same two dates.

    They are later ones where there are any, so it is BDF2's own derivative. Explicit steps can leave a checkerboard,
    which a `stride` of 2 does not see.
    """

    def __init__(self, times: Sequence[float], clock: Clock, shape: tuple[int, int], stride: int) -> None:
        self.values = np.zeros((shape[0], len(times), shape[1]))
        self._weights: dict[int, list[tuple[int, float]]] = {}
        for slot, t in enumerate(times):
            layers = _layers_near(clock, t, stride)
            offsets = clock.time(np.array(layers)) - t
            span = np.ptp(offsets)
            weights = np.linalg.inv(np.vander(offsets / span, increasing=True))[1] / span
            for layer, weight in zip(layers, weights.tolist(), strict=True):
                self._weights.setdefault(layer, []).append((slot, weight))

    def observe(self, layer: Layer) -> None:
        for slot, weight in self._weights.get(layer.number, ()):
            self.values[:, slot] += weight * on_host(layer.values)


def _layers_near(clock: Clock, t: float, stride: int) -> list[int]:
    def starts_a_step(layer: int) -> bool:
        return 0 <= layer < clock.steps and bool(clock.time(layer + 1) > clock.time(layer))

    first = clock.layer_before(t)
    first = last = first + (not starts_a_step(first))
    while last - first < 2 * stride and starts_a_step(last):
        last += 1
    while last - first < 2 * stride and starts_a_step(first - 1):
        first -= 1
    return sorted({first, (first + last) // 2, last})


def extend_to_boundary(mesh: Mesh, fixed: Ints, *choices: NDArray[Any]) -> None:
    """Give each `fixed` node, where nothing is chosen, the choices (L, nodes) of the nearest interior node."""
    from scipy.spatial import KDTree

    if len(fixed):
        tree = KDTree(mesh.points[mesh.interior], balanced_tree=False, compact_nodes=False)
        nearest = mesh.interior[tree.query(mesh.points[fixed])[1]]
        for choice in choices:
            choice[:, fixed] = choice[:, nearest]
