"""Making the update of a node at all nodes of a grid, on all cores or on a GPU."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numba
import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.base.pointers import address_of, call_procedure
from hjbstop.base.work_sharing import Repeated, Share, next_item, threads_for
from hjbstop.expr.compiled.grid_translation import Entry, GridTranslation, Update, grid_translated
from hjbstop.expr.compiled.instructions import LANES
from hjbstop.expr.compiled.routine import engine_for
from hjbstop.expr.compiled.thread_translation import ThreadModule
from hjbstop.expr.compiled.vector_translation import TILE, VectorModule
from hjbstop.expr.tree import Node
from hjbstop.gpu.device import current_device, is_on_host

_MARGIN = 2 * LANES  # numbers: a vector may reach so far past either end of an array
_CACHE_LINE = 8  # numbers
_SPAN = 512  # nodes that a thread takes at a time, about


def with_margins(*shape: int) -> Floats:
    """Zeros that a sweep can read and write, on the present device."""
    zeros: Floats = current_device().zeros(math.prod(shape) + 2 * _MARGIN)
    return zeros[_MARGIN:-_MARGIN].reshape(shape)


def place_of(array: Floats) -> int:
    """The address of an array, or of a part of one, that was made `with_margins`."""
    if not is_on_host(array):
        return address_of(array)
    whole = array.base
    assert whole is not None and array.flags.c_contiguous
    start = (address_of(array) - address_of(whole)) // array.itemsize
    assert _MARGIN <= start <= whole.size - array.size - _MARGIN
    return address_of(array)


class Sweep:
    """The caller points it at each array, which it must keep alive, and sets the shared numbers."""

    def __init__(self, update: Update, shape: Sequence[int], lists: Sequence[int] = ()) -> None:
        target, runner = (ThreadModule, _OnGpu) if current_device().is_gpu else (VectorModule, _OnCores)
        translation = _, arrays, shared, constants, _ = grid_translated(update, target)
        self.entries = [array for array in arrays if isinstance(array, Entry)]
        self._sizes = np.array([*shape, *lists, *[0] * len(arrays)], np.int64)
        self._arrays = {array: k for k, array in enumerate(arrays, len(shape) + len(lists))}
        self._numbers = np.array([0.0] * len(shared) + constants)
        self._shared = {node: k for k, node in enumerate(shared)}
        self._own_places = self._sizes[len(shape) + len(lists) :][: len(update.arrays)]
        self._own_numbers = self._numbers[: len(update.numbers)]
        self._run = runner(translation, shape, self._sizes, self._numbers, len(update.peaks))

    def point(self, places: Mapping[Hashable, int]) -> None:
        """Those that the update does not use are passed over, as in `set`."""
        for array, place in places.items():
            if (k := self._arrays.get(array)) is not None:
                self._sizes[k] = place

    def set(self, numbers: Mapping[Node, float]) -> None:
        for node, number in numbers.items():
            if (k := self._shared.get(node)) is not None:
                self._numbers[k] = number

    def __call__(self, places: Sequence[int] = (), numbers: Sequence[float] = ()) -> list[float]:
        """With the update's own `arrays` and `numbers`. Returns the peaks, none of which is below 0."""
        self._own_places[:] = places
        self._own_numbers[:] = numbers
        return list(self._run().tolist())


class _OnCores:
    def __init__(self, code: GridTranslation, shape: Sequence[int], sizes: Ints, numbers: Floats, peaks: int) -> None:
        (text,) = code.texts
        self._engine = engine_for(text)
        tiles = math.prod(shape[:-1]) * math.ceil(shape[-1] / TILE)
        span = math.ceil(_SPAN / shape[-1])
        self._spans = math.ceil(tiles / span)
        self._threads = threads_for(math.prod(shape) * text.count("\n") // (4 * LANES))
        self._peaks = np.zeros((self._threads, peaks + _CACHE_LINE // LANES, LANES))
        self._found = np.zeros(peaks)
        main = self._engine.get_function_address("main")
        self._operands = main, address_of(sizes), address_of(numbers), self._peaks, tiles, span
        self._run = Repeated(_run)

    def __call__(self) -> Floats:
        self._run(self._operands, self._spans, self._threads)
        _collect(self._peaks, self._found)
        return self._found


class _OnGpu:
    def __init__(self, code: GridTranslation, shape: Sequence[int], sizes: Ints, numbers: Floats, peaks: int) -> None:
        device = current_device()
        self._launch = device.kernel(code.texts)
        self._nodes = math.prod(shape)
        self._peaks = device.zeros(peaks)
        self._packed = {address: device.put(array) for address, array in code.packed.items()}
        for address, sent in self._packed.items():
            numbers[numbers == address] = address_of(sent)
        self._parts = sizes.view(float), np.array([address_of(self._peaks)]).view(float), numbers

    def __call__(self) -> Floats:
        """To read the peaks waits for the GPU, so Ctrl-C and a time limit are heard after each stage."""
        self._peaks.fill(0)
        self._launch(self._nodes, np.concatenate(self._parts))
        return np.asarray(self._peaks.get())


@kernel
def _run(main: int, sizes: int, shared: int, peaks: Floats, tiles: int, span: int, share: Share) -> None:
    own = numba.int64(peaks[share.thread].ctypes.data)
    while True:
        number = next_item(share)
        if number < 0:
            return
        call_procedure(main, (number * span, min((number + 1) * span, tiles), sizes, shared, own))


@kernel
def _collect(peaks: Floats, found: Floats) -> None:
    """The largest of all threads and lanes, which then start afresh."""
    for k in range(len(found)):
        found[k] = 0.0
        for thread in range(len(peaks)):
            for lane in range(LANES):
                found[k] = max(found[k], peaks[thread, k, lane])
                peaks[thread, k, lane] = 0.0
