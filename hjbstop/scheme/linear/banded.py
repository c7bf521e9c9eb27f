"""Gauss elimination within a band, without pivoting. Only rows at a free edge can spoil that, and then it declines.

Each pivot is made from the sum of its row, with no subtraction (Grassmann, Taksar and Heyman, Operations Research 33,
1985). So an exit keeps its digits however rare it is.
"""

import math

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, reordering_kernel
from hjbstop.scheme.linear.matrix import Matrix, Sparse

_LEAST_PIVOT = 1e-8  # of the entries to its right; with a smaller one, elimination gives NaN
_NARROW = 16  # a band that is always eliminated
_MOST_ENTRIES = 2**23  # 64 MB of factors; beyond the cache, substitution is no faster than iterating
_FADING = 0.95  # of the remembered iterations at each factorisation, so that they get another try some time


class BandSolver:
    """Factorises a wide band once iterations on it have cost as much, and keeps the factors while it is unchanged.

    Costs are counted in Krylov iterations, so that no result depends on a clock.
    """

    def __init__(self) -> None:
        self._version: object = None
        self._factors: Floats | None = None
        self._iterations = 0.0  # of the latest solve
        self._wasted = 0.0  # on this matrix, beyond what substitution costs

    def note_iterations(self, count: int) -> None:
        self._iterations = count

    def __call__(self, matrix: Matrix, b: Floats) -> Floats | None:
        """x; or None if iterations are cheaper, or a pivot is too small."""
        sparse, width = matrix.sparse, matrix.bandwidth
        if self._version is not matrix.version:
            self._version = matrix.version
            self._factors = None
            self._wasted = 0.0
        if width <= 1:
            x = _solve_tridiagonal(sparse.spans, sparse.rates, matrix.row_sums, b)
        else:
            if self._factors is None:
                if not self._pays(width, len(b)):
                    return None
                self._factors = _factorise(sparse, matrix.row_sums, width)
                self._iterations *= _FADING
            x = _substitute(self._factors, b)
        return None if math.isnan(x[-1]) else x

    def _pays(self, width: int, size: int) -> bool:
        # Both in iterations, as timed on five-point stencils.
        substituting = 1 + width / 15
        factorising = 1 + width / 10 + width**2 / 100
        self._wasted += self._iterations - substituting
        return width <= _NARROW or (self._wasted >= factorising and size * (2 * width + 1) <= _MOST_ENTRIES)


@fused_kernel
def _solve_tridiagonal(spans: Ints, rates: Floats, row_sums: Floats, b: Floats) -> Floats:
    """The Thomas algorithm."""
    x, ratios = np.empty(len(b)), np.empty(len(b))
    lost = last = 0.0  # `lost` is the share of the last pivot that is its row's sum
    for i in range(np.uint64(len(b))):
        lower = upper = 0.0
        for entry in range(np.uint64(spans[i, 0]), np.uint64(spans[i, 1])):
            lower += rates[entry]
        for entry in range(np.uint64(spans[i, 1]), np.uint64(spans[i, 2])):
            upper += rates[entry]
        row_sum = row_sums[i] + lower * lost
        pivot = row_sum + upper
        scale = 1 / pivot if abs(pivot) > _LEAST_PIVOT * abs(upper) else np.nan
        ratios[i] = upper * scale
        lost = row_sum * scale
        x[i] = last = (b[i] + lower * last) * scale
    for i in range(len(b) - 2, -1, -1):
        x[np.uint64(i)] = last = x[np.uint64(i)] + ratios[np.uint64(i)] * last
    return x


@fused_kernel
def _factorise(sparse: Sparse, row_sums: Floats, width: int) -> Floats:
    """Shape (m, 2 width + 1): in each row the multipliers, one over the pivot, and the upper factor."""
    spans, columns, rates, halves = sparse
    size = len(row_sums)
    row_sums = row_sums.copy()
    band = np.zeros((size, 2 * width + 1))
    for i in range(size):
        for entry in range(spans[i, 0], spans[i, 2]):
            band[i, columns[entry] - i + width] -= rates[entry]
    flat = band.reshape(-1)
    length = np.uint64(width)
    stride = np.uint64(2 * width)  # from an entry of the matrix to the one below it
    upper = np.empty(width)  # of the pivot's row
    for j in range(size):
        pivot = row_sums[j]
        at = np.uint64(j * (2 * width + 1) + width + 1)
        for k in range(length):
            upper[k] = flat[at + k]
            pivot -= upper[k]
        band[j, width] = scale = 1 / pivot if abs(pivot) > _LEAST_PIVOT * halves[j, 1] else np.nan
        for i in range(j + 1, min(j + 1 + width, size)):
            at += stride
            flat[at - np.uint64(1)] = ratio = flat[at - np.uint64(1)] * scale
            row_sums[i] -= ratio * row_sums[j]
            for k in range(length):
                flat[at + k] -= ratio * upper[k]
    return band


@reordering_kernel
def _substitute(band: Floats, b: Floats) -> Floats:
    """x with A x = b, from the factors of A."""
    size = np.uint64(len(b))
    width = np.uint64(band.shape[1] // 2)
    one = np.uint64(1)
    x = np.zeros(size + width + width)  # padded, so that every row has the whole band
    for i in range(size):
        total = 0.0
        for k in range(width):
            total += band[i, k] * x[i + k]
        x[i + width] = b[i] - total
    for back in range(size):
        row = size - one - back
        total = 0.0
        for k in range(width + one, width + width + one):
            total += band[row, k] * x[row + k]
        x[row + width] = (x[row + width] - total) * band[row, width]
    return x[width : width + size]
