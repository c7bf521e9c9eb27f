"""From LLVM's language to NVIDIA's, PTX, which the driver compiles. No CUDA compiler is needed."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from hjbstop.base.jit import load
from hjbstop.gpu.device import Source

BLOCK = 128  # threads
LEAST_CAPABILITY = 75
_TRIPLE = "nvptx64-nvidia-cuda"
_MATH = re.compile(
    r"@(?:llvm\.)?(a?(?:sin|cos|tan)h?|atan2|cbrt|erfc?|exp|expm1|log|log1p|log2|log10|pow|hypot|fmod)(?:\.f64)?(?=\()"
)
_MAIN = f"""
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
declare void @item(i64, double*)
define ptx_kernel void @main(i64 %count, double addrspace(1)* noalias readonly %given) {{
start:
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %first = mul i32 %block, {BLOCK}
  %short = add i32 %first, %thread
  %number = zext i32 %short to i64
  %is_item = icmp ult i64 %number, %count
  br i1 %is_item, label %work, label %end
work:
  %operands = addrspacecast double addrspace(1)* %given to double*
  call void @item(i64 %number, double* %operands)
  br label %end
end:
  ret void
}}
"""


def ptx_of(source: Source) -> str:
    """Its kernel `main(count, operands)` gives each item a thread."""
    texts = [_MATH.sub(r"@__nv_\1", text).replace("@sqrt(", "@__nv_sqrt(") for text in source]
    with global_compiler_lock:  # LLVM is not safe for threads
        machine = _machine()
        modules = [llvm.parse_assembly(text) for text in (_MAIN, *texts)]
        if any(re.search(r"call .*@__nv_", text) for text in texts):
            modules.append(llvm.parse_bitcode(math_library()))
        return str(machine.emit_assembly(linked(modules, machine)))


def linked(modules: list[Any], machine: Any) -> Any:
    """One module for this machine, optimised, with nothing but what `main` uses."""
    whole = modules[0]
    for module in modules:
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        if module is not whole:
            whole.link_in(module)
    keep_only("main", whole)
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(whole, passes)
    return whole


def keep_only(name: str, module: Any) -> None:
    """Hide all else from other modules, so that what is not used can go."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name and not value.name.startswith("llvm."):
            value.linkage = "internal"


@cache
def _machine() -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(_TRIPLE).create_target_machine(f"sm_{LEAST_CAPABILITY}", opt=2)


@cache
def math_library() -> bytes:
    """NVIDIA's libdevice, which has the sine and its kin."""
    return Path(load("cuda.pathfinder").find_bitcode_lib("device")).read_bytes()
