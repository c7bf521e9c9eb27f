"""Whether the process that a policy makes ever ends. With no discount, the system is singular where it does not."""

from typing import Any

import numpy as np

from hjbstop.base.arrays import Flags, Ints
from hjbstop.base.jit import inlined, kernel
from hjbstop.scheme.implicit.system import Choices


@inlined
def _leads_out(choices: Choices, i: Any, k: int, column_of: Ints, ends: Flags) -> bool:
    """Whether the choice is discounted or stops, or can step to boundary data or to an unknown that `ends`."""
    row = i * choices.leak.shape[1] + k
    found = choices.leak[i, k] > 0
    for entry in range(choices.starts[row], choices.starts[row + 1]):
        column = column_of[choices.reads[entry]]
        found |= column < 0 or ends[column]
    return found


@kernel
def spread_ends(choices: Choices, column_of: Ints, allowed: Flags, needs_all: bool, ends: Flags, way: Ints) -> None:
    """Add to `ends` each unknown at which one of the `allowed` (m, K) choices leads out, which goes into `way`;
    or with `needs_all`, at which they all do. Sweeps alternate in direction until nothing is added."""
    waiting, added = np.flatnonzero(~ends), True
    while added:
        added = False
        for i in waiting:
            some, every = -1, True
            for k in range(allowed.shape[1]):
                if allowed[i, k] and _leads_out(choices, i, k, column_of, ends):
                    some = k if some < 0 else some
                elif allowed[i, k]:
                    every = False
            if every if needs_all else some >= 0:
                ends[i], way[i], added = True, some, True
        waiting = waiting[~ends[waiting]][::-1].copy()
