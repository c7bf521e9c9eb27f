"""How many threads the numerics use, and a map over them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from hjbstop.base import machine
from hjbstop.base.heartbeat import beat

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    return min(_limit.get() or machine.cores(), machine.cores())


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Use at most `count` threads inside; None keeps the present number."""
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def threaded_map(function: Callable[[Item], Result], items: Sequence[Item], fewest: int = 2) -> list[Result]:
    """[function(item) for item in items], on threads if there are at least `fewest`. Maps inside it are serial."""
    if len(items) < fewest or thread_count() == 1:
        return _collected(map(function, items))
    pool = ThreadPoolExecutor(thread_count(), initializer=_limit.set, initargs=(1,))
    try:
        return _collected(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def _collected(results: Iterator[Result]) -> list[Result]:
    """With a heartbeat between them, so that a long map can be stopped."""
    collected: list[Result] = []
    for result in results:
        if collected:
            beat()
        collected.append(result)
    return collected
