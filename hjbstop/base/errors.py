"""The two ways to fail: bad input, and a run that goes wrong."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

Key = tuple[str | int, ...]

log = logging.getLogger("hjbstop")
caveats_said: set[str] = set()


def log_caveat(text: str) -> None:
    """Once in a program, which may solve in a loop."""
    if text not in caveats_said:
        caveats_said.add(text)
        log.warning("%s", text)


def format_key(key: Key) -> str:
    """("coefficients", "sigma", 0, 1) reads coefficients.sigma[1][2]: entries count from one."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


class InputError(ValueError):
    """A spec, file or argument that cannot be used. Reads as `file:line: key: cause`."""

    def __init__(self, cause: str, key: Key = (), place: str = "") -> None:
        super().__init__(cause, key, place)
        self.cause = cause
        self.key = key
        self.place = place

    def __str__(self) -> str:
        return ": ".join(part for part in (self.place, format_key(self.key), self.cause) if part)


class UnanswerableError(InputError):
    """What is asked has no answer, so another method would do no better."""


class TooCoarseError(UnanswerableError):
    """What is asked has no answer on this level, but will have on a fine enough one."""


class OutOfTimeError(Exception):
    """The work that is under way will not be finished."""


class RunError(RuntimeError):
    """A computation that could not be finished."""


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Prefix `key` to the key of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.key = (*key, *error.key)
        raise


@contextmanager
def blame(*key: str | int) -> Iterator[None]:
    """Give `key` to any InputError raised inside that has none yet."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C that arrives while a kernel hands over its result comes out as a SystemError. Undo that."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause:
            raise KeyboardInterrupt from None
        raise
