"""Raw addresses, by which kernels and compiled formulas call and read each other.

An address has fewer than 53 bits, so it travels exactly as a float, among the other arguments of a call.
Whoever hands one over must keep its array alive.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

Pointer = Any  # in a kernel it is indexed like an array, but has no length
_INTEGER = ir.IntType(64)
_FLOAT = ir.DoubleType()


def address_of(array: Any) -> int:
    """On the host, or on the GPU that has it."""
    return int(array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr)


def _as_pointer(builder: Any, address: Any, kind: Any) -> Any:
    whole = builder.fptosi(address, _INTEGER) if address.type == _FLOAT else address
    return builder.inttoptr(whole, kind)


def _reader(entry: Any) -> Callable[[Any], Pointer]:
    pointer = numba.types.CPointer(entry)

    def read(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _as_pointer(builder, args[0], context.get_value_type(pointer))

        return pointer(address), generate

    return intrinsic(read)


# In a kernel: the entries that start at an address.
floats_at = _reader(numba.float64)
int64s_at = _reader(numba.int64)
int32s_at = _reader(numba.int32)
uint32s_at = _reader(numba.uint32)


@intrinsic
def _address_in(_: Any, pointer: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(builder.gep(args[0], [args[1]]), _INTEGER)

    return numba.int64(pointer, numba.int64), generate


@intrinsic
def _call_function(_: Any, function: Any, x: Any, parameters: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_FLOAT, [_FLOAT, _INTEGER])
        return builder.call(_as_pointer(builder, args[0], kind.as_pointer()), args[1:])

    return numba.float64(function, numba.float64, numba.int64), generate


@intrinsic
def _call_procedure(_: Any, procedure: Any, integers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_INTEGER] * len(integers))
        values = [builder.extract_value(args[1], k) for k in range(len(integers))]
        builder.call(_as_pointer(builder, args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return numba.void(procedure, numba.types.UniTuple(numba.int64, len(integers))), generate


# In a kernel: the address of pointer[index].
address_in: Callable[[Pointer, int], int] = _address_in
# In a kernel: f(x, address of its parameters), for the address of f.
call_function: Callable[[Any, float, int], float] = _call_function
# In a kernel: run the code at an address, with a tuple of integers as its arguments.
call_procedure: Callable[[Any, tuple[int, ...]], None] = _call_procedure
