"""How many threads the numerics use, and a map over them."""

import os
import time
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


class Pacer:
    """Runs a loop of short steps on one thread for as long as that is faster, as it is on a busy machine.

    Threads wait for each other at every step, so one that is not being run holds up the rest. Call `tick`
    after each step, inside `using_threads`. Results do not depend on the number of threads, only times do.
    """

    _STRETCH, _TRIAL = 0.25, 0.008  # seconds
    _LONG_STEP = 0.008  # seconds; a wait for the scheduler matters little to a longer one

    def __init__(self) -> None:
        self._all = self._chosen = thread_count()
        self._pace: float | None = None  # of the last stretch, while the other count is on trial
        self._since, self._steps = time.perf_counter(), 0

    def tick(self) -> None:
        self._steps += 1
        now = time.perf_counter()
        if now - self._since < (self._STRETCH if self._pace is None else self._TRIAL):
            return
        pace = (now - self._since) / self._steps
        self._since, self._steps = now, 0
        other = 1 if self._chosen > 1 else self._all
        if self._pace is None and (pace < self._LONG_STEP or self._chosen == 1):
            self._pace = pace
            _limit.set(other)
        elif self._pace is not None:
            # A short trial is noisy, so one thread must win clearly.
            if pace < self._pace * (0.7 if other == 1 else 1.0):
                self._chosen = other
            self._pace = None
            _limit.set(self._chosen)


def threaded_map(function: Callable[[Item], Result], items: Sequence[Item], fewest: int = 2) -> list[Result]:
    """[function(item) for item in items], on threads if there are at least `fewest`. Maps inside it are serial."""
    if len(items) < fewest or thread_count() == 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(thread_count(), initializer=_limit.set, initargs=(1,))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
