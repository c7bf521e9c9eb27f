"""The gradient of u anywhere, and the controls that are best for it."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.base.forks import cached_property
from hjbstop.solution.bracket import AT_ONCE, Bracket, Derivative, bracket_of
from hjbstop.solution.slopes import Differences, add_interpolated
from hjbstop.solution.snapshots import Snapshots, shares_of_layers

_STANDING_OUT = 3  # times the curvature two nodes away, on both sides: then u has a kink
_OF_THE_SLOPE = 0.1  # a kink that turns it by less does not matter


class Feedback:
    """Of one regime. The points (m, N) must have no fault."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots
        self._differences = Differences(snapshots.mesh, snapshots.branch_length)
        self._tables: dict[tuple[int, bool], Floats] = {}
        self._starts: dict[int, Floats] = {}
        self._slopes: list[Derivative] = [(axis,) for axis in range(snapshots.mesh.domain.dimension)]

    def gradient(self, points: Floats, t: float) -> Floats:
        """Shape (m, N). It is continuous, and linear in time between the layers."""
        return self._read(points, self._snapshots.layers_at(t), for_controls=False)[0].T

    def controls(self, points: Floats, t: float | Floats) -> Floats:
        """Shape (m, C). Where u has no gradient to go by, or a constraint may bind, they are those of the nodes."""
        snapshots = self._snapshots
        found = np.full((snapshots.controls.shape[1], len(points)), np.nan)
        times = np.full(len(points), t)
        if bracket := self._bracket:
            for span in slices(len(points), AT_ONCE):
                if isinstance(t, float):
                    starts, derivatives = self._at_one_time(points[span], t, bracket)
                else:
                    starts, derivatives = self._at_own_times(points[span], t[span], bracket)
                found[:, span] = bracket.optimum(starts, derivatives, points[span], times[span])
        controls = found.T
        if bracket and (ends := bracket.problem.moving_ends):
            controls = ends.actual(t, points, controls)
        if len(found) and len(lacking := np.flatnonzero(np.isnan(found[0]))):
            for span in slices(len(lacking), AT_ONCE):
                rows = lacking[span]
                controls[rows] = snapshots.value_and_control(points[rows], times[rows])[1]
        return controls

    def _at_one_time(self, points: Floats, t: float, bracket: Bracket) -> tuple[Floats, Floats]:
        """The controls (C, m) of the nearest nodes, and the derivatives (K, m)."""
        layers = self._snapshots.layers_at(t)
        derivatives, nearest = self._read(points, layers, for_controls=True)
        return self._starts_on(max(layers, key=lambda pair: pair[1])[0], bracket).take(nearest, axis=1), derivatives

    def _at_own_times(self, points: Floats, times: Floats, bracket: Bracket) -> tuple[Floats, Floats]:
        starts = np.empty((self._snapshots.controls.shape[1], len(points)))
        derivatives = np.zeros((len(bracket.derivatives), len(points)))
        for layer, weights in shares_of_layers(*self._snapshots.layers_around(times)):
            rows = np.flatnonzero(weights)
            own_starts, own = self._at_one_time(points[rows], float(self._snapshots.times[layer]), bracket)
            derivatives[:, rows] += weights[rows] * own
            starts[:, rows] = np.where(weights[rows] >= 0.5, own_starts, starts[:, rows])
        return starts, derivatives

    @cached_property
    def _bracket(self) -> Bracket | None:
        return bracket_of(self._snapshots)

    def _starts_on(self, layer: int, bracket: Bracket) -> Floats:
        """Shape (C, nodes)."""
        if layer not in self._starts:
            own = self._snapshots
            chosen = bracket.problem.moving_ends.chosen(
                own.times[layer], own.mesh.points, own.controls[own.policy[layer]]
            )
            self._starts[layer] = np.ascontiguousarray(chosen.T)
        return self._starts[layer]

    def _read(self, points: Floats, layers: list[tuple[int, float]], for_controls: bool) -> tuple[Floats, Ints]:
        """Derivatives (K, m) from layers with their shares, and the nearest nodes."""
        tables = [(self._table(layer, for_controls), share) for layer, share in layers]
        found = np.zeros((tables[0][0].shape[1], len(points)))
        nearest = np.empty(len(points), np.int64)
        for table, share in tables:
            add_interpolated(self._snapshots.mesh, table, share, points, found, nearest)
        return found, nearest

    def _table(self, layer: int, for_controls: bool) -> Floats:
        """Shape (nodes, K)."""
        if (layer, for_controls) not in self._tables:
            u = self._snapshots.values[layer]
            bracket = self._bracket if for_controls else None
            wanted = bracket.derivatives if bracket else self._slopes
            table = np.column_stack([np.empty((len(u), 0)), *(self._derivative(u, own) for own in wanted)])
            if bracket:
                table[self._is_rough(u, bracket, wanted)] = np.nan
            self._tables[layer, for_controls] = table
        return self._tables[layer, for_controls]

    def _derivative(self, u: Floats, axes: Derivative) -> Floats:
        if len(axes) == 2 and axes[0] == axes[1]:
            return self._differences.curvature(u, axes[0])
        for axis in axes:
            u = self._differences.slope(u, axis)
        return u

    def _is_rough(self, u: Floats, bracket: Bracket, wanted: Sequence[Derivative]) -> Flags:
        """On a ridge of the cost two ways are as good, and the mean of their gradients would choose neither."""
        mesh, differences = self._snapshots.mesh, self._differences
        is_rough = np.isinf(u)
        if bracket.constrained:
            parts = np.isin(range(max(mesh.part.max(), *bracket.constrained) + 1), bracket.constrained)
            is_rough[mesh.boundary] |= mesh.domain.part_among(mesh.points[mesh.boundary], parts) >= 0
        for axis in {axis for own in wanted for axis in own}:
            behind, ahead, _ = differences.one_sided(u, axis)
            turn = ahead - behind
            around = np.fmax(*(abs(differences.beside(turn, axis, steps)) for steps in (-2, 2)))
            least = np.fmax(_STANDING_OUT * around, _OF_THE_SLOPE * (abs(ahead) + abs(behind)))
            is_rough |= -bracket.problem.players.sign * turn > least
        return np.asarray(is_rough)
