"""Where finished levels are kept: in memory, or in a study's folder."""

import json
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from hjbstop.auto.fit import Fit
from hjbstop.base.errors import InputError, log
from hjbstop.base.files import TABLES_FORMAT, write_atomically
from hjbstop.polish.search import Found, Paths
from hjbstop.results.doubt import Doubt
from hjbstop.solution.npz import load_snapshots, pack_snapshots
from hjbstop.solution.snapshots import Snapshots
from hjbstop.study.task import Finished, Record, Task


class Store:
    """Keeps levels for as long as the run lasts."""

    def __init__(self) -> None:
        self._snapshots: dict[str, Snapshots] = {}
        self._doubts: dict[str, list[Doubt]] = {}
        self._paths: dict[str, Paths] = {}

    def put(self, task: Task, finished: Finished) -> None:
        if finished.snapshots:
            self._snapshots[task.key] = finished.snapshots

    def remove(self, task: Task) -> None:
        self._snapshots.pop(task.key, None)

    def get(self, task: Task) -> Record | None:
        """The record that an earlier run has left."""
        return None

    def snapshots(self, task: Task, record: Record) -> Snapshots:
        return self._snapshots[task.key]

    def put_doubts(self, task: Task, doubts: list[Doubt]) -> None:
        """Those of a run that ended with this level."""
        self._doubts[task.key] = doubts

    def doubts(self, task: Task) -> list[Doubt]:
        return self._doubts.get(task.key, [])

    def put_paths(self, task: Task, paths: Paths) -> None:
        """As they were known after this level."""
        self._paths[task.key] = paths

    def paths(self, task: Task) -> Paths:
        return self._paths.get(task.key, {})

    def put_fit(self, key: str, fit: Fit | None) -> None:
        """A later run needs it to find the levels."""

    def fit(self, key: str) -> Fit | None:
        return None


class FolderStore(Store):
    """Keeps them for later runs too."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._levels = folder / "levels"

    def require_writable(self) -> None:
        try:
            self._levels.mkdir(parents=True, exist_ok=True)
            for folder in (self.folder, self._levels):
                with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
                    trial.write(b"0")
        except OSError as error:
            cause = f"cannot write to the output folder: {error.strerror}; choose another with --out"
            raise InputError(cause, place=str(self.folder)) from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other runs. The system drops the lock of a run that is killed."""
        lock = FileLock(self._levels / ".lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            log.warning("another run is using %s; waiting for it to end", self.folder)
            lock.acquire()
        try:
            for folder in (self.folder, self._levels):
                for leftover in folder.glob(".partial-*"):
                    leftover.unlink(missing_ok=True)
            yield
        finally:
            lock.release()

    def snapshots(self, task: Task, record: Record) -> Snapshots:
        return load_snapshots(self.snapshots_path(task, record))

    def snapshots_path(self, task: Task, record: Record) -> Path:
        return self._path(task, saved=record.is_saved).with_suffix(".npz")

    def _path(self, task: Task, saved: bool) -> Path:
        """A level with saved layers has a name of its own, so that a plain run leaves it alone."""
        return self._levels / f"{task.key}{'-saved' * saved}.json"

    def put(self, task: Task, finished: Finished) -> None:
        """The record goes last: once it is there, so is the level."""
        path = self._path(task, saved=bool(task.save_times))
        if finished.snapshots is not None:
            write_atomically(path.with_suffix(".npz"), pack_snapshots(finished.snapshots))
        contents = {"format_version": TABLES_FORMAT, "case": task.case.name, "n": task.n, **asdict(finished.record)}
        write_atomically(path, json.dumps(contents))

    def remove(self, task: Task) -> None:
        for path in self._levels.glob(f"{task.key}*"):
            path.unlink()

    def put_doubts(self, task: Task, doubts: list[Doubt]) -> None:
        """A later run of other cases writes them to the tables again."""
        super().put_doubts(task, doubts)
        if doubts:
            write_atomically(self._doubts_path(task), json.dumps(doubts))
        else:
            self._doubts_path(task).unlink(missing_ok=True)

    def doubts(self, task: Task) -> list[Doubt]:
        if task.key not in self._doubts:
            self._doubts[task.key] = []
            with suppress(OSError, ValueError, TypeError):
                self._doubts[task.key] = [Doubt(*doubt) for doubt in json.loads(self._doubts_path(task).read_bytes())]
        return super().doubts(task)

    def put_paths(self, task: Task, paths: Paths) -> None:
        super().put_paths(task, paths)
        write_atomically(self._levels / f"{task.key}.paths", json.dumps(paths))

    def paths(self, task: Task) -> Paths:
        if task.key not in self._paths:
            self._paths[task.key] = {}
            with suppress(OSError, ValueError, TypeError):
                stored = json.loads((self._levels / f"{task.key}.paths").read_bytes())
                self._paths[task.key] = {name: Found(*found) for name, found in stored.items()}
        return super().paths(task)

    def _doubts_path(self, task: Task) -> Path:
        return self._levels / f"{task.key}.doubts"

    def put_fit(self, key: str, fit: Fit | None) -> None:
        write_atomically(self._levels / f"{key}.fit", json.dumps(fit and asdict(fit)))

    def fit(self, key: str) -> Fit | None:
        with suppress(OSError, ValueError, LookupError, TypeError):
            return Fit.from_plain(json.loads((self._levels / f"{key}.fit").read_bytes()))
        return None

    def get(self, task: Task) -> Record | None:
        """The level's record, if it is stored whole and with the layers that the task asks for."""
        saved = _read(self._path(task, saved=True))
        if task.save_times:
            return saved if saved and saved.times == list(task.save_times) else None
        return _read(self._path(task, saved=False)) or saved


def _read(path: Path) -> Record | None:
    try:
        contents = json.loads(path.read_bytes())
        contents["doubts"] = [Doubt(*doubt) for doubt in contents["doubts"]]
        record = Record(**{name: contents[name] for name in Record.__dataclass_fields__})
        if record.times:
            with np.load(path.with_suffix(".npz")) as snapshots:  # a kill may have come between the two files
                return record if snapshots["times"].tolist() == record.times else None
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
        return None
    return record
