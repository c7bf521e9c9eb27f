"""A GPU, through CuPy."""

import tempfile
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.base.jit import load, off_the_clock
from hjbstop.base.pointers import address_of
from hjbstop.gpu.device import Device, Launch, Source
from hjbstop.gpu.ptx import BLOCK, LEAST_CAPABILITY, math_library, ptx_of

_INSTALL = "pip install '.[gpu]' in hjbstop's folder"
_NO_DEVICE = 100  # cudaErrorNoDevice


class Gpu(Device):
    is_gpu = True

    def __init__(self, cupy: Any, number: int) -> None:
        self._cupy = cupy
        self._card = cupy.cuda.Device(number)
        self._card.use()
        self.name = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
        self.memory = self._card.mem_info[0]  # the bytes that were free at first
        if int(self._card.compute_capability) < LEAST_CAPABILITY:
            raise _refusal(f"the {self.name} is too old: it needs compute capability {LEAST_CAPABILITY / 10} or more")

    def use(self) -> None:
        """In this thread."""
        self._card.use()

    def zeros(self, count: int, kind: Any = float) -> Any:
        return self._cupy.zeros(count, kind)

    def put(self, array: Any) -> Any:
        return self._cupy.asarray(array, order="C")

    @lru_cache(maxsize=256)  # noqa: B019
    def kernel(self, source: Source) -> Launch:
        with off_the_clock(), tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "kernel.ptx"
            path.write_text(ptx_of(source))
            main = self._cupy.RawModule(path=str(path)).get_function("main")

        def launch(count: int, operands: Floats) -> None:
            sent = self.put(operands)  # its memory is used again only by later work of the same stream
            main((-(-count // BLOCK),), (BLOCK,), (np.int64(count), np.int64(address_of(sent))))

        return launch


def gpu(number: int = 0) -> Gpu:
    """They are counted round and round."""
    found = _opened(number % gpu_count())
    found.use()
    return found


@cache
def _opened(number: int) -> Gpu:
    return Gpu(load("cupy"), number)


@cache
def gpu_count() -> int:
    """It raises an error that says what is missing, if it would be 0."""
    if not find_spec("cupy"):
        raise _refusal(f"this needs the extra `gpu`: {_INSTALL}")
    try:
        runtime = load("cupy").cuda.runtime
        math_library()
    except (ImportError, RuntimeError) as error:
        raise _refusal(f"the extra `gpu` is not complete ({str(error).strip().splitlines()[0]}): {_INSTALL}") from None
    try:
        return int(runtime.getDeviceCount())
    except RuntimeError as error:
        if getattr(error, "status", None) == _NO_DEVICE:
            raise _refusal("NVIDIA's driver finds no GPU; is CUDA_VISIBLE_DEVICES set?") from None
        cause = str(error).strip().splitlines()[0]
        raise _refusal(f"NVIDIA's driver is missing or too old ({cause}); install one for CUDA 12 or later") from None


def _refusal(cause: str) -> InputError:
    return InputError(cause, place="--device gpu")
