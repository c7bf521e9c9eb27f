"""Layers of u, and switches of a control, that are thinner than the cells.

Along an axis with noise, u has no kink. If a level shows one at a probe, the noise has rounded it within less than a
cell. Coarser levels then show the same kink, and may agree to the last digit. Likewise, they may all put a probe on the
wrong side of a switch.
"""

from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.problem import Problem
from hjbstop.solution.snapshots import Snapshots

_OFFSETS = np.arange(-5, 6)  # in cells, from the probe
_NEAR = slice(2, -2)  # of the second differences: those within two cells
_BESIDE = slice(3, -3)  # of the first differences, likewise
_STANDING_OUT = 8  # times those four cells away; a bell curve does so if its deviation is under two cells
_SHARE = 0.5  # of the second difference at a kink: the most that rounding it within a cell moves u
_ROUNDING = 1e-9  # of the values

Reading = Callable[[Floats], Floats]  # from points (m, N) to (m,)


def unresolved_layer(regime: Problem, snapshots: Snapshots, point: Floats, t: float) -> float:
    """The error that such a layer may hide."""
    controls = regime.controls.a_few(8, regime.domain.size)
    return _SHARE * sum(
        _outstanding(_line(lambda points: snapshots.value(points, t), snapshots.mesh, point, axis), 2, _NEAR)
        for axis, noises in enumerate(regime.sigma)
        if t < regime.horizon and any(entry.sampled(t, point[None], controls).any() for entry in noises)
    )


def unresolved_switch(reading: Reading, mesh: Mesh, point: Floats) -> float:
    """The size of any jump within two cells of the point."""
    return sum(_outstanding(_line(reading, mesh, point, axis), 1, _BESIDE) for axis in range(len(point)))


def _line(reading: Reading, mesh: Mesh, point: Floats, axis: int) -> Floats:
    """NaN outside the domain."""
    line = point + _OFFSETS[:, None] * np.diag(mesh.cell_sides(point[None])[0])[axis]
    is_inside = mesh.domain.contains(line)
    values = np.full(len(line), np.nan)
    values[is_inside] = reading(line[is_inside])
    return np.where(np.isfinite(values), values, np.nan)


def _outstanding(values: Floats, order: int, near: slice) -> float:
    """The largest of the `near` differences of this order, if it is far above those at the ends; or else 0."""
    differences = abs(np.diff(values, order))
    largest = np.fmax.reduce(differences[near])
    usual = _STANDING_OUT * np.fmax(differences[0], differences[-1]) + _ROUNDING * np.fmax.reduce(abs(values))
    return float(largest) if largest > usual else 0.0
