"""Making Ctrl-C end the program even while a library is in a long call.

Python cannot raise there, and the ordering of a sparse LU keeps every other Python thread waiting too. So the watch
is compiled. Nothing is lost by its sudden exit: files are written whole or not at all, and the system drops locks.
"""

import os
import signal
import threading

import numpy as np
from numba import types

from hjbstop.base.arrays import Ints
from hjbstop.base.jit import kernel
from hjbstop.cli.console import INTERRUPTED, interrupt_reported, interrupted

_GRACE_MICROSECONDS = 900_000  # for the program to end in the usual way
_SIGINT = int(signal.SIGINT)

_read, _write = (
    types.ExternalFunction(name, types.intp(types.intc, types.uintp, types.uintp)) for name in ("read", "write")
)
_sleep, _exit = (types.ExternalFunction(name, types.intc(types.intc)) for name in ("usleep", "_exit"))


@kernel
def _watch(signals: int, message: Ints, reported: Ints) -> None:
    """Python writes the number of each signal to the file `signals`."""
    if signals < 0:
        return
    number = np.zeros(1, np.uint8)
    while number[0] != _SIGINT:
        if _read(signals, number.ctypes.data, 1) == 0:
            return
    _sleep(_GRACE_MICROSECONDS)
    if not reported[0]:
        _write(2, message.ctypes.data, len(message))
    _exit(INTERRUPTED)


def exit_soon_after_interrupt(command: str) -> None:
    if os.name != "posix":
        return
    show_cursor = "\x1b[?25h\n" * os.isatty(2)  # a progress bar hides it
    text = bytearray(f"{show_cursor}error: {interrupted(command)}\n".encode())
    arrays = np.frombuffer(text, np.uint8), np.frombuffer(interrupt_reported, np.uint8)
    _watch(-1, *arrays)  # loads it
    signals, bell = os.pipe()
    os.set_blocking(bell, False)
    signal.set_wakeup_fd(bell, warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(signals, *arrays), name="hjbstop-interrupt", daemon=True).start()
