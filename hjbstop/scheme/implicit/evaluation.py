"""Policy evaluation: the linear system of the choices that are picked."""

from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.heartbeat import beat
from hjbstop.base.jit import load
from hjbstop.scheme.implicit.coupling import FAST_CONTRACTION
from hjbstop.scheme.implicit.system import System, WideJumps
from hjbstop.scheme.linear.matrix import Matrix
from hjbstop.scheme.linear.solver import LinearSolver

_INNER_REDUCTION = 1e-3  # of the solves that precondition; flexible Krylov methods allow them to be rough
_KRYLOV_VECTORS = 40
_RESTARTS = 10
_TESTS = 1e-4, 1e-10  # reductions: one that is cheap, and the most that is ever asked
_MOST_MISSED = 0.1


class Evaluation:
    """(M - W) x = b, where M is the sparse matrix of a policy, and W what its wide jumps bring in."""

    def __init__(self, states: Ints, column_of: Ints, solver: LinearSolver) -> None:
        self._states = states
        self._column_of = column_of
        self._solver = solver
        self._matrix: Matrix | None = None

    def __call__(self, system: System, picked: Ints, mass: float, b: Floats, reduction: float) -> tuple[Floats, float]:
        """x, and the share of the residual that may be left: about `reduction`, or 0 from a direct solver."""
        if self._matrix is None or self._matrix.choices is not system.choices:
            self._matrix = Matrix(system.choices, self._column_of)
        self._matrix.update(picked, system.players.controls, mass)
        if system.wide is None:
            return self._solver(self._matrix, b, reduction)
        rate = system.wide.rate.max()
        if (contraction := rate / (rate + mass)) < FAST_CONTRACTION:  # the next round will see what W brings
            x, left = self._solver(self._matrix, b, max(reduction, contraction / 10))
            return x, max(left, contraction)
        return self._with_wide_jumps(self._matrix, system.wide, picked[:, 1], b, reduction)

    def keeps_any_digit(self) -> bool:
        """Of the last matrix M: whether the solver finds the x = 1 of M x = M 1.

        What it misses is its residual times the condition number. While that is small, further rounds mend it.
        """
        matrix = self._matrix
        return matrix is None or any(
            abs(self._solver(matrix, matrix.row_sums, reduction)[0] - 1).max() < _MOST_MISSED for reduction in _TESTS
        )

    def _with_wide_jumps(
        self, matrix: Matrix, wide: WideJumps, choice: Ints, b: Floats, reduction: float
    ) -> tuple[Floats, float]:
        """By flexible GCROT (Hicken and Zingg 2010), with M as the preconditioner."""
        linalg = load("scipy.sparse.linalg")
        sparse = matrix.for_scipy()
        scale = matrix.scale
        controlled = np.flatnonzero(choice < wide.rate.shape[1])
        spread_out = np.zeros(len(self._column_of))

        def apply(x: Floats) -> Any:
            beat()
            spread_out[self._states] = x
            product = sparse @ x
            product[controlled] -= wide.inflow(spread_out)[controlled, choice[controlled]] / scale[controlled]
            return product

        def precondition(residual: Floats) -> Floats:
            return self._solver(matrix, residual * scale, _INNER_REDUCTION)[0]

        operator, inverse = (linalg.LinearOperator(sparse.shape, each, dtype=float) for each in (apply, precondition))
        size = abs(b / scale).max() or 1.0
        x, failed = linalg.gcrotmk(
            operator, b / scale / size, rtol=reduction, M=inverse, m=_KRYLOV_VECTORS, k=10, maxiter=_RESTARTS
        )
        return size * x, 1.0 if failed else reduction
