"""Solutions for ParaView."""

import itertools
from pathlib import Path

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.geometry.simplices.topology import signed_volumes
from hjbstop.solution.snapshots import Snapshots

MOST_DIMENSIONS = 3


def write_vtu(snapshots: Snapshots, path: Path) -> None:
    """Point data `u`, `error` and `control_NAME` at t = 0, and the same with `_t=TIME` for later layers."""
    import meshio

    mesh = snapshots.mesh
    if mesh.domain.dimension > MOST_DIMENSIONS:
        raise InputError(f"a .vtu file holds at most {MOST_DIMENSIONS} dimensions; save as .npz")
    if not snapshots.notation.has_coordinates:
        raise InputError("a problem with no domain has no mesh for a .vtu file; save as .npz")
    data = {}
    for (number, regime), (k, t) in itertools.product(enumerate(snapshots.regimes, 1), enumerate(snapshots.times)):
        when = f"_regime{number}" * (number > 1) + (f"_t={t:.10g}" if k else "")
        data[f"u{when}"] = regime.sound_values[k]
        if regime.exact is not None:
            data[f"error{when}"] = regime.sound_values[k] - regime.exact[k]
        if regime.targets is not None:
            data[f"intervene{when}"] = np.isfinite(regime.targets[k, :, 0]).astype(float)
        for name, values in zip(regime.notation.controls, regime.controls.T, strict=True):
            # meshio writes in the system's encoding, so anything else goes as an XML character reference.
            data[f"control_{name}{when}".encode("ascii", "xmlcharrefreplace").decode()] = values[regime.policy[k]]
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.domain.dimension)])
    cells = [(shape, _right_way_out(mesh.points, corners)) for shape, corners in mesh.pieces()]
    meshio.write(path, meshio.Mesh(points, cells, point_data=data), "vtu", compression=None)


def _right_way_out(points: Floats, cells: Ints) -> Ints:
    """ParaView integrates with signed volumes."""
    cells = cells.astype(np.int64)
    if cells.shape[1] == points.shape[1] + 1:
        inverted = signed_volumes(points, cells) < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
    return cells
