"""Compiled kernels: cached on disk where that is possible, and kept out of timings."""

import hashlib
import importlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy.ma  # noqa: F401 (numba would load it within the first timed call)
from llvmlite import ir
from llvmlite.binding import ffi
from numba.core import caching, ccallback, cgutils, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from hjbstop.base import blas
from hjbstop.base.errors import log
from hjbstop.base.forks import held_over_forks

Function = TypeVar("Function", bound=Callable[..., Any])


class _CacheFiles(caching.IndexDataCacheFile):
    """numba's own write the index first, and reuse the names of old machine code. If the new code then cannot be
    written, the index points at the old. Here a name stands for one source and signature, and the index goes last."""

    def save(self, key: Any, data: Any) -> None:
        overloads = self._load_index()
        pattern = self._data_name_pattern.replace("{number:d}", "*")
        for stale in () if overloads else Path(self._cache_path).glob(pattern):
            stale.unlink(missing_ok=True)
        name = pattern.replace("*", hashlib.sha256(repr((self._source_stamp, key)).encode()).hexdigest()[:16])
        self._save_data(name, data)
        self._save_index(overloads | {key: name})


class _OptionalCache(caching.FunctionCache):
    """A cache that is full, read-only or damaged only costs the time to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CacheFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba's own first imports all that it could compile, which takes a quarter of a small run."""
        with suppress(Exception):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with suppress(RuntimeError):  # numba found no folder to write to
            compiled._cache = _OptionalCache(function)
        return compiled

    return decorate


# numba notices a change only in a kernel's own file, so a kernel calls nothing from another
# but `prefetch`, `work_sharing.next_item` and what is in `pointers`.
kernel = _compiler()
fused_kernel = _compiler(fastmath={"contract"})  # may use fused multiply-adds
reordering_kernel = _compiler(fastmath={"contract", "reassoc"})  # may vectorise a sum
inlined = _compiler(inline="always")


@cache
def entry_point(function: Callable[[int], None]) -> Any:
    """A function of one address, compiled so that any machine code can call it, at its `address`."""
    compiled = ccallback.CFunc(function, ((numba.int64,), numba.void), locals={}, options={"error_model": "numpy"})
    with suppress(RuntimeError):  # numba found no folder to write to
        compiled._cache = _OptionalCache(function)
    compiled.compile()
    return compiled


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        pointer = ir.IntType(8).as_pointer()
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(builder.gep(data, [args[1]]), pointer), flag(0), flag(2), flag(1)])
        return context.get_dummy_value()

    return numba.void(array, index), generate


# In a kernel: hint that array.flat[index] belongs in the second-level cache. Any index is safe.
prefetch: Callable[[Any, Any], None] = _prefetch


class _CompileClock(event.Listener):
    """Adds up the time during which any thread compiles or loads a kernel."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0
        self._lock = held_over_forks(threading.Lock())

    def on_start(self, _: Any) -> None:
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self.seconds += time.perf_counter() - self._since


class _CompileNotice(event.Listener):
    given = False

    def on_start(self, _: Any) -> None:
        if not self.given:
            self.given = True
            log.info("compiling kernels on first use; each is kept for later runs")

    def on_end(self, _: Any) -> None:
        """The start is all there is to announce."""


_compile_clock = _CompileClock()
event.register("numba:compiler_lock", _compile_clock)
event.register("numba:compile", _CompileNotice())
_first_use_clock = _CompileClock()
event.register("numba:compile", _first_use_clock)

held_over_forks(ffi.lib._lock._lock)
held_over_forks(global_compiler_lock._lock)


@contextmanager
def off_the_clock() -> Iterator[None]:
    _compile_clock.on_start(None)
    try:
        yield
    finally:
        _compile_clock.on_end(None)


@cache
def load(module: str) -> Any:
    """Import a slow library at its first use, while the work clock stands still."""
    with off_the_clock():
        library = importlib.import_module(module)
        blas.look_again()
        return library


def work_clock() -> float:
    """Seconds on a clock that stands still while code is compiled or loaded."""
    return time.perf_counter() - _compile_clock.seconds


def first_use_seconds() -> float:
    """The time spent so far on compiling kernels that were not cached."""
    return _first_use_clock.seconds
