"""The solution on chosen time layers: its value and control, anywhere in the domain."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.base.errors import InputError
from hjbstop.base.text import all_digits, quoted
from hjbstop.geometry.layouts import Layout
from hjbstop.geometry.meshes.lattice import Lattice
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
    obstacles: Mapping[str, Floats] = field(default_factory=dict)  # by side: (L, nodes)
    stopping: Flags | None = None  # (L, nodes): where an obstacle binds
    periods: Floats | None = None  # (C, 2): the ends of each periodic control's interval, and else zeros
    curved: bool = False  # a lattice's values are interpolated to third order, so that probes keep a steady order two

    def value(self, points: Floats, t: float) -> Floats:
        """u(t, points), linear in time between the layers. Shapes: (m, N) to (m,)."""
        return self._at(points, t)[0]

    def control(self, points: Floats, t: float) -> Floats:
        """The best control (m, C) at the node of greatest weight, on the nearest layer: an average need not be one."""
        return self._at(points, t)[1]

    def _at(self, points: Floats, t: float) -> tuple[Floats, Floats]:
        require_time(t, self.horizon)
        times = np.full(len(points), float(t))
        if fault := self.first_fault(points, times):
            raise InputError(fault[1])
        values, controls = np.empty(len(points)), np.empty((len(points), self.controls.shape[1]))
        for span in slices(len(points), 2**16):
            values[span], controls[span] = self.value_and_control(points[span], times[span])
        return values, controls

    def value_and_control(self, points: Floats, times: Floats) -> tuple[Floats, Floats]:
        """At points (m, N) that have no fault, each with its own time."""
        before, share = self._brackets(times)
        nodes, weights = self.mesh.weights(np.ascontiguousarray(points))
        nodal = self.values[before[:, None], nodes]
        if share.any():
            after = np.minimum(before + 1, len(self.times) - 1)
            nodal = (1 - share[:, None]) * nodal + share[:, None] * self.values[after[:, None], nodes]
        nearest = nodes[np.arange(len(nodes)), weights.argmax(axis=1)]
        values = (nodal * weights).sum(axis=1)
        if self.curved and isinstance(self.mesh, Lattice):
            for layer in np.unique([before, before + (share > 0)]):
                part = np.where(before == layer, 1 - share, share * (before + 1 == layer))
                values[part > 0] += part[part > 0] * self.mesh.sag(self.values[layer], points[part > 0])
        return values, self.controls[self.policy[before + (share > 0.5), nearest]]

    def first_fault(self, points: Floats, times: Floats) -> tuple[int, str] | None:
        """The first point at which the solution is not known, and why."""
        inside = np.isfinite(points.sum(axis=1))
        inside[inside] = self.mesh.domain.contains(points[inside])
        if (known := inside & (times >= 0) & (times <= self.times[-1] + 1e-12 * self.horizon)).all():
            return None
        row = int(known.argmin())
        if not inside[row]:
            return row, f"the point {self.notation.describe(None, points[row], exactly=True)} is outside the domain"
        t = float(times[row])
        return row, _time_fault(
            t, self.horizon
        ) or f"the last layer that was kept is at t = {self.times[-1]:g}, before t = {t:g}"

    def has_times(self, times: Floats) -> bool:
        return not self._brackets(times)[1].any()

    def _brackets(self, times: Floats) -> tuple[Ints, Floats]:
        """The last layer that is not after each time, and the share of the way to the next."""
        if len(self.times) == 1:
            return np.zeros(len(times), np.int64), np.zeros(len(times))
        slack = 1e-9 * self.horizon
        before = np.searchsorted(self.times, times + slack, side="right") - 1
        past = times - self.times[before]
        return before, np.where(past > slack, past, 0.0) / np.diff(self.times, append=np.inf)[before]


def _time_fault(t: float, horizon: float) -> str | None:
    if 0 <= t <= horizon * (1 + 1e-12):
        return None
    return f"the time {all_digits(t)} is outside [0, T] = [0, {all_digits(horizon)}]"


def require_time(t: object, horizon: float) -> None:
    if not isinstance(t, Real):
        raise InputError(f"expected one time, not {quoted(t)}")
    if fault := _time_fault(float(t), horizon):
        raise InputError(fault)
