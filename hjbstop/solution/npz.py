"""Solutions as .npz files of plain arrays. docs/results.md lists them."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.base.format_version import FORMAT_VERSION, require_known_format
from hjbstop.geometry.packing import pack_mesh, unpack_mesh
from hjbstop.problem.field import Notation
from hjbstop.solution.snapshots import Snapshots

_OPTIONAL = ("exact", "stopping", "periods", "continuous")


def pack_snapshots(snapshots: Snapshots) -> bytes:
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "coordinates": np.array(snapshots.notation.coordinates, dtype=str),
        "control_names": np.array(snapshots.notation.controls, dtype=str),
        "horizon": snapshots.horizon,
        "times": snapshots.times,
        "values": snapshots.values,
        "controls": snapshots.controls,
        "policy": snapshots.policy,
        "curved": snapshots.curved,
        "grain": snapshots.grain,
        **{name: array for name in _OPTIONAL if (array := getattr(snapshots, name)) is not None},
        **{f"obstacle_{side}": values for side, values in snapshots.obstacles.items()},
        **pack_mesh(snapshots.mesh, snapshots.n, snapshots.layout),
    }
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def load_snapshots(path: Path) -> Snapshots:
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        require_known_format(int(arrays["format_version"]))
        mesh, n, layout = unpack_mesh(arrays)
        notation = Notation(arrays["coordinates"].tolist(), arrays["control_names"].tolist())
        times, values, controls, policy = (arrays[name] for name in ("times", "values", "controls", "policy"))
        if not values.shape == policy.shape == (len(times), len(mesh.points)):
            raise InputError("its arrays do not fit its mesh")
        horizon = float(arrays["horizon"])
        obstacles = {name.removeprefix("obstacle_"): arrays[name] for name in arrays if name.startswith("obstacle_")}
        optional: dict[str, Any] = {name: arrays.get(name) for name in _OPTIONAL} | {
            "curved": bool(arrays.get("curved")),
            "grain": float(arrays.get("grain", 0)),
        }
        return Snapshots(
            mesh, n, layout, notation, horizon, times, values, controls, policy, obstacles=obstacles, **optional
        )
    except InputError as error:
        raise InputError(error.cause, place=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}", place=str(path)) from None
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            "it is damaged, or not a solution that hjbstop saved, such as results/NAME/solution.npz", place=str(path)
        ) from None
