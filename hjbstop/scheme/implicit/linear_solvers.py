"""Solvers for the diagonally dominant sparse systems of an implicit step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.base.jit import load

Solver = Callable[[Floats], Floats]

KRYLOV_TOLERANCE = 1e-12
MOST_KRYLOV_ITERATIONS = 2000


def _lu(matrix: Any) -> Solver:
    try:
        factors = load("scipy.sparse.linalg").splu(matrix.tocsc())
    except (RuntimeError, MemoryError) as error:
        raise RunError(f"the sparse LU factorisation failed ({error}); try linear_solver: krylov") from None
    return lambda b: np.asarray(factors.solve(b))


def _krylov(matrix: Any) -> Solver:
    """Jacobi-preconditioned BiCGSTAB, and GMRES where that breaks down."""
    linalg, diagonal = load("scipy.sparse.linalg"), matrix.diagonal()
    scaled = (load("scipy.sparse").diags_array(1 / diagonal) @ matrix).tocsr()

    def solve(b: Floats) -> Floats:
        b = b / diagonal
        size = abs(b).max() or 1.0  # SciPy's test for breakdown is absolute
        for iterate, most in ((linalg.bicgstab, MOST_KRYLOV_ITERATIONS), (linalg.gmres, MOST_KRYLOV_ITERATIONS // 20)):
            x, failed = iterate(scaled, b / size, rtol=KRYLOV_TOLERANCE, maxiter=most)
            if not failed:
                return np.asarray(size * x)
        raise RunError("the Krylov solver did not converge; try linear_solver: lu, or more time steps")

    return solve


LINEAR_SOLVERS: dict[str, Callable[[Any], Solver]] = {"krylov": _krylov, "lu": _lu}
