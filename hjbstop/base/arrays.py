"""Array types and a rounding rule."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def round_up(value: float) -> int:
    """ceil(value), forgiving floating-point noise: 2.1 / 0.3 is 7."""
    return math.ceil(value - 1e-9 - 1e-13 * abs(value))


def slices(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` entries that cover range(count)."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
