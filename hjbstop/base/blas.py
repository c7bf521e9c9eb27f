"""Holding BLAS to one thread. Its threads slow sparse solvers on a busy machine, and change the last bits."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from hjbstop.base.forks import held_over_forks

_lock = held_over_forks(threading.Lock())
_limits = ExitStack()
_holders = 0  # the limit is the whole process's, so the last thread to leave lifts it


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded() -> Iterator[None]:
    global _holders
    with _lock:
        _holders += 1
        if _holders == 1:
            _limits.enter_context(_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limits.close()


def look_again() -> None:
    """A package that was just imported may have brought its own BLAS."""
    with _lock:
        _libraries.cache_clear()
        if _holders:
            _limits.enter_context(_libraries().limit(limits=1))
