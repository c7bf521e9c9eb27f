"""Solutions as .npz files of plain arrays. docs/results.md lists them."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.geometry.levels import pack_mesh, unpack_mesh
from hjbstop.problem.field import Notation
from hjbstop.scheme.layers import Layers
from hjbstop.study.results import FORMAT_VERSION, require_known_format


def pack_layers(layers: Layers) -> bytes:
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "coordinates": np.array(layers.notation.coordinates, dtype=str),
        "control_names": np.array(layers.notation.controls, dtype=str),
        "horizon": layers.horizon,
        "times": layers.times,
        "values": layers.values,
        "controls": layers.controls,
        "policy": layers.policy,
        **({} if layers.exact is None else {"exact": layers.exact}),
        **pack_mesh(layers.mesh, layers.n, layers.layout),
    }
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def load_layers(path: Path) -> Layers:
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
        return Layers(mesh, n, layout, notation, horizon, times, values, controls, policy, arrays.get("exact"))
    except InputError as error:
        raise InputError(error.cause, place=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}", place=str(path)) from None
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            "it is damaged, or not a solution that hjbstop saved, such as results/NAME/solution.npz", place=str(path)
        ) from None
