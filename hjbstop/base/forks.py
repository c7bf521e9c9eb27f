"""Locks and forks. A lock that another thread holds at a fork is never released in the child."""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from itertools import dropwhile
from typing import TYPE_CHECKING, Any, TypeVar

Lock = TypeVar("Lock", bound=Any)

_locks: list[Any] = []
_PAUSE = 0.001  # seconds
_PATIENCE = 30.0  # seconds; the other thread may be waiting for the one that forks
_AT_REST = ("hjbstop", "threading", "queue")


def held_over_forks(lock: Lock) -> Lock:
    """A fork waits until it has all such locks. It takes the latest first, so name an inner one before an outer."""
    _locks.append(lock)
    return lock


def _take_all() -> None:
    deadline = time.monotonic() + _PATIENCE
    while True:
        for lock in reversed(_locks):
            lock.acquire()
        if not _is_anyone_in_a_library() or time.monotonic() > deadline:
            return
        _release_all()
        time.sleep(_PAUSE)


def _release_all() -> None:
    for lock in _locks:
        lock.release()


def _is_anyone_in_a_library() -> bool:
    """Whether another thread is loading or calling one for this package. It may then hold that library's locks."""
    for thread, innermost in sys._current_frames().items():
        packages = [frame.f_globals.get("__name__", "").split(".")[0] for frame, _ in traceback.walk_stack(innermost)]
        ours = list(dropwhile(lambda name: name != "hjbstop", reversed(packages)))
        if ours and thread != threading.get_ident() and ("importlib" in ours or ours[-1] not in _AT_REST):
            return True
    return False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_take_all, after_in_parent=_release_all, after_in_child=_release_all)


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """As that of functools, which in Python 3.11 holds one lock for all instances while it computes."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute = compute
            self.__doc__ = compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
