"""How many threads the numerics use, and a map over them."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return min(_limit.get() or _cores(), _cores())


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
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(thread_count(), initializer=_limit.set, initargs=(1,))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
