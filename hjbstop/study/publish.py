"""Writing a run's tables and solutions into its folder, without losing what was there."""

import hashlib
import json
import os
import platform
import re
import shutil
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hjbstop.base import machine
from hjbstop.base.errors import InputError, log
from hjbstop.base.files import TABLES_FORMAT, replacing
from hjbstop.base.threads import thread_count
from hjbstop.report.tables.answers import answers_csv, traces_csv
from hjbstop.report.tables.csv import csv_table
from hjbstop.report.tables.latex import latex_table
from hjbstop.report.vtu import MOST_DIMENSIONS, write_vtu
from hjbstop.results.files import ANSWERS, COURSES, FRONTIERS, LATEX, MANIFEST, TABLE, read_manifest
from hjbstop.results.ownership import require_own_results
from hjbstop.results.table import Results
from hjbstop.solution.npz import load_snapshots
from hjbstop.spec.load import Study
from hjbstop.study.ledger import Ledger
from hjbstop.study.store import FolderStore
from hjbstop.study.summary import notes_of, results_of

_FOLLOWS_THE_TABLE = (
    r"(solution.*|convergence|work|probes|norms|iterations|history)\.(npz|vtu|png|pdf)"
    r"|(answers|frontiers|paths)\.(csv|png|pdf)"
)


def require_own_folder(study: Study, folder: Path, saves: bool) -> None:
    """Refuse a folder in which a file would be lost, or that holds the results of another spec with the same stem."""
    stems = _file_stems([case.name for case in study.cases]).values() if saves else ()
    names = [TABLE, LATEX, *(stem + suffix for stem in stems for suffix in (".npz", ".vtu"))]
    names += [ANSWERS for case in study.cases if case.probes]
    names += [FRONTIERS for case in study.cases if case.questions.frontiers]
    names += [COURSES for case in study.cases if case.questions.settle and case.questions.settle.has_courses]
    require_own_results(folder, names)
    manifest = read_manifest(folder)
    if not (manifest.get("source") and study.path) or manifest.get("digest") == study.digest:
        return
    owner = folder.resolve() / manifest["source"]
    if owner.exists() and not owner.samefile(study.path):
        cause = f"it holds the results of {os.path.normpath(owner)}, another spec with the same name"
        raise InputError(f"{cause}; rename one, or choose another --out", place=str(folder))


def _file_stems(cases: list[str]) -> dict[str, str]:
    """For each case, a name for its solution files that is safe and distinct on every file system."""
    stems: dict[str, str] = {}
    for case in cases:
        stem = base = "-".join(["solution", *re.findall(r"[A-Za-z0-9]+", case[:60])])
        for copy in range(2, len(cases) + 2):
            if stem.lower() not in map(str.lower, stems.values()):
                break
            stem = f"{base}_{copy}"
        stems[case] = stem
    return stems


def publish(ledger: Ledger, store: FolderStore) -> Results:
    """Write the tables of every stored level of the spec, and return those of this run alone."""
    folder, study = store.folder, ledger.study
    everything, earlier = results_of(ledger), read_manifest(folder)
    levels = [level for case in study.cases for level in ledger.finished(case, with_stored=True)]
    keys = [task.key for task, _ in levels]
    has_other_rows = not set(earlier.get("levels", [])) <= set(keys)
    superseded = (has_other_rows and (folder / TABLE).exists()) or _were_edited(folder, earlier)
    stems = _file_stems([case.name for case in study.cases])
    solutions: dict[str, str] = {} if superseded else dict(earlier.get("solutions", {}))
    solutions = {case: stem for case, stem in solutions.items() if stems.get(case) == stem}
    # Every file is written in full before any takes its place.
    with ExitStack() as stack:

        def scratch(name: str) -> Path:
            return stack.enter_context(replacing(folder / name))

        for task, record in {task.case: (task, record) for task, record in levels if task.save_times}.values():
            if task.case.name in solutions and task.index < max(t.index for t, _ in levels if t.case is task.case):
                log.warning("the saved solution is now that of %s; --save --resume saves the finest again", task)
            solutions[task.case.name] = stem = stems[task.case.name]
            stored = store.snapshots_path(task, record)
            shutil.copyfile(stored, scratch(f"{stem}.npz"))
            if task.case.problem.domain.dimension > MOST_DIMENSIONS:
                log.warning("no .vtu file is written above %d dimensions", MOST_DIMENSIONS)
            elif task.case.problem.notation.has_coordinates:
                write_vtu(load_snapshots(stored), scratch(f"{stem}.vtu"))
        texts = {LATEX: latex_table(everything), TABLE: csv_table([everything])}
        texts |= {ANSWERS: answers_csv([everything])} if everything.probes else {}
        texts |= {FRONTIERS: traces_csv(everything.frontiers)} if everything.frontiers else {}
        texts |= {COURSES: traces_csv(everything.courses)} if everything.courses else {}
        contents = {name: text.encode(errors="replace") for name, text in texts.items()}
        digests = {name: _digest(data) for name, data in contents.items()}
        manifest = _manifest(study, folder, everything) | {"levels": keys, "solutions": solutions, "digests": digests}
        # The manifest takes its place first, so that no file of this run is ever without it.
        for name, data in (contents | {MANIFEST: _json(manifest).encode()}).items():
            scratch(name).write_bytes(data)
        if superseded:
            _set_aside(folder)
    tasks = [task for case in study.cases for task, _ in ledger.levels(case, with_stored=True)]
    pairs = zip(tasks, everything.rows, strict=True)
    rows = [row for task, row in pairs if (task.case.name, task.index) in ledger.outcomes]
    return replace(everything, rows=rows, notes=notes_of(ledger))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _were_edited(folder: Path, manifest: dict[str, Any]) -> bool:
    paths = {folder / Path(name).name: digest for name, digest in manifest.get("digests", {}).items()}
    return any(path.is_file() and _digest(path.read_bytes()) != digest for path, digest in paths.items())


def _set_aside(folder: Path) -> None:
    """Keep tables that have what the new ones lack, with their solutions and plots."""
    (folder / "earlier").mkdir(exist_ok=True)
    aside = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=folder / "earlier"))
    aside.chmod(folder.stat().st_mode)
    for name in (TABLE, LATEX, MANIFEST):  # copied, so that the folder is never without a table
        if (folder / name).exists():
            shutil.copy2(folder / name, aside)
    for path in folder.iterdir():
        if re.fullmatch(_FOLLOWS_THE_TABLE, path.name):
            path.rename(aside / path.name)
    log.warning(
        "the earlier tables in %s have rows that the new ones lack or replace; they are kept in %s", folder, aside
    )


def _manifest(study: Study, folder: Path, results: Results) -> dict[str, Any]:
    try:
        source = Path(os.path.relpath(study.path.resolve(), folder.resolve())).as_posix() if study.path else None
    except ValueError:  # on another drive
        source = str(study.path and study.path.resolve())
    return {
        "format_version": TABLES_FORMAT,
        "title": study.title,
        "source": source,
        "digest": study.digest,
        "spec": {case.name: case.spec for case in study.cases},
        "versions": {
            "hjbstop": machine.code_version(),
            "python": platform.python_version(),
            **{package: version(package) for package in ("numpy", "scipy", "numba")},
        },
        "machine": {
            "system": platform.system(),
            "architecture": platform.machine(),
            "processor": machine.processor(),
            "threads": thread_count(),
            "memory_bytes": machine.memory(),
        },
        "caveats": results.caveats,
        "histories": results.histories,
        "notes": results.notes,
        **({"asides": results.asides} if results.asides else {}),
        **({"swept": results.swept} if results.swept else {}),
        **({"frontiers": results.frontiers} if results.frontiers else {}),
        **({"courses": results.courses} if results.courses else {}),
        **({"budget": results.budget} if results.budget else {}),
        **({"paths": results.paths} if results.paths else {}),
        **({"devices": results.devices} if results.devices else {}),
    }


def _json(manifest: dict[str, Any]) -> str:
    """One line for each top-level key."""
    return (
        "{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value, default=str)}" for key, value in manifest.items())
        + "\n}\n"
    )
