"""Threads that share the items of one short kernel call.

The caller starts at once, and helpers take what is left when they wake. So a helper that the system does not run
holds nothing up. numba's own threads are not used: they do not survive a fork, or two callers at once.
"""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from hjbstop.base.arrays import Ints
from hjbstop.base.jit import kernel
from hjbstop.base.threads import thread_count

# A board has a row for each thread, long enough to have a cache line of its own. The first three places are the
# thread's share of the items, which others may take from; the rest is the stretch that it is working on.
_NEXT, _END, _STRETCH, _ITEM, _STOP, _TAKEN, _DONE = range(7)
_ROW = 16
_STRETCHES = 32  # for each thread
_WORTH_WAKING = 300_000  # multiplications


class Share(NamedTuple):
    board: Ints
    thread: int


@intrinsic
def _add_atomically(_: Any, array: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "seq_cst")

    return numba.int64(array, numba.int64, numba.int64), generate


@kernel
def next_item(share: Share) -> int:
    """In a kernel: the next item for this thread, or -1. Those that it had before count as done."""
    board, own = share
    if board[own, _ITEM] == board[own, _STOP]:
        _add_atomically(board, own * _ROW + _DONE, board[own, _TAKEN])
        for turn in range(len(board)):
            other = (own + turn) % len(board)
            first = _add_atomically(board, other * _ROW + _NEXT, board[other, _STRETCH])
            if first < board[other, _END]:
                stop = min(first + board[other, _STRETCH], board[other, _END])
                board[own, _ITEM] = first
                board[own, _STOP] = stop
                board[own, _TAKEN] = stop - first
                break
        else:
            return -1
    board[own, _ITEM] += 1
    return board[own, _ITEM] - 1


@kernel
def _deal(count: int, threads: int) -> Ints:
    board = np.zeros((threads, _ROW), np.int64)
    for thread in range(threads):
        board[thread, _NEXT] = count * thread // threads
        board[thread, _END] = count * (thread + 1) // threads
        board[thread, _STRETCH] = count // (threads * _STRETCHES) + 1
    return board


@kernel
def _is_done_soon(board: Ints, count: int) -> bool:
    for _ in range(20_000):
        done = 0
        for thread in range(len(board)):
            done += _add_atomically(board, thread * _ROW + _DONE, 0)
        if done == count:
            return True
    return False


_calls: SimpleQueue[tuple[Callable[..., None], tuple[Any, ...]]] = SimpleQueue()
_helpers: list[threading.Thread] = []


def _help() -> None:
    while True:
        function, arguments = _calls.get()
        with suppress(MemoryError):  # kernels allocate before they take an item, so the others do them all
            function(*arguments)
        del function, arguments


def threads_for(work: int) -> int:
    """For a kernel of about `work` multiplications."""
    return thread_count() if work > _WORTH_WAKING else 1


def share_out(function: Callable[..., None], operands: tuple[Any, ...], count: int, threads: int) -> None:
    """Call function(*operands, share) on each thread. It must take items with `next_item` until there are none."""
    board = _deal(count, threads)
    while len(_helpers) < threads - 1:
        _helpers.append(helper := threading.Thread(target=_help, name="hjbstop-helper", daemon=True))
        helper.start()
    for thread in range(1, threads):
        _calls.put((function, (*operands, Share(board, thread))))
    function(*operands, Share(board, 0))
    while threads > 1 and not _is_done_soon(board, count):
        time.sleep(0)


class Repeated:
    """share_out for a kernel whose operands have the same types and layouts at every call.

    Working out the types of named tuples takes longer than a small step, so after a while it is left out.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._calls = 0

    def __call__(self, operands: tuple[Any, ...], count: int, threads: int) -> None:
        self._calls += 1
        if self._calls == 200:
            self._function = self._function.compile(tuple(map(numba.typeof, (*operands, Share(_deal(0, 1), 0)))))
        share_out(self._function, operands, count, threads)


def _forget_helpers() -> None:
    global _calls
    _calls = SimpleQueue()
    _helpers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_helpers)
