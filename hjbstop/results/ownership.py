"""The one rule for every command that writes: it replaces only what is its own.

A file whose name hjbstop chooses is its own if hjbstop wrote it. One that the user names is given to it; unless it is
an input, a spec or a stored result, which no table may take the place of.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from hjbstop.base.errors import InputError
from hjbstop.base.files import is_input
from hjbstop.base.tabular.sheet import WORKBOOK_SUFFIXES
from hjbstop.results.files import ANSWERS, COURSES, FRONTIERS, LATEX, MANIFEST, TABLE, read_manifest

PICTURES_MAKER = "hjbstop"  # in their metadata
_NEVER_OUTPUT = (".yaml", ".yml", ".npz", ".vtu", *WORKBOOK_SUFFIXES)


def files_of(manifest: Mapping[str, Any]) -> set[str]:
    """Those that its run wrote into the study's folder."""
    if not manifest:
        return set()
    names = {MANIFEST, TABLE, LATEX}
    if any(spec.get("probes") for spec in manifest.get("spec", {}).values()):
        names.add(ANSWERS)
    if manifest.get("frontiers"):
        names.add(FRONTIERS)
    if manifest.get("courses"):
        names.add(COURSES)
    return names | {stem + suffix for stem in manifest.get("solutions", {}).values() for suffix in (".npz", ".vtu")}


def require_own_results(folder: Path, names: Iterable[str]) -> None:
    """Of the files that a run is to write."""
    for name in sorted(set(names) - files_of(read_manifest(folder))):
        if (folder / name).exists():
            _refuse(folder / name, "no run wrote it here; move it away, or choose another --out")


def require_own_picture(path: Path) -> None:
    """In a study's folder, any picture that Matplotlib drew under one of the names of `plot` counts."""
    if path.is_file():
        makers = [PICTURES_MAKER, "Matplotlib"] if (path.parent / MANIFEST).exists() else [PICTURES_MAKER]
        if not any(maker.encode() in path.read_bytes() for maker in makers):
            _refuse(path, "`hjbstop plot` did not draw it; move it away, or choose another --out")


def require_replaceable(path: Path) -> None:
    """Of a file that the user has named for a table."""
    if not path.is_file():
        return
    target = path.resolve()
    if is_input(target):
        _refuse(path, "it is an input of this command, or of the run; choose another name")
    if target.suffix.lower() in _NEVER_OUTPUT:
        _refuse(path, "it is a spec, a workbook or a solution, and not a table of text; choose another name")
    is_a_level = target.parent.name == "levels" and _stored_in(target.parents[1])
    if is_a_level or target.name in _stored_in(target.parent) - {LATEX}:
        _refuse(path, "it is one of the results of a run; choose another name")


def _stored_in(folder: Path) -> set[str]:
    with suppress(InputError):  # that run.json is another program's
        return files_of(read_manifest(folder))
    return set()


def _refuse(path: Path, reason: str) -> NoReturn:
    raise InputError(f"the file is left as it is, since {reason}", place=str(path))
