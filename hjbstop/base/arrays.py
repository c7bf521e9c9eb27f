"""Array types, and small helpers on arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hjbstop.base.errors import InputError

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


def finite_array(
    value: object, key: str, shape: tuple[int, ...], expected: str, allows_infinity: bool = False
) -> Floats:
    """A constructor's argument as a finite array of `shape`, in which -1 stands for any length."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"expected {expected}", (key,)) from None
    fits = array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
    if not (fits and array.size and (np.isfinite(array) | (allows_infinity & np.isinf(array))).all()):
        raise InputError(f"expected {expected}", (key,))
    return array


def all_combinations(tables: Sequence[Floats]) -> Floats:
    """Of one row from each table, side by side. The last table changes fastest."""
    rows = np.empty((1, 0))
    for table in tables:
        rows = np.hstack([rows.repeat(len(table), axis=0), np.tile(table, (len(rows), 1))])
    return rows
