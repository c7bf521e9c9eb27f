"""Solutions as .npz files of plain arrays. docs/results.md lists them."""

import io
import zipfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.base.files import SOLUTION_FORMAT, note_input, require_known_format
from hjbstop.expr.tables.table import CONTINUATIONS, TABLE_INTERPOLATIONS, Table
from hjbstop.geometry.layouts import Layout
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.packing import pack_mesh, unpack_mesh
from hjbstop.problem.field import Notation
from hjbstop.solution.snapshots import Distribution, Snapshots

_OPTIONAL = ("exact", "stopping", "periods", "continuous", "targets", "clear_of_cuts", "visited", "sound")


def _own_arrays(snapshots: Snapshots) -> dict[str, Any]:
    """Those that differ between regimes."""
    return {
        **{name: getattr(snapshots, name) for name in ("values", "controls", "policy")},
        "grain": snapshots.branch_length,
        **{name: array for name in _OPTIONAL if (array := getattr(snapshots, name)) is not None},
        **{f"obstacle_{side}": values for side, values in snapshots.obstacles.items()},
        **_answer_arrays(snapshots),
    }


def _answer_arrays(snapshots: Snapshots) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    if snapshots.definitions:
        arrays["definitions"] = np.array(list(snapshots.definitions.items()), dtype=str)
    if snapshots.bracket:
        arrays["bracket"] = snapshots.bracket
    if snapshots.derivatives:
        arrays["derivatives_by"] = np.array(list(map(",".join, snapshots.derivatives)), dtype=str)
        arrays |= {f"derivative{k}": values for k, values in enumerate(snapshots.derivatives.values(), 1)}
    if snapshots.distribution:
        arrays |= {f"distribution_{name}": array for name, array in snapshots.distribution._asdict().items()}
    return arrays


def _answers_in(own: dict[str, Any]) -> dict[str, Any]:
    by = [tuple(names.split(",")) for names in own.get("derivatives_by", ())]
    parts = [own.get(f"distribution_{name}") for name in Distribution._fields]
    return {
        "definitions": {str(name): str(formula) for name, formula in own.get("definitions", ())},
        "bracket": str(own.get("bracket", "")),
        "derivatives": {names: own[f"derivative{k}"] for k, names in enumerate(by, 1)},
        "distribution": Distribution._make(parts) if "distribution_mass" in own else None,
    }


def _shared_arrays(snapshots: Snapshots) -> dict[str, Any]:
    """The tables and the calendar date of t = 0, which all regimes share."""
    arrays: dict[str, Any] = {"start": snapshots.start.isoformat()} if snapshots.start else {}
    if snapshots.tables:
        arrays["tables"] = np.array([(name, table.interpolation) for name, table in snapshots.tables.items()], str)
        arrays["tables_outside"] = np.array([table.outside or "" for table in snapshots.tables.values()], str)
    for number, table in enumerate(snapshots.tables.values(), 1):
        arrays[f"table{number}_values"] = table.values
        arrays |= {f"table{number}_axis{k}": axis for k, axis in enumerate(table.axes, 1)}
    return arrays


def _tables_in(arrays: dict[str, Any]) -> dict[str, Table]:
    """Before format 5, every table was constant outside its grid."""
    tables = {}
    for number, (name, interpolation) in enumerate(arrays.get("tables", ()), 1):
        values = arrays[f"table{number}_values"]
        axes = [arrays[f"table{number}_axis{k + 1}"] for k in range(values.ndim)]
        outside = str(arrays["tables_outside"][number - 1]) if "tables_outside" in arrays else "constant"
        is_known = interpolation in TABLE_INTERPOLATIONS and outside in ("", *CONTINUATIONS)
        if values.shape != tuple(map(len, axes)) or not is_known:
            raise ValueError(name)
        tables[str(name)] = Table(axes, values, str(interpolation), str(name), outside or None)
    return tables


def pack_snapshots(snapshots: Snapshots) -> bytes:
    arrays: dict[str, Any] = {
        "format_version": SOLUTION_FORMAT,
        "coordinates": np.array(snapshots.notation.coordinates, dtype=str),
        "control_names": np.array(snapshots.notation.controls, dtype=str),
        "horizon": snapshots.horizon,
        "times": snapshots.times,
        "curved": snapshots.curved,
        **_shared_arrays(snapshots),
        **_own_arrays(snapshots),
        **pack_mesh(snapshots.mesh, snapshots.n, snapshots.layout),
    }
    for number, regime in enumerate(snapshots.others, 2):
        arrays |= {f"regime{number}_{name}": array for name, array in _own_arrays(regime).items()}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def _unpack(arrays: dict[str, Any], prefix: str, where: tuple[Mesh, Level, Layout]) -> Snapshots:
    own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
    if not own["values"].shape == own["policy"].shape == (len(arrays["times"]), len(where[0].points)):
        raise InputError("its arrays do not fit its mesh")
    optional: dict[str, Any] = {name: own.get(name) for name in _OPTIONAL} | _answers_in(own)
    return Snapshots(
        *where,
        Notation(arrays["coordinates"].tolist(), arrays["control_names"].tolist()),
        float(arrays["horizon"]),
        arrays["times"],
        own["values"],
        own["controls"],
        own["policy"],
        obstacles={name.removeprefix("obstacle_"): own[name] for name in own if name.startswith("obstacle_")},
        curved=bool(arrays.get("curved")),
        tables=_tables_in(arrays),
        start=datetime.fromisoformat(str(arrays["start"])) if "start" in arrays else None,
        branch_length=float(own.get("grain", 0)),
        **optional,
    )


def unpack_snapshots(file: Path | bytes) -> Snapshots:
    with np.load(io.BytesIO(file) if isinstance(file, bytes) else file, allow_pickle=False) as archive:
        arrays = dict(archive)
    require_known_format(int(arrays["format_version"]), SOLUTION_FORMAT)
    where = unpack_mesh(arrays)
    regimes = [_unpack(arrays, "", where)]
    while f"regime{len(regimes) + 1}_values" in arrays:
        regimes.append(_unpack(arrays, f"regime{len(regimes) + 1}_", where))
    return replace(regimes[0], others=regimes[1:])


def load_snapshots(path: Path) -> Snapshots:
    note_input(path)
    try:
        return unpack_snapshots(path)
    except InputError as error:
        raise InputError(error.cause, place=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}", place=str(path)) from None
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            "it is damaged, or not a solution that hjbstop saved, such as results/NAME/solution.npz", place=str(path)
        ) from None
