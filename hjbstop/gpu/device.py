"""Where the layers of a march live. A GPU's arrays have NumPy's operators, but mix with no array of the host."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.pointers import address_of

DEVICES = ("cpu", "gpu")

# Modules in LLVM's language. The first defines `void item(i64 number, double* operands)`.
Source = tuple[str, ...]
# Does that for so many items, with a copy of these operands.
Launch = Callable[[int, Floats], None]


class Device:
    """The CPU, unless a subclass says otherwise."""

    is_gpu = False

    def zeros(self, count: int, kind: Any = float) -> Any:
        return np.zeros(count, kind)

    def put(self, array: Any) -> Any:
        """One of the host. It is not copied if it is there already."""
        return array

    def kernel(self, source: Source) -> Launch:
        raise TypeError("the CPU shares its work among threads")


CPU = Device()
_current = ContextVar("device", default=CPU)


def current_device() -> Device:
    return _current.get()


@contextmanager
def using_device(device: Device) -> Iterator[None]:
    token = _current.set(device)
    try:
        yield
    finally:
        _current.reset(token)


def is_on_host(array: Any) -> bool:
    return isinstance(array, np.ndarray)


def on_host(array: Any) -> Any:
    return array if is_on_host(array) else array.get()


class Resident:
    """Puts arrays of the host on the present device, and keeps the last. So it must not be changed in place."""

    def __init__(self) -> None:
        self._device = current_device()
        self._key: object = None

    def __call__(self, array: Any) -> Any:
        if not self._device.is_gpu:
            return array
        if (key := (address_of(array), array.shape)) != self._key:
            self._key = key
            self._own = array  # so that no other gets its address
            self._sent = self._device.put(array)
        return self._sent
