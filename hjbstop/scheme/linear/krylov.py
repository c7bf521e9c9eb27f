"""An iterative solver for A = D - L - U, with L and U stored as `Sparse` has them.

It is BiCGSTAB (van der Vorst 1992), preconditioned by relaxed incomplete factors (Axelsson and Lindskog 1986), in
the form of Eisenstat (1981).
"""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.jit import fused_kernel, reordering_kernel
from hjbstop.scheme.linear.matrix import Sparse

WORK_VECTORS = 9
_LUMPED = 0.95  # of the fill-in, which goes to the diagonal; all of it would be on the edge of stability
_LEAST_PIVOT = 0.5  # of the entries to its right. An M-matrix stays above that, but one with cross differences may not
_LEAST_IN_A_LAST_ROW = 1e-3  # of its size, where there are none
_TRIAL = 0.2  # of the iterations, in which it must gain half that share of the digits


@reordering_kernel
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@fused_kernel
def _sweep_down(sparse: Sparse, relaxed: Floats, x: Floats) -> None:
    """x = (E - L)^-1 x, where `relaxed` is 1 / E."""
    spans, columns, rates, _ = sparse
    for i in range(np.uint64(len(x))):
        total = x[i]
        for entry in range(np.uint64(spans[i, 0]), np.uint64(spans[i, 1])):
            total += rates[entry] * x[columns[entry]]
        x[i] = total * relaxed[i]


@fused_kernel
def _sweep_up(sparse: Sparse, relaxed: Floats, v: Floats, x: Floats) -> None:
    """x = (E - U)^-1 E v."""
    spans, columns, rates, _ = sparse
    for back in range(np.uint64(len(x))):
        i = np.uint64(len(x) - 1) - back
        total = 0.0
        for entry in range(np.uint64(spans[i, 1]), np.uint64(spans[i, 2])):
            total += rates[entry] * x[columns[entry]]
        x[i] = v[i] + total * relaxed[i]


@fused_kernel
def _apply(
    sparse: Sparse, diagonal: Floats, pivots: Floats, relaxed: Floats, v: Floats, up: Floats, out: Floats
) -> None:
    """out = (E - L)^-1 A (E - U)^-1 E v. By Eisenstat's trick the two sweeps stand for the product with A too."""
    _sweep_up(sparse, relaxed, v, up)
    for i in range(len(v)):
        out[i] = pivots[i] * (v[i] - 2 * up[i]) + diagonal[i] * up[i]
    _sweep_down(sparse, relaxed, out)
    for i in range(len(v)):
        out[i] += up[i]


@fused_kernel
def _factorise(sparse: Sparse, diagonal: Floats, pivots: Floats, relaxed: Floats, upper_sums: Floats) -> None:
    """The diagonal E of the incomplete factors (E - L) E^-1 (E - U), which give A's diagonal and nearly its row sums.

    That is exact where only one axis couples the nodes, as in a long thin cell.
    """
    spans, columns, rates, halves = sparse
    for i in range(np.uint64(len(pivots))):
        pivot = diagonal[i]
        for entry in range(np.uint64(spans[i, 0]), np.uint64(spans[i, 1])):
            j = columns[entry]
            back = 0.0
            for other in range(np.uint64(spans[j, 1]), np.uint64(spans[j, 2])):
                back += rates[other] if columns[other] == i else 0.0
            pivot -= rates[entry] * relaxed[j] * (back + _LUMPED * (upper_sums[j] - back))
        upper_sums[i] = 0.0
        for entry in range(np.uint64(spans[i, 1]), np.uint64(spans[i, 2])):
            upper_sums[i] += rates[entry]
        least = _LEAST_PIVOT * halves[i, 1] + _LEAST_IN_A_LAST_ROW * (abs(diagonal[i]) + halves[i, 0])
        pivots[i] = pivot if pivot > least else least
        relaxed[i] = 1 / pivots[i]


@fused_kernel
def solve_krylov(sparse: Sparse, diagonal: Floats, b: Floats, reduction: float, most: int, work: Floats) -> int:
    """The solution goes into work[0] of `work` (WORK_VECTORS, m). Returns the iterations, or -1: it gives up early
    if it will not get there in `most`."""
    size = len(b)
    up = work[0]
    pivots = work[1]
    relaxed = work[2]
    r = work[3]
    shadow = work[4]
    p = work[5]
    y = work[6]
    v = work[7]
    t = work[8]
    _factorise(sparse, diagonal, pivots, relaxed, t)
    for i in range(size):
        r[i] = b[i]
    _sweep_down(sparse, relaxed, r)
    for i in range(size):
        shadow[i] = p[i] = r[i]
        y[i] = 0.0
    rho = start = square = _dot(r, r)
    goal = reduction**2 * start
    for iteration in range(1, most + 1):
        is_too_slow = iteration == int(_TRIAL * most) and square > reduction**_TRIAL * start
        if is_too_slow or not square > goal:
            break
        _apply(sparse, diagonal, pivots, relaxed, p, up, v)
        alpha = rho / _dot(shadow, v)
        for i in range(size):
            y[i] += alpha * p[i]
            r[i] -= alpha * v[i]
        square = _dot(r, r)
        if not square > goal:
            break
        _apply(sparse, diagonal, pivots, relaxed, r, up, t)
        omega = _dot(t, r) / _dot(t, t)
        for i in range(size):
            y[i] += omega * r[i]
            r[i] -= omega * t[i]
        square = _dot(r, r)
        last_rho = rho
        rho = _dot(shadow, r)
        beta = rho / last_rho * alpha / omega
        for i in range(size):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
    _sweep_up(sparse, relaxed, y, up)
    return iteration if square <= goal else -1
