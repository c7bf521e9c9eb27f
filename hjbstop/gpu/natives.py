"""numba's kernels on a GPU. A *native* takes the address of an array of floats, its *frame*, and allocates nothing.

The code that numba makes for one is not tied to a processor until its last stage, so it is taken from before that.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from hjbstop.gpu.device import Device
from hjbstop.gpu.ptx import keep_only

Function = Callable[[int], None]

_CALL_BY_ADDRESS = re.compile(r"(call [a-z ]*double) %[^ (]+(?=\(double )")
# numba counts the references to an array, but one that is made from an address has no owner to release.
_RELEASE = re.compile(r"^declare (.*@NRT_MemInfo_call_dtor\(.*\)).*$", re.MULTILINE)


@cache
def native_text(function: Function, name: str, callee: str | None = None) -> str:
    """A module with `void name(double* frame)`. What it would call by an address is `double callee(double, i64)`."""
    text, inner = _compiled(function)
    if callee:
        text, count = _CALL_BY_ADDRESS.subn(rf"\1 @{callee}", text)
        assert count
        text += f"declare double @{callee}(double, i64)\n"
    text += f"""
        define void @{name}(double* %frame) {{
          %result = alloca i8*
          %exception = alloca i8*
          %address = ptrtoint double* %frame to i64
          call i32 @"{inner}"(i8** %result, i8** %exception, i64 %address)
          ret void
        }}"""
    with global_compiler_lock:
        module = llvm.parse_assembly(_RELEASE.sub(r"define \1 { ret void }", text))
        keep_only(name, module)
        return str(module)


@cache
def _compiled(function: Function) -> tuple[str, str]:
    """Its module, and its name there. A function from numba's cache would not tell them."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    (result,) = numba.njit("void(int64)", **options)(function).overloads.values()
    return result.library.get_llvm_str(), result.fndesc.mangled_name


class EachItem:
    """Runs a native for each of many items. Its frame has the item's number, the operands, and then some `room`."""

    def __init__(self, function: Function, device: Device, room: int = 0) -> None:
        self._function = function
        self._device = device
        self._room = room

    def __call__(self, operands: Sequence[float], count: int) -> None:
        source = _item_text(len(operands), self._room), native_text(self._function, "native")
        self._device.kernel(source)(count, np.array(operands, float))


@cache
def _item_text(operands: int, room: int) -> str:
    return f"""
        declare void @native(double*)
        define void @item(i64 %number, double* %operands) {{
          %frame = alloca double, i64 {1 + operands + room}
          %own = sitofp i64 %number to double
          store double %own, double* %frame
          %rest = getelementptr double, double* %frame, i64 1
          %given = load [{operands} x double], [{operands} x double]* %operands
          store [{operands} x double] %given, [{operands} x double]* %rest
          call void @native(double* %frame)
          ret void
        }}"""
