"""A study's folder: its lock, and the levels that are finished."""

import json
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from hjbstop.base.errors import InputError, log
from hjbstop.base.files import write_atomically
from hjbstop.base.format_version import FORMAT_VERSION
from hjbstop.study.task import Doubt, Finished, Record, Task


class Store:
    def __init__(self, folder: Path) -> None:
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

    def snapshots_path(self, task: Task, record: Record) -> Path:
        return self._path(task, saved=record.is_saved).with_suffix(".npz")

    def _path(self, task: Task, saved: bool) -> Path:
        """A level with saved layers has a name of its own, so that a plain run leaves it alone."""
        return self._levels / f"{task.key}{'-saved' * saved}.json"

    def put(self, task: Task, finished: Finished) -> None:
        """The record goes last: once it is there, so is the level."""
        path = self._path(task, saved=bool(task.save_times))
        if finished.snapshots is not None:
            write_atomically(path.with_suffix(".npz"), finished.snapshots)
        contents = {"format_version": FORMAT_VERSION, "case": task.case.name, "n": task.n, **asdict(finished.record)}
        write_atomically(path, json.dumps(contents))

    def put_doubts(self, task: Task, doubts: list[Doubt]) -> None:
        """Those of a run that ended with this level. A later run of other cases writes them to the tables again."""
        if doubts:
            write_atomically(self._doubts_path(task), json.dumps(doubts))
        else:
            self._doubts_path(task).unlink(missing_ok=True)

    def doubts(self, task: Task) -> list[Doubt]:
        try:
            return [Doubt(*doubt) for doubt in json.loads(self._doubts_path(task).read_bytes())]
        except (OSError, ValueError, TypeError):
            return []

    def _doubts_path(self, task: Task) -> Path:
        return self._levels / f"{task.key}.doubts"

    def get(self, task: Task) -> Record | None:
        """The level's record, if it is stored whole and with the layers that the task asks for."""
        saved = _read(self._path(task, saved=True))
        if task.save_times:
            return saved if saved and saved.times == list(task.save_times) else None
        return _read(self._path(task, saved=False)) or saved


def _read(path: Path) -> Record | None:
    try:
        contents = json.loads(path.read_bytes())
        record = Record(**{name: contents[name] for name in Record.__dataclass_fields__})
        if record.times:
            with np.load(path.with_suffix(".npz")) as snapshots:  # a kill may have come between the two files
                return record if snapshots["times"].tolist() == record.times else None
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
        return None
    return record
