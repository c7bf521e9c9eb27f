"""An iterative solver for A = D - L - U, with L and U stored as `Sparse` has them."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.jit import fused_kernel, reordering_kernel
from hjbstop.scheme.linear.matrix import Sparse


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
        i, total = np.uint64(len(x) - 1) - back, 0.0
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
def _relax(halves: Floats, diagonal: Floats, pivots: Floats, relaxed: Floats) -> None:
    """The diagonal E of the over-relaxation. It is at least each half of the row, so that no sweep grows."""
    for i in range(len(pivots)):
        lower, upper = halves[i, 0], halves[i, 1]
        pivot = 0.53 * diagonal[i] + 0.47 * np.sqrt(abs(diagonal[i] ** 2 - (lower + upper) ** 2))
        pivot = pivot if pivot > lower else lower
        pivots[i] = pivot if pivot > upper else upper
        relaxed[i] = 1 / pivots[i]


@fused_kernel
def solve_krylov(sparse: Sparse, diagonal: Floats, b: Floats, reduction: float, most: int, work: Floats) -> int:
    """BiCGSTAB with symmetric over-relaxation, into work[0] of `work` (9, m). Returns the iterations, or -1: it
    gives up early if it will not get there in `most`."""
    size, up, pivots, relaxed = len(b), work[0], work[1], work[2]
    r, shadow, p, y, v, t = work[3], work[4], work[5], work[6], work[7], work[8]
    _relax(sparse.halves, diagonal, pivots, relaxed)
    for i in range(size):
        r[i] = b[i]
    _sweep_down(sparse, relaxed, r)
    for i in range(size):
        shadow[i], p[i], y[i] = r[i], r[i], 0.0
    rho = start = norm = _dot(r, r)
    for iteration in range(1, most + 1):
        if not norm > reduction**2 * start or (iteration == most // 5 and norm > reduction**0.2 * start):
            break
        _apply(sparse, diagonal, pivots, relaxed, p, up, v)
        alpha = rho / _dot(shadow, v)
        for i in range(size):
            y[i], r[i] = y[i] + alpha * p[i], r[i] - alpha * v[i]
        norm = _dot(r, r)
        if not norm > reduction**2 * start:
            break
        _apply(sparse, diagonal, pivots, relaxed, r, up, t)
        omega = _dot(t, r) / _dot(t, t)
        for i in range(size):
            y[i], r[i] = y[i] + omega * r[i], r[i] - omega * t[i]
        norm, before, rho = _dot(r, r), rho, _dot(shadow, r)
        beta = rho / before * alpha / omega
        for i in range(size):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
    _sweep_up(sparse, relaxed, y, up)
    return iteration if norm <= reduction**2 * start else -1
