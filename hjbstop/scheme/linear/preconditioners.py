"""Sparse LU factors and algebraic multigrid, from SuperLU and pyamg. Each gives a function that applies A^-1."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hjbstop.base import machine
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.base.heartbeat import while_beating
from hjbstop.base.jit import load

Inverse = Callable[[Floats], Floats]

_BYTES_PER_ENTRY = 16  # of the factors: a value and an index, and the room by which SuperLU lets its arrays grow
_PIVOT_THRESHOLD = 0.01  # only rows at a free edge lack a dominant diagonal, so the diagonal is nearly always taken
_DENSE_COLUMN = 10  # times the root of the size; minimum degree takes quadratic time on more entries
_SLOW_BYTES = 3e7  # larger factors may take seconds
_COARSEST = 200  # unknowns


def lu_bytes(unknowns: float, dimension: int, row_entries: float) -> float:
    """About the most that the factors take. The constants are from Laplace's equation on a square and a cube."""
    if dimension == 1:
        fill = 4.0
    elif dimension == 2:
        fill = 3.4 * math.log2(max(unknowns, 2))
    else:
        fill = 16 * unknowns ** (1 - 2 / dimension)
    wider_stencil = max(row_entries / (2 * dimension + 1), 1)
    return _BYTES_PER_ENTRY * unknowns * min(fill * wider_stencil, unknowns)


def lu_fits(sparse: Any, dimension: int) -> bool:
    return lu_bytes(sparse.shape[0], dimension, sparse.nnz / sparse.shape[0]) <= machine.spare_memory()


def lu(sparse: Any, dimension: int) -> Inverse:
    """The pattern is nearly symmetric, so minimum degree on A + A^T leaves a half or a third of the default's fill."""
    size = sparse.shape[0]
    if not lu_fits(sparse, dimension):
        raise RunError(
            f"the linear system of {size:,} unknowns needs LU factors of about "
            f"{lu_bytes(size, dimension, sparse.nnz / size) / 1e9:.3g} GB, "
            f"and only {machine.spare_memory() / 1e9:.3g} GB of memory are left"
        )
    by_columns = sparse.tocsc()
    ordering: dict[str, Any] = {}
    if np.diff(by_columns.indptr).max() <= _DENSE_COLUMN * math.sqrt(size):  # impulses can all lead to one node
        ordering = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    factorise = partial(load("scipy.sparse.linalg").splu, by_columns, diag_pivot_thresh=_PIVOT_THRESHOLD, **ordering)
    is_slow = lu_bytes(size, dimension, sparse.nnz / size) > _SLOW_BYTES
    try:
        return (while_beating(factorise) if is_slow else factorise()).solve
    except (RuntimeError, MemoryError) as error:
        raise RunError(f"the sparse LU factorisation failed ({error or 'out of memory'})") from None


def classical_multigrid(sparse: Any) -> Inverse:
    """Ruge and Stueben's. It is the fastest where the noise leads, and can fail where the drift does."""
    return _cycle("ruge_stuben_solver", sparse)


def advective_multigrid(sparse: Any) -> Inverse:
    """Approximate ideal restriction (Manteuffel et al., SIAM J. Sci. Comput. 41, 2019). It is ten times as dear."""
    return _cycle("air_solver", sparse)


def _cycle(solver: str, sparse: Any) -> Inverse:
    levels = getattr(load("pyamg"), solver)(sparse, max_coarse=_COARSEST, coarse_solver="splu")
    return levels.aspreconditioner().matvec
