"""Selling's decomposition: a covariance and a drift as jumps between lattice nodes."""

import numba
import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import inlined, kernel
from hjbstop.base.pointers import address_in, floats_at, int64s_at

SELLING_DIMENSIONS = 3  # at most; above that an obtuse superbase need not exist
ROOM = 96  # that `decompose_one` needs for its results and its working, in three dimensions
_ROUNDING = 1e-13  # relative to the trace of the covariance
_MOST_FLIPS = 200

_Vector = tuple[float, float]


@kernel
def _product(matrix: Floats, base: Ints, i: int, j: int, trace: float) -> float:
    """<b_i, D b_j>, or zero if it is no more than rounding."""
    value = 0.0
    first = 0
    second = 0
    for k in range(len(matrix)):
        first = first + abs(base[i, k])
        second = second + abs(base[j, k])
        for m in range(len(matrix)):
            value += base[i, k] * matrix[k, m] * base[j, m]
    return value if abs(value) > _ROUNDING * trace * first * second else 0.0


@kernel
def _make_obtuse(matrix: Floats, base: Ints, trace: float) -> bool:
    """Find b_0, ..., b_N with sum 0 and <b_i, D b_j> <= 0. A singular D may have none. N is 1 or 3."""
    dimension = len(matrix)
    for i in range(dimension + 1):
        for k in range(dimension):
            base[i, k] = -1 if i == dimension else int(i == k)
    for _ in range(_MOST_FLIPS):
        obtuse = True
        for i in range(dimension):
            for j in range(i + 1, dimension + 1):
                if _product(matrix, base, i, j, trace) > 0:
                    obtuse = False
                    for k in range(dimension):
                        for other in range(dimension + 1):
                            if other != i and other != j:
                                base[other, k] += base[i, k]
                        base[i, k] = -base[i, k]
                        if abs(base[i, k]) > 1000:
                            return False
        if obtuse:
            return True
    return False


@kernel
def _normal(base: Ints, i: int, j: int, out: Ints) -> None:
    """The integer vector at right angles to every b but b_i and b_j."""
    k = 0
    while k in (i, j):
        k += 1
    if len(out) == 1:
        out[0] = 1
    else:
        m = 6 - i - j - k
        for axis in range(3):
            one, two = (axis + 1) % 3, (axis + 2) % 3
            out[axis] = base[k, one] * base[m, two] - base[k, two] * base[m, one]


@kernel
def _solve(matrix: Floats, y: Floats, ridge: float) -> None:
    """y = (D + ridge I)^-1 y, by elimination in place."""
    for k in range(len(y)):
        matrix[k, k] = max(matrix[k, k], 0.0) + ridge
        for i in range(k + 1, len(y)):
            ratio = matrix[i, k] / matrix[k, k]
            y[i] -= ratio * y[k]
            for j in range(k + 1, len(y)):
                matrix[i, j] -= ratio * matrix[k, j]
    for k in range(len(y) - 1, -1, -1):
        for j in range(k + 1, len(y)):
            y[k] -= matrix[k, j] * y[j]
        y[k] /= matrix[k, k]


@inlined
def _plane_product(matrix: Floats, b: _Vector, c: _Vector, trace: float) -> float:
    """As `_product`."""
    value = b[0] * matrix[0, 0] * c[0] + b[0] * matrix[0, 1] * c[1] + b[1] * matrix[1, 0] * c[0]
    value += b[1] * matrix[1, 1] * c[1]
    return value if abs(value) > _ROUNDING * trace * (abs(b[0]) + abs(b[1])) * (abs(c[0]) + abs(c[1])) else 0.0


@inlined
def _plane_pairs(matrix: Floats, trace: float, widest: int, offsets: Ints, rates: Floats, row: int) -> bool:
    """`_pairs` in two dimensions. Lagrange's reduction of a basis makes many of Selling's flips at once."""
    b0 = 1.0, 0.0
    b1 = 0.0, 1.0
    while True:
        first = _plane_product(matrix, b0, b0, trace)
        second = _plane_product(matrix, b1, b1, trace)
        if second < first:
            b0, b1 = b1, b0
        mixed = _plane_product(matrix, b0, b1, trace)
        if abs(mixed) <= min(first, second):  # and so the three are obtuse
            break
        multiple = np.rint(mixed / min(first, second))
        b1 = b1[0] - multiple * b0[0], b1[1] - multiple * b0[1]
        if not max(abs(b1[0]), abs(b1[1])) <= 2 * widest:
            return False
    b1 = (-b1[0], -b1[1]) if mixed > 0 else b1
    b2 = -b0[0] - b1[0], -b0[1] - b1[1]
    products = mixed, _plane_product(matrix, b0, b2, trace), _plane_product(matrix, b1, b2, trace)
    fits = True
    for pair, b in enumerate((b2, b1, b0)):
        rates[row, pair] = abs(products[pair])
        offsets[row, pair, 0] = -b[1] if products[pair] else 0
        offsets[row, pair, 1] = b[0] if products[pair] else 0
        fits &= not products[pair] or max(abs(b[0]), abs(b[1])) <= widest
    return fits


@inlined
def _pairs(
    matrix: Floats, trace: float, widest: int, base: Ints, e: Ints, offsets: Ints, rates: Floats, row: int
) -> bool:
    """Fill in the row's central pairs, if there are any within the width."""
    if len(matrix) == 2:
        return _plane_pairs(matrix, trace, widest, offsets, rates, row)
    fits = _make_obtuse(matrix, base, trace)
    pair = 0
    for i in range(len(matrix)):
        for j in range(i + 1, len(matrix) + 1):
            rates[row, pair] = abs(_product(matrix, base, i, j, trace))
            _normal(base, i, j, e)
            for k in range(len(matrix)):
                offsets[row, pair, k] = e[k] if rates[row, pair] else 0
                fits &= abs(offsets[row, pair, k]) <= widest
            pair += 1
    return fits


@inlined
def _relaxed_pairs(
    matrix: Floats, trace: float, widest: int, relax: bool, base: Ints, e: Ints, offsets: Ints, rates: Floats, row: int
) -> float:
    """As `_pairs`. Returns what was added to the diagonal so that there are some, or NaN if there are none."""
    # The first try is about the least that helps, where the noise is nearly of one dimension or nearly along an axis.
    correlation = 0.0
    for k in range(len(matrix)):
        for m in range(k):
            correlation = max(correlation, abs(matrix[k, m]))
    ridge = min(trace / widest, correlation) / (4 * widest)
    added = 0.0
    while not (np.isfinite(trace) and _pairs(matrix, trace, widest, base, e, offsets, rates, row)):
        if not (relax and 0 < ridge < trace):
            return np.nan
        for k in range(len(matrix)):
            matrix[k, k] += ridge
        added += ridge
        ridge *= 2
    return added


def decompose_one(address: int) -> None:
    """A native: from N, the widest offset and D (N, N), to l and e (N,) for each central pair.

    Before those comes the multiple of the identity that had to be added to D, as `decompose` does with `relax`.
    """
    frame = floats_at(address)
    dimension = int(frame[0])
    widest = int(frame[1])
    pairs = dimension * (dimension + 1) // 2
    matrix = numba.carray(floats_at(address_in(frame, 2)), (dimension, dimension))
    rates = numba.carray(floats_at(address_in(frame, 32)), (1, pairs))
    base = numba.carray(int64s_at(address_in(frame, 40)), (dimension + 1, dimension))
    e = numba.carray(int64s_at(address_in(frame, 56)), dimension)
    offsets = numba.carray(int64s_at(address_in(frame, 64)), (1, pairs, dimension))
    trace = 0.0
    for k in range(dimension):
        trace += matrix[k, k]
    added = _relaxed_pairs(matrix, trace, widest, True, base, e, offsets, rates, 0)
    frame[0] = added
    for pair in range(pairs):
        at = 1 + pair * (dimension + 1)
        frame[at] = rates[0, pair] if added == added else np.nan
        for k in range(dimension):
            frame[at + 1 + k] = offsets[0, pair, k] if added == added else 0


@kernel
def decompose(
    sigma: Floats, drift: Floats, spacing: Floats, widest: int, relax: bool = False
) -> tuple[Ints, Floats, Floats, int]:
    """Offsets e (R, P, N), rates l (R, P) and pushes b (R, P) for the R = A m rows; and a row that has none, or -1.

    In units of the spacing, with |b_k| <= l_k and no entry of e_k above `widest`:

        sigma sigma^T = D = sum of l_k e_k e_k^T over the first N (N + 1) / 2 pairs,    drift = sum of b_k e_k

    Those pairs take the central share b_k = l_k e_k . D^-1 drift as far as |b_k| <= l_k allows. The last N
    pairs lie along the axes and take the rest upwind, with l_k = |b_k|. Shapes in: (N, p, A, m), (N, A, m).

    With `relax`, a D that has no such decomposition gets as little of the identity added as gives it one.
    """
    dimension, columns, controls, count = sigma.shape
    central = dimension * (dimension + 1) // 2
    offsets = np.zeros((count * controls, central + dimension, dimension), np.int64)
    rates = np.zeros(offsets.shape[:2])
    pushes = np.zeros(offsets.shape[:2])
    matrix = np.zeros((dimension, dimension))
    y = np.zeros(dimension)
    base = np.zeros((dimension + 1, dimension), np.int64)
    e = np.zeros(dimension, np.int64)
    for row in range(count * controls):
        a, node = row // count, row % count
        trace = speed = 0.0
        for k in range(dimension):
            for m in range(dimension):
                matrix[k, m] = 0.0
                for column in range(columns):
                    matrix[k, m] += sigma[k, column, a, node] / spacing[k] * (sigma[m, column, a, node] / spacing[m])
            y[k] = pushes[row, central + k] = drift[k, a, node] / spacing[k]
            trace = trace + matrix[k, k]
            speed = speed + abs(y[k])
        if np.isnan(_relaxed_pairs(matrix, trace, widest, relax, base, e, offsets, rates, row)):
            return offsets, rates, pushes, row
        if speed and trace > 1e-100 * max(speed, 1e-100):  # a smaller one would underflow, and takes no share
            _solve(matrix, y, _ROUNDING * trace)
            for pair in range(central):
                share = 0.0
                for k in range(dimension):
                    share += offsets[row, pair, k] * y[k]
                pushes[row, pair] = rates[row, pair] * min(max(share, -1.0), 1.0)
                for k in range(dimension):
                    pushes[row, central + k] -= pushes[row, pair] * offsets[row, pair, k]
        for k in range(dimension):
            if abs(pushes[row, central + k]) > 1e-10 * speed:
                offsets[row, central + k, k] = 1
                rates[row, central + k] = abs(pushes[row, central + k])
            else:
                pushes[row, central + k] = 0.0
    return offsets, rates, pushes, -1
