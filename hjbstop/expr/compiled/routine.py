"""Compiling trees through llvmlite, which numba brings, and running them over the nodes on all cores."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from hjbstop.base.jit import kernel
from hjbstop.base.pointers import address_of, call_procedure
from hjbstop.base.work_sharing import Repeated, Share, next_item, threads_for
from hjbstop.expr.compiled.translation import translated
from hjbstop.expr.tree import Node

_SPAN = 64  # nodes that a thread takes at a time


@cache
def _processor() -> tuple[Any, str, str]:
    """The one that numba compiles for. Asking for it also makes LLVM ready, and the C library known to it."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return llvm.Target.from_triple(llvm.get_process_triple()), name, features


@lru_cache(maxsize=256)
def engine_for(text: str) -> Any:
    """It owns the machine code. A tree has no repeated work, so LLVM's optimising passes are not worth their time."""
    with global_compiler_lock:  # LLVM is not safe for threads, and numba uses it too
        target, name, features = _processor()
        machine = target.create_target_machine(name, features, opt=1, jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
        engine.finalize_object()
        return engine


class Routine:
    """`roots` at `count` nodes. The caller fills `inputs` (len(inputs), count) and `shared`, and reads `outputs`."""

    def __init__(self, roots: Sequence[Node], inputs: Sequence[Node], shared: Sequence[Node], count: int) -> None:
        text, constants = translated(tuple(roots), tuple(inputs), tuple(shared))
        self._engine = engine_for(text)
        table = np.zeros((len(inputs) + len(roots), count))
        numbers = np.array([0.0] * len(shared) + constants)
        self.inputs = table[: len(inputs)]
        self.outputs = table[len(inputs) :]
        self.shared = numbers[: len(shared)]
        self._operands = self._engine.get_function_address("main"), address_of(table), count, address_of(numbers)
        self.code = np.delete(self._operands, 2)  # the addresses, for a kernel that runs it at a single node
        self._run = Repeated(_run)
        self._count = count

    def run(self, work: int, count: int | None = None) -> None:
        """At the first `count` nodes, or at all. `work` is about how many multiplications a node takes."""
        count = self._count if count is None else count
        self._run((*self._operands, count), -(-count // _SPAN), threads_for(work * count))


@kernel
def _run(main: int, table: int, length: int, shared: int, count: int, share: Share) -> None:
    while True:
        span = next_item(share)
        if span < 0:
            return
        call_procedure(main, (span * _SPAN, min((span + 1) * _SPAN, count), table, length, shared))
