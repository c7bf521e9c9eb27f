"""The solution on chosen time layers: its value and control, anywhere in the domain."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted
from hjbstop.geometry.layouts import Layout
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.field import Notation


@dataclass(frozen=True)
class Snapshots:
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
