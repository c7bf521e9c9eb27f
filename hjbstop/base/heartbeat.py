"""A sign of life from iterations that have no steps to count, so that whoever watches a level can stop it."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_WORKER = "hjbstop-long-call"
_PULSE = 0.05  # seconds
_listener: ContextVar[Callable[[], None]] = ContextVar("listener", default=lambda: None)


def beat() -> None:
    _listener.get()()


@contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def while_beating(work: Callable[[], Any]) -> Any:
    """For a library call that cannot be stopped. If the listener raises, it is left to end on its own thread."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name=_WORKER).start()
    while not wait([outcome], _PULSE).done:
        beat()
    return outcome.result()


def has_abandoned_work() -> bool:
    """Python would wait for it before it exits."""
    return any(thread.name == _WORKER for thread in threading.enumerate())
