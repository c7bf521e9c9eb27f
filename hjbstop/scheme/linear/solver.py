"""Solving the linear systems of policy iteration, by whichever means suits them."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.heartbeat import beat
from hjbstop.base.jit import load
from hjbstop.scheme.linear.banded import BandSolver
from hjbstop.scheme.linear.flow import Ordered, in_flow_order
from hjbstop.scheme.linear.krylov import WORK_VECTORS, solve_krylov
from hjbstop.scheme.linear.matrix import Matrix
from hjbstop.scheme.linear.preconditioners import Inverse, advective_multigrid, classical_multigrid, lu, lu_fits

LINEAR_SOLVERS = ("krylov", "lu")  # what a spec may ask of lisl-cn

_FAIR_RATE = 4  # Krylov iterations that cost what multigrid does for each digit
_SET_UP = 30  # those that cost what its set-up does, on a large matrix
_SMALL_SET_UP = 180  # on a small one, where Python's share is large; and in a march, where set-ups are repeated
_LARGE = 50_000  # unknowns
MOST_FOR_LU = {1: 10**7, 2: 20_000}  # unknowns, by dimension; above that multigrid is faster
_MOST_FOR_LU_IN_SPACE = 3000
_MOST_CYCLES = 40  # iterations with a preconditioner that was made for this matrix
_TRIAL_CYCLES = 8  # after which it must have gained its share of the digits
_STALE_CYCLES = 4  # and one for each digit, with a preconditioner that was made for an earlier matrix


class _Preconditioner(NamedTuple):
    apply: Inverse
    version: object  # of the matrix that it was made for
    is_exact: bool


class LinearSolver:
    """Tries these in turn, and stays with the first that works well:

    1. banded elimination, where it pays;
    2. Krylov iterations, in the order of the flow if there is one, until their slowness has cost a set-up;
    3. classical multigrid, on a large system;
    4. multigrid for advection, unless an LU is cheaper;
    5. a sparse LU.

    The last three are reused for later matrices, for as long as they precondition them well.
    """

    def __init__(self, dimension: int, always_lu: bool = False) -> None:
        self._dimension = dimension
        self._always_lu = always_lu
        self._band = BandSolver()
        self._credit = 0.0 if always_lu else 1.0  # the share of a set-up that slow iterations have yet to cost
        self._work = np.empty((0, 0))
        self._multigrids = [] if always_lu else [classical_multigrid, advective_multigrid]  # that have not failed
        self._ordered: tuple[object, Ordered | None] | None = None  # with the version of its matrix
        self._kept: _Preconditioner | None = None

    def __call__(self, matrix: Matrix, b: Floats, reduction: float) -> tuple[Floats, float]:
        """x, and the share of the residual that may be left: `reduction`, or 0 from a direct solver."""
        if (x := self._band(matrix, b)) is not None:
            return x, 0.0
        if self._credit > 0 and (x := self._by_krylov(matrix, b, reduction)) is not None:
            return x, reduction
        self._credit = 0.0
        self._work = np.empty((0, 0))
        b = b / matrix.scale
        size = abs(b).max() or 1.0
        x, left = self._preconditioned(matrix, b / size, reduction)
        return size * x, left

    def _by_krylov(self, matrix: Matrix, b: Floats, reduction: float) -> Floats | None:
        if not self._work.size:
            self._work = np.empty((WORK_VECTORS, len(b)))
        fair = -_FAIR_RATE * math.log10(reduction)
        set_up = _SET_UP if len(b) > _LARGE and not matrix.has_mass else _SMALL_SET_UP
        size = max(b.max(), -b.min()) or 1.0  # so that squares neither overflow nor vanish
        order, sparse = self._in_flow_order(matrix) or (slice(None), matrix.sparse)
        most = round(fair) + set_up
        iterations = solve_krylov(sparse, matrix.diagonal[order], b[order] / size, reduction, most, self._work)
        if iterations < 0:
            return None
        self._band.note_iterations(iterations)
        if not matrix.has_mass:  # in a march the matrix keeps changing, and set-ups would never end
            self._credit -= max(iterations - fair, 0) / set_up
        x = np.empty(len(b))
        x[order] = size * self._work[0]
        return x

    def _in_flow_order(self, matrix: Matrix) -> Ordered | None:
        """A noise is there for good, so one matrix that has no such order stands for all."""
        if self._ordered is None or (self._ordered[1] and self._ordered[0] is not matrix.version):
            self._ordered = matrix.version, in_flow_order(matrix.sparse)
        return self._ordered[1]

    def _preconditioned(self, matrix: Matrix, b: Floats, reduction: float) -> tuple[Floats, float]:
        is_current = self._kept is not None and self._kept.version is matrix.version
        if self._kept and self._kept.is_exact and is_current:
            return self._kept.apply(b), 0.0
        sparse = matrix.for_scipy()
        if self._kept and not self._always_lu:
            most = _MOST_CYCLES if is_current else _STALE_CYCLES - round(math.log10(reduction))
            if (x := _iterate(sparse, b, self._kept.apply, reduction, most)) is not None:
                return x, reduction
        self._kept = None  # frees the old factors before the new ones are made
        while self._multigrids and not self._prefers_lu(sparse, self._multigrids[0]):
            if (x := self._by_multigrid(sparse, matrix.version, b, reduction)) is not None:
                return x, reduction
            self._kept = None
            del self._multigrids[0]
        beat()
        self._kept = _Preconditioner(lu(sparse, self._dimension), matrix.version, is_exact=True)
        return self._kept.apply(b), 0.0

    def _prefers_lu(self, sparse: Any, multigrid: Callable[[Any], Inverse]) -> bool:
        if sparse.shape[0] <= MOST_FOR_LU.get(self._dimension, _MOST_FOR_LU_IN_SPACE):
            return True
        # In a plane the factors take about half as long as that set-up, up to 90,000 unknowns at least.
        return multigrid is advective_multigrid and self._dimension == 2 and lu_fits(sparse, self._dimension)

    def _by_multigrid(self, sparse: Any, version: object, b: Floats, reduction: float) -> Floats | None:
        with suppress(ValueError, RuntimeError, np.linalg.LinAlgError):  # a coarse matrix may be singular
            cycle = self._multigrids[0](sparse)
            self._kept = _Preconditioner(cycle, version, is_exact=False)
            first_digits = reduction ** (_TRIAL_CYCLES / _MOST_CYCLES)
            if (start := _iterate(sparse, b, cycle, first_digits, _TRIAL_CYCLES)) is not None:
                return _iterate(sparse, b, cycle, reduction, _MOST_CYCLES, start)
        return None


def _iterate(
    sparse: Any, b: Floats, precondition: Inverse, reduction: float, most: int, start: Floats | None = None
) -> Floats | None:
    linalg = load("scipy.sparse.linalg")
    operator = linalg.LinearOperator(sparse.shape, precondition, dtype=np.float64)
    x, failed = linalg.bicgstab(sparse, b, start, rtol=reduction, maxiter=most, M=operator, callback=lambda _: beat())
    return None if failed or not np.isfinite(x).all() else np.asarray(x)
