"""The solution on chosen time layers: its value and control, anywhere in the domain."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.base.errors import InputError
from hjbstop.base.forks import cached_property
from hjbstop.base.jit import kernel
from hjbstop.base.text import all_digits, quoted
from hjbstop.expr.tables.table import Table
from hjbstop.geometry.density import nodal_densities
from hjbstop.geometry.layouts import Layout
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.quintic import curved_values
from hjbstop.problem.field import Notation
from hjbstop.problem.moves.move import unknown_regime

_AGREEMENT = 0.1  # of a control's spread; nodes that differ by more have a switch between them


class Distribution(NamedTuple):
    """Of the controlled state, in one regime."""

    times: Floats  # (L',), rising; an infinite one is the long run
    mass: Floats  # (L', nodes)
    spreads: Flags  # (N,): the axes along which a node's mass stands for that of its cells


@dataclass(frozen=True)
class Snapshots:
    mesh: Mesh
    n: Level
    layout: Layout
    notation: Notation
    horizon: float
    times: Floats  # (L,), rising from 0
    values: Floats  # (L, nodes); infinite where a stationary problem cannot end
    controls: Floats  # (A, C)
    policy: Ints  # (L, nodes): rows of `controls`
    exact: Floats | None = None  # (L, nodes)
    obstacles: Mapping[str, Floats] = field(default_factory=dict)  # by side: (L, nodes)
    stopping: Flags | None = None  # (L, nodes): where an obstacle binds
    periods: Floats | None = None  # (C, 2): the ends of each periodic control's interval, and else zeros
    curved: bool = False  # a lattice's values are interpolated to a high order, so that probes keep a steady order two
    branch_length: float = 0.0  # the values are rough below this length
    continuous: Flags | None = None  # (C,): which controls are
    targets: Floats | None = None  # (L, nodes, N + 1): the point and the regime to which an impulse leads, or NaN
    clear_of_cuts: Floats | None = None  # (2, N): beyond these corners, u may feel where an infinite side was cut off
    visited: Floats | None = None  # (2, N): and beyond these, the process hardly goes from the probes
    sound: Floats | None = None  # (2, N): beyond these, u is known to be spoilt by a cut
    others: Sequence["Snapshots"] = ()  # the regimes after this, the first
    definitions: Mapping[str, str] = field(default_factory=dict)  # as formulas, with the regime's own names
    tables: Mapping[str, Table] = field(default_factory=dict)
    start: datetime | None = None  # the calendar date of t = 0
    # By the sorted names of t and of constants: those of u, and then of any controls. Shape (1 or 1 + C, L, nodes).
    derivatives: Mapping[tuple[str, ...], Floats] = field(default_factory=dict)
    distribution: Distribution | None = None
    gaps: Mapping[str, Floats] = field(default_factory=dict)  # (L, nodes): what to `stop` or `intervene` would lose
    is_high_order: bool = False  # its transport, and so that of its distribution; this is not saved
    bracket: str = ""  # what the controls optimise, as `bracket.written` gives it

    @property
    def regimes(self) -> list["Snapshots"]:
        return [self, *self.others]

    @property
    def has_average(self) -> bool:
        """Whether u is the relative value of an average cost."""
        return bool(np.isinf(self.horizon)) and ("t",) in self.derivatives

    def regime(self, number: int) -> "Snapshots":
        """They count from 1."""
        if number not in range(1, len(self.regimes) + 1):
            raise InputError(unknown_regime(number, len(self.regimes)))
        return self.regimes[int(number) - 1]

    @cached_property
    def densities(self) -> Floats:
        """Of the distribution: shape (L', nodes)."""
        assert self.distribution is not None
        return nodal_densities(self.mesh, self.distribution.mass)

    def in_each_regime(self, changes: Iterable[Mapping[str, Any]]) -> "Snapshots":
        """With some fields replaced."""
        first, *others = (replace(own, **changed) for own, changed in zip(self.regimes, changes, strict=True))
        return replace(first, others=others)

    def with_controls(self, convert: Callable[[float, Floats, Floats], Floats]) -> "Snapshots":
        """convert(t, points, controls) gives each node's new ones."""
        layers = zip(self.times, self.policy, strict=True)
        controls = np.vstack([convert(t, self.mesh.points, self.controls[policy]) for t, policy in layers])
        return replace(
            self, controls=controls, policy=np.arange(len(controls), dtype=np.int32).reshape(self.policy.shape)
        )

    def only(self, times: Sequence[float]) -> "Snapshots":
        """The layers at some of the `times` that are kept."""
        layers = np.searchsorted(self.times, times)
        return self if len(layers) == len(self.times) else self.in_each_regime(own._of(layers) for own in self.regimes)

    def _of(self, layers: Ints) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("times", "values", "policy", "exact", "stopping", "targets")}
        return {
            **{name: array[layers] for name, array in arrays.items() if array is not None},
            "obstacles": {side: values[layers] for side, values in self.obstacles.items()},
            "derivatives": {by: values[:, layers] for by, values in self.derivatives.items()},
            "gaps": {},
        }

    def target(self, points: Floats, times: Floats) -> Floats:
        """As `targets`, at points (m, N) on the nearest layers. It is interpolated where the nodes nearly agree."""
        if self.targets is None:
            return np.full((len(points), points.shape[1] + 1), np.nan)
        before, share = self.layers_around(times)
        nodes, weights = self.mesh.scheme_weights(np.ascontiguousarray(points))
        each = np.arange(len(points))
        first = weights.argmax(axis=1)
        around = self.targets[(before + (share > 0.5))[:, None], nodes]
        nearest = around[each, first]
        gaps = np.where(weights[..., None] != 0, around - nearest[:, None], 0.0)
        near = 4 * self.mesh.cell_sides(points).max(axis=1)[:, None, None]
        agree = (abs(gaps[..., :-1]) <= near).all(axis=(1, 2)) & (gaps[..., -1] == 0).all(axis=1)
        stays = nearest[:, :-1] == self.mesh.points[nodes[each, first]]
        own = np.column_stack([np.where(stays, points, nearest[:, :-1]), nearest[:, -1]])
        return np.where(agree[:, None], nearest + np.einsum("ij,ijk->ik", weights, gaps), own)

    def value(self, points: Floats, t: float) -> Floats:
        """u(t, points), linear in time between the layers. Shapes: (m, N) to (m,)."""
        self.require_known(points, t)
        if not (self.curved and isinstance(self.mesh, Lattice) and self.mesh.is_whole):
            return self._at(points, t)[0]
        axes = self.mesh.axes
        first, *later = (share * curved_values(axes, self.values[layer], points) for layer, share in self.layers_at(t))
        values = sum(later, first)
        if len(odd := np.flatnonzero(~np.isfinite(values))):
            values[odd] = self._at(points[odd], t)[0]
        return np.asarray(values)

    def control(self, points: Floats, t: float) -> Floats:
        """The best control (m, C), on the nearest layer."""
        self.require_known(points, t)
        return self._at(points, t)[1]

    def require_known(self, points: Floats, t: float) -> None:
        require_time(t, self.horizon)
        if self.mesh.domain.is_box and len(points) > 2 and not self.first_fault(extremes_of(points), np.full(2, t)):
            return
        if fault := self.first_fault(points, np.full(len(points), float(t))):
            raise InputError(fault[1])

    def layers_at(self, t: float) -> list[tuple[int, float]]:
        """One or two, each with its share."""
        if not t or len(self.times) == 1:
            return [(0, 1.0)]
        layer, part = self.layers_around(np.array(float(t)))
        before, share = int(layer), float(part)
        return [(before, 1 - share), (before + 1, share)] if share else [(before, 1.0)]

    def _at(self, points: Floats, t: float) -> tuple[Floats, Floats]:
        times = np.full(len(points), float(t))
        values = np.empty(len(points))
        controls = np.empty((len(points), self.controls.shape[1]))
        for span in slices(len(points), 2**16):
            values[span], controls[span] = self.value_and_control(points[span], times[span])
        return values, controls

    def value_and_control(self, points: Floats, times: Floats) -> tuple[Floats, Floats]:
        """At points (m, N) that have no fault, each with its own time."""
        before, share = self.layers_around(times)
        nodes, weights = self.mesh.weights(np.ascontiguousarray(points))
        values = _interpolated(self.nodal(nodes, times), weights)
        if self.curved and isinstance(self.mesh, Lattice):
            for layer, part in shares_of_layers(before, share):
                own = part > 0
                values[own] += part[own] * _sag(self.mesh, self.values[layer], points[own], nodes[own], weights[own])
        return values, self.blend(self.controls[self.policy[(before + (share > 0.5))[:, None], nodes]], weights)

    def nodal(self, nodes: Ints, times: Floats) -> Floats:
        """The values at nodes (m, k), each row at its own time."""
        before, share = self.layers_around(times[:, None])
        if not share.any():
            return np.asarray(self.values[before, nodes])
        after = np.minimum(before + 1, len(self.times) - 1)
        return np.asarray((1 - share) * self.values[before, nodes] + share * self.values[after, nodes])

    def blend(self, controls: Floats, weights: Floats) -> Floats:
        """From the controls (m, k, C) of some nodes, that of the greatest weight: an average need not be a control,
        or a good one. But a continuous control is interpolated where the nodes nearly agree."""
        nearest = controls[np.arange(len(weights)), weights.argmax(axis=1)]
        if self.continuous is None or not self.continuous.any():
            return nearest
        return _blended(
            controls, np.ascontiguousarray(weights), nearest, _AGREEMENT * self._control_spread * self.continuous
        )

    @cached_property
    def _control_spread(self) -> Floats:
        return np.asarray(np.ptp(self.controls[self.policy[0]], axis=0))

    def first_fault(self, points: Floats, times: Floats) -> tuple[int, str] | None:
        """The first point at which the solution is not known, and why."""
        if np.isfinite(points.sum()):
            inside = self.mesh.domain.contains(points)
        else:
            inside = np.isfinite(points.sum(axis=1))
            inside[inside] = self.mesh.domain.contains(points[inside])
        if (known := inside & (times >= 0) & (times <= self.times[-1] + 1e-12 * self.horizon)).all():
            return None
        row = int(known.argmin())
        if not inside[row]:
            place = self.notation.describe(None, points[row], exactly=True)
            if cut := self._nearest_cut(points[row : row + 1]):
                return row, f"the point {place} is beyond the mesh: {cut}; add a probe there, and run again"
            return row, f"the point {place} is outside the domain"
        t = float(times[row])
        return row, _time_fault(
            t, self.horizon
        ) or f"the last layer that was kept is at t = {self.times[-1]:g}, before t = {t:g}"

    def is_spoilt(self, points: Floats) -> Flags:
        if self.sound is None:
            return np.zeros(len(points), bool)
        lower, upper = self.sound
        return np.asarray(((points < lower) | (points > upper)).any(axis=1))

    def first_spoilt(self, points: Floats) -> tuple[int, str] | None:
        """As `first_fault`, for what a user asks."""
        if not (is_spoilt := self.is_spoilt(points)).any():
            return None
        place = self.notation.describe(None, points[is_spoilt.argmax()], exactly=True)
        cause = f"at {place} the solution depends on where the far field was cut off; add a probe there, and run again"
        return int(is_spoilt.argmax()), cause

    @cached_property
    def sound_values(self) -> Floats:
        """NaN where a cut has spoilt them."""
        return self.values if self.sound is None else np.where(self.is_spoilt(self.mesh.points), np.nan, self.values)

    def is_near_a_cut(self, points: Floats) -> Flags:
        """For each end and each axis: shape (2, m, N)."""
        if self.clear_of_cuts is None:
            return np.zeros((2, *points.shape), bool)
        lower, upper = self.clear_of_cuts
        return np.array([points < lower, points > upper])

    def cut_caveat(self, points: Floats) -> str | None:
        if cut := self._nearest_cut(points):
            return f"{cut}, which may spoil the values near it; for a sure one, add a probe there"
        return None

    def _nearest_cut(self, points: Floats) -> str | None:
        if self.clear_of_cuts is None or not len(points):
            return None
        sides = np.argwhere(self.is_near_a_cut(extremes_of(points)).any(axis=1))
        if not len(sides):
            return None
        end, axis = sides[0]
        wall = (self.mesh.domain.lower, self.mesh.domain.upper)[end][axis]
        return f"an infinite side was cut off at {self.notation.coordinates[axis]} = {wall:.6g}"

    def has_times(self, times: Floats) -> bool:
        return not self.layers_around(times)[1].any()

    def layers_around(self, times: Floats) -> tuple[Ints, Floats]:
        """The last layer that is not after each time, and the share of the way to the next."""
        if len(self.times) == 1:
            return np.zeros(times.shape, np.int64), np.zeros(times.shape)
        slack = 1e-9 * self.horizon
        before = np.searchsorted(self.times, times + slack, side="right") - 1
        past = times - self.times[before]
        return before, np.where(past > slack, past, 0.0) / np.diff(self.times, append=np.inf)[before]


@kernel
def extremes_of(points: Floats) -> Floats:
    """The corners (2, N) of the box around one or more points; NaN if any is not finite."""
    corners = np.empty((2, points.shape[1]))
    for axis in range(points.shape[1]):
        lowest = highest = points[0, axis]
        nothing = 0.0
        for x in points[:, axis]:
            lowest = x if x < lowest else lowest
            highest = x if x > highest else highest
            nothing += x - x
        corners[0, axis], corners[1, axis] = lowest + nothing, highest + nothing
    return corners


@kernel
def _blended(controls: Floats, weights: Floats, nearest: Floats, slack: Floats) -> Floats:
    """The mean by the positive weights if all those nodes are within `slack` (C,) of the `nearest`; or else that."""
    blended = nearest.copy()
    for i in range(len(weights)):
        agree = True
        total = 0.0
        for k in range(weights.shape[1]):
            total += max(weights[i, k], 0.0)
            for c in range(len(slack) if weights[i, k] > 0 else 0):
                agree &= abs(controls[i, k, c] - nearest[i, c]) <= slack[c]
        for k in range(weights.shape[1] if agree else 0):
            for c in range(len(slack) if weights[i, k] > 0 else 0):
                blended[i, c] += weights[i, k] / total * (controls[i, k, c] - nearest[i, c])
    return blended


def _sag(lattice: Lattice, values: Floats, points: Floats, nodes: Ints, weights: Floats) -> Floats:
    """What the multilinear `weights` (m, k) of these `nodes` miss."""
    if not lattice.is_whole:
        return lattice.sag(values, points)
    with np.errstate(invalid="ignore"):
        sag = curved_values(lattice.axes, values, points) - _interpolated(values[nodes], weights)
    return np.where(np.isfinite(sag), sag, 0.0)


def _interpolated(values: Floats, weights: Floats) -> Floats:
    """From (m, k) to (m,). It is infinite where such values have most of the weight, and else leaves them out."""
    if not (is_infinite := np.isinf(values)).any():
        return np.asarray((values * weights).sum(axis=1))
    finite_share = 1 - (weights * is_infinite).sum(axis=1)
    finite = (np.where(is_infinite, 0.0, values) * weights).sum(axis=1) / np.maximum(finite_share, 0.5)
    return np.where(finite_share > 0.5, finite, values[is_infinite][0])


def _time_fault(t: float, horizon: float) -> str | None:
    if 0 <= t <= horizon * (1 + 1e-12):
        return None
    return f"the time {all_digits(t)} is outside [0, T] = [0, {all_digits(horizon)}]"


def shares_of_layers(before: Ints, share: Floats) -> list[tuple[int, Floats]]:
    """From `Snapshots.layers_around`: each layer that is read, with its weight at each time."""
    layers = np.union1d(before, before + (share > 0)).tolist()
    return [(layer, np.where(before == layer, 1 - share, share * (before + 1 == layer))) for layer in layers]


def require_time(t: object, horizon: float) -> None:
    if not isinstance(t, Real):
        raise InputError(f"expected one time, not {quoted(t)}")
    if fault := _time_fault(float(t), horizon):
        raise InputError(fault)
