"""A stand-in for CuPy on a machine with no GPU.

Its arrays refuse to mix with NumPy's, as CuPy's do. Each kernel's PTX is assembled, where ptxas is found; and the same
LLVM modules then run on the CPU, one item after another. A kernel that is handed an address of the host fails.
"""

import ctypes
import re
import subprocess
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import SimpleNamespace

import llvmlite.binding as llvm
import numpy as np
from cuda.pathfinder import find_nvidia_binary_utility

from hjbstop.base import jit
from hjbstop.gpu import card, ptx

LOOP = """
declare void @item(i64, double*)
define void @main(i64 %count, double* %operands) {
start:
  br label %loop
loop:
  %later = phi i64 [%count, %start], [%number, %loop]
  %number = sub i64 %later, 1
  call void @item(i64 %number, double* %operands)
  %goes_on = icmp sgt i64 %number, 0
  br i1 %goes_on, label %loop, label %end
end:
  ret void
}
"""
KERNELS = {}  # by source: its PTX, and its engine for the CPU
LEAST_ADDRESS, MOST_ADDRESS = 2**24, 2**48


def inner(value):
    assert not (isinstance(value, np.ndarray) and value.ndim), "an array of the host is used on the GPU"
    return value.own if isinstance(value, Array) else value


class Array(np.lib.mixins.NDArrayOperatorsMixin):
    fetched = 0  # bytes

    def __init__(self, own):
        self.own = np.asarray(own)
        self.shape, self.ndim = self.own.shape, self.own.ndim
        self.data = SimpleNamespace(ptr=self.own.ctypes.data)

    def __array__(self, *_, **__):
        raise TypeError("an array of the GPU is used on the host")

    def __array_ufunc__(self, ufunc, method, *inputs, out=()):
        return Array(ufunc(*map(inner, inputs), **({"out": inner(*out)} if out else {})))

    def __array_function__(self, function, types, args, kwargs):
        return self.ndim if function is np.ndim else NotImplemented

    def __getitem__(self, key):
        return Array(self.own[key.own if isinstance(key, Array) else key])

    def __setitem__(self, key, value):
        self.own[inner(key)] = inner(value)

    def __iter__(self):
        return map(Array, self.own)

    def __len__(self):
        return len(self.own)

    def __float__(self):
        return float(self.own)

    def __bool__(self):
        return bool(self.own)

    def get(self):
        Array.fetched += self.own.nbytes
        return self.own.copy()

    def fill(self, value):
        self.own.fill(value)

    def reshape(self, shape):
        return Array(self.own.reshape(shape))

    def max(self):
        return Array(self.own.max())

    def min(self):
        return Array(self.own.min())


class Cupy:
    __spec__ = ModuleSpec("cupy", None)

    def __init__(self, memory=1e10):
        self.kept = []
        self.spans = []
        self.launches = 0
        self.ptx = []
        device = SimpleNamespace(use=lambda: None, mem_info=(memory, memory), compute_capability="90")
        runtime = SimpleNamespace(getDeviceCount=lambda: 1, getDeviceProperties=lambda _: {"name": b"stand-in"})
        self.cuda = SimpleNamespace(Device=lambda _: device, runtime=runtime)

    def install(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "cupy", self)
        monkeypatch.setattr(card, "ptx_of", self._ptx_of)
        forget()
        return self

    def zeros(self, count, kind):
        return self.asarray(np.zeros(count, kind))

    def asarray(self, array, order="C"):
        self.kept.append(np.array(array, order=order))
        self.spans += self.kept[-1].ctypes.data, self.kept[-1].nbytes
        return Array(self.kept[-1])

    def _ptx_of(self, source):
        if source not in KERNELS:
            text = ptx.ptx_of(source)
            machine = llvm.Target.from_default_triple().create_target_machine(jit=True)
            module = ptx.linked([llvm.parse_assembly(each) for each in (LOOP, *source)], machine)
            engine = llvm.create_mcjit_compiler(module, machine)
            engine.finalize_object()
            KERNELS[source] = text, engine
        text, self._engine = KERNELS[source]
        self.ptx.append(text)
        return text

    def RawModule(self, path):
        assert not re.findall(r"\.extern[^(]*(?:\([^)]*\))? *(\S+)", Path(path).read_text())
        if ptxas := find_nvidia_binary_utility("ptxas"):
            done = subprocess.run([ptxas, "-O0", "-arch=sm_90", "-o", f"{path}.cubin", path], capture_output=True)
            assert not (done.returncode or done.stderr), done.stderr
        address = self._engine.get_function_address("main")
        main = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(address)

        def launch(blocks, threads, arguments):
            count, operands = arguments
            assert (blocks[0] - 1) * threads[0] < count <= blocks[0] * threads[0]
            assert self.kept[-1].ctypes.data == operands
            self._require_own_addresses(self.kept[-1])
            self.launches += 1
            main(count, operands)

        return SimpleNamespace(get_function={"main": launch}.get)

    def _require_own_addresses(self, operands):
        starts, sizes = np.reshape(self.spans, (-1, 2)).T
        for number in (*operands.view(np.int64).tolist(), *operands.tolist()):
            if LEAST_ADDRESS < number < MOST_ADDRESS and number % 4 == 0:
                assert ((starts <= number) & (number <= starts + sizes)).any(), "an address of the host"


def forget():
    for remembering in (jit.load, card.gpu_count, card._opened):
        remembering.cache_clear()
