"""Solving the linear systems of policy iteration, by whichever means suits them."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.base.jit import load
from hjbstop.scheme.linear.banded import BandSolver
from hjbstop.scheme.linear.krylov import solve_krylov
from hjbstop.scheme.linear.matrix import Matrix

LINEAR_SOLVERS = ("krylov", "lu")  # what a spec may ask of lisl-cn

_FAIR_RATE = 4  # Krylov iterations that cost what multigrid does for each digit
_SET_UP = 30  # those that cost what its set-up does, on a large matrix
_LARGE = 50_000  # unknowns
MOST_FOR_LU = {1: 10**7, 2: 20_000}  # unknowns, by dimension; above that multigrid is faster
_MOST_FOR_LU_IN_SPACE = 3000


class _Preconditioner(NamedTuple):
    apply: Callable[[Floats], Floats]
    version: object  # of the matrix that it was made for
    is_exact: bool


class LinearSolver:
    """Banded elimination where it pays; else Krylov iterations, until they prove slow; from then on an LU or multigrid,
    which is reused for later matrices for as long as it preconditions them well."""

    def __init__(self, dimension: int, always_lu: bool = False) -> None:
        self._most_for_lu = np.inf if always_lu else MOST_FOR_LU.get(dimension, _MOST_FOR_LU_IN_SPACE)
        self._always_lu = always_lu
        self._credit = 0.0 if always_lu else 1.0  # the share of a set-up that slow iterations have yet to cost
        self._band, self._work = BandSolver(), np.empty((0, 0))
        self._kept: _Preconditioner | None = None

    def __call__(self, matrix: Matrix, b: Floats, reduction: float) -> tuple[Floats, float]:
        """x, and the share of the residual that may be left: `reduction`, or 0 from a direct solver."""
        if (x := self._band(matrix, b)) is not None:
            return x, 0.0
        size = max(b.max(), -b.min()) or 1.0  # so that squares neither overflow nor vanish
        if self._credit > 0:
            self._work = self._work if self._work.size else np.empty((9, len(b)))
            is_large, fair = len(b) > _LARGE, -_FAIR_RATE * math.log10(reduction)
            most = round(fair) + _SET_UP * (1 if is_large and (not matrix.has_mass) else 6)
            iterations = solve_krylov(matrix.sparse, matrix.diagonal, b / size, reduction, most, self._work)
            if iterations >= 0:
                self._band.note_iterations(iterations)
                # In a march the matrix keeps changing, and set-ups would never end.
                self._credit -= (not matrix.has_mass) * max(iterations - fair, 0) / (most - fair)
                return size * self._work[0], reduction
        self._credit, self._work = 0.0, np.empty((0, 0))
        size = abs(b := b / matrix.scale).max() or 1.0
        x, left = self._preconditioned(matrix, b / size, reduction)
        return size * x, left

    def _preconditioned(self, matrix: Matrix, b: Floats, reduction: float) -> tuple[Floats, float]:
        if self._kept and self._kept.is_exact and self._kept.version is matrix.version:
            return self._kept.apply(b), 0.0
        sparse = matrix.for_scipy()
        if self._kept and not self._always_lu:
            most = 40 if self._kept.version is matrix.version else 4 - round(math.log10(reduction))
            if (x := _iterate(sparse, b, self._kept.apply, reduction, most)) is not None:
                return x, reduction
        self._kept = None  # frees the old factors before the new ones are made
        if len(b) > self._most_for_lu:
            with suppress(ValueError, np.linalg.LinAlgError):
                self._kept = _Preconditioner(_multigrid(sparse), matrix.version, is_exact=False)
                if (x := _iterate(sparse, b, self._kept.apply, reduction, 40)) is not None:
                    return x, reduction
            self._most_for_lu, self._kept = np.inf, None
        self._kept = _Preconditioner(_lu(sparse), matrix.version, is_exact=True)
        return self._kept.apply(b), 0.0


def _lu(sparse: Any) -> Callable[[Floats], Floats]:
    try:
        return load("scipy.sparse.linalg").splu(sparse.tocsc()).solve
    except (RuntimeError, MemoryError) as error:
        raise RunError(f"the sparse LU factorisation failed ({error or 'out of memory'})") from None


def _multigrid(sparse: Any) -> Callable[[Floats], Floats]:
    return load("pyamg").ruge_stuben_solver(sparse, max_coarse=200, coarse_solver="splu").aspreconditioner().matvec


def _iterate(
    sparse: Any, b: Floats, precondition: Callable[[Floats], Floats], reduction: float, most: int
) -> Floats | None:
    linalg = load("scipy.sparse.linalg")
    operator = linalg.LinearOperator(sparse.shape, precondition, dtype=np.float64)
    x, failed = linalg.bicgstab(sparse, b, rtol=reduction, maxiter=most, M=operator)
    return None if failed or not np.isfinite(x).all() else np.asarray(x)
