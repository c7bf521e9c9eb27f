"""Reading files, and writing them so that a reader sees the old contents or the new, never a part."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from hjbstop.base.errors import InputError

TABLES_FORMAT = 1  # the version of tables, of run.json and of a level's record
SOLUTION_FORMAT = 5

_inputs: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


def require_known_format(version: object, newest: int) -> None:
    if version not in range(1, newest + 1):
        raise InputError(f"it has format version {version}, and this release reads up to {newest}; upgrade hjbstop")


@contextmanager
def noting_inputs() -> Iterator[None]:
    """Inside, `is_input` knows every file that has been read."""
    token = _inputs.set([])
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    if (inputs := _inputs.get()) is not None:
        inputs.append(path)


def is_input(path: Path) -> bool:
    return any(each.exists() and path.samefile(each) for each in _inputs.get() or ())


def read_bytes(path: Path, most_bytes: int | None = None) -> bytes:
    note_input(path)
    try:
        with path.open("rb") as file:
            is_known_to_be_larger = most_bytes is not None and path.stat().st_size > most_bytes
            data = b"" if is_known_to_be_larger else file.read(-1 if most_bytes is None else most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", place=str(path)) from None
    if most_bytes is not None and (is_known_to_be_larger or len(data) > most_bytes):
        raise InputError(f"the file is larger than the limit of {most_bytes:,} bytes", place=str(path))
    return data


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has ended well."""
    if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe or a device cannot be replaced
        yield path
        return
    target = Path(os.path.realpath(path))  # a link stays a link
    scratch = target.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.filename and str(scratch) not in (str(error.filename), str(error.filename2)):
            raise  # it is about another file
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_atomically(path: Path, contents: str | bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(contents.encode() if isinstance(contents, str) else contents)
