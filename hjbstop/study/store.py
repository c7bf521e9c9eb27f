"""A study's folder: its lock, and the levels that are finished."""

import json
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout

from hjbstop.base.errors import InputError, log
from hjbstop.base.files import write_atomically
from hjbstop.study.results import FORMAT_VERSION
from hjbstop.study.task import Finished, Record, Task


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

    def layers_path(self, task: Task, record: Record) -> Path:
        """Saved layers and the lone one at t = 0 have two names, so that a plain run leaves the former alone."""
        return self._levels / f"{task.key}{'-saved' if len(record.times) > 1 else ''}.npz"

    def put(self, task: Task, finished: Finished) -> None:
        """The record goes last: once it is there, so is the level."""
        if finished.layers is not None:
            write_atomically(self.layers_path(task, finished.record), finished.layers)
        contents = {
            "format_version": FORMAT_VERSION,
            "case": task.case.name,
            "n": task.n,
            **asdict(finished.record),
        }
        write_atomically(self._levels / f"{task.key}.json", json.dumps(contents))

    def get(self, task: Task) -> Record | None:
        """The level's record, if it is stored whole and with the layers that the task asks for."""
        try:
            contents = json.loads((self._levels / f"{task.key}.json").read_bytes())
            record = Record(**{name: contents[name] for name in Record.__dataclass_fields__})
        except (OSError, ValueError, LookupError, TypeError):
            return None
        if task.save_times and record.times != list(task.save_times):
            return None
        return record if not record.times or zipfile.is_zipfile(self.layers_path(task, record)) else None
