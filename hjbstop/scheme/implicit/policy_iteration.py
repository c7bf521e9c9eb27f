"""Policy iteration: take the best choices for u, solve their linear system for a better u, and repeat."""

import math
from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.jit import kernel
from hjbstop.scheme.implicit.improvement import Improvement
from hjbstop.scheme.implicit.linear_solvers import LinearSolver
from hjbstop.scheme.implicit.matrix import Matrix
from hjbstop.scheme.implicit.system import System
from hjbstop.scheme.rows.heartbeat import beat

MOST_ROUNDS = 100  # and four for each cell across the mesh, since a free boundary moves by one a round
ROUNDING = 1e-12  # of max |u|
_SMALL = 2500  # unknowns; so few are solved to rounding, which costs little
_PATIENCE = 3  # rounds without a smaller residual, after which the two players take turns


class PolicyIteration:
    """Solves one system after another on the same unknowns. Each to `accuracy` times the spread of u."""

    def __init__(self, nodes: Ints, states: int, dimension: int, accuracy: float, always_lu: bool = False) -> None:
        self._nodes, self._asked, self._accuracy = nodes, accuracy, accuracy if len(nodes) > _SMALL else 0.0
        self.column_of = np.full(states, -1, np.int32)
        self.column_of[nodes] = np.arange(len(nodes), dtype=np.int32)
        self.linear_solver = LinearSolver(dimension, always_lu)
        self._improve = Improvement(nodes)
        self.picked, self.residual = self._improve.picked, self._improve.residual
        self.rounds = 0
        self._most_rounds = MOST_ROUNDS * (1 + len(nodes) ** (1 / dimension) / 25)
        self._matrix: Matrix | None = None

    def solve(
        self, system: System, mass: float, known: Floats, u: Floats, amend: Callable[[], bool] | None = None
    ) -> None:
        """From the guess `u` to the solution, in place. `amend` may change the picks, and says whether they differ from
        those that it last saw."""
        moved = left = least = np.inf
        stalls, has_rival = 0, len(system.menu.starts) > 2
        for number in range(int(self._most_rounds) + 1):
            # Both players at once are faster, but can cycle. In turns they cannot.
            in_turns = has_rival and stalls >= _PATIENCE
            verdict = self._improve(system, mass, known, u, hold_groups=in_turns)
            tolerance = max(self._accuracy * verdict.spread, ROUNDING * verdict.size)
            if in_turns and (min(verdict.error, moved) <= tolerance or not verdict.changes):
                verdict, moved = self._improve(system, mass, known, u, hold_groups=False), np.inf
            changes = amend() if amend else verdict.changes
            if not math.isfinite(verdict.size) or math.isnan(verdict.error):
                raise RunError("the solution blew up: it is no longer finite")
            is_settled = moved <= tolerance or (not changes and 10 * left * moved <= tolerance)
            if is_settled or (number and verdict.error <= tolerance) or verdict.residual <= 4e-16 * verdict.size:
                return
            if number or not mass:
                beat()
            if stalls < _PATIENCE:
                stalls, least = (0, verdict.residual) if verdict.residual < least else (stalls + 1, least)
            may_change = system.constant.shape[1] > 1 and (changes or not number)
            reduction = min(
                max(0.1 * tolerance / verdict.error, (1e-3 if mass else 1e-2) if may_change else 1e-10), 0.1
            )
            correction, left = self.linear_solver(self.matrix(system, mass), self.residual, reduction)
            moved, self.rounds = _correct(u, self._nodes, correction), self.rounds + 1
            if mass and not left and system.constant.shape[1] == 1:  # a linear step, solved directly
                return
        raise RunError(
            f"policy iteration did not converge: after {number + 1} rounds the residual is {verdict.residual:.3g}, "
            f"with max |u| = {verdict.size:.3g}"
        )

    def tolerance(self, values: Floats) -> float:
        """For an iteration around this one."""
        return float(max(0.1 * self._asked * np.ptp(values), 1e3 * ROUNDING * abs(values).max()))

    def relax(self, system: System, u: Floats, sweeps: int) -> None:
        """Damped value iteration on a stationary system. It mends local flaws of u, which would mislead the picks."""
        nothing, rows = np.zeros(len(self._nodes)), np.arange(len(self._nodes))
        for _ in range(sweeps):
            self._improve(system, 0.0, nothing, u, hold_groups=False)
            decay = system.choices.decay[rows, self.picked[:, 1]]
            _correct(u, self._nodes, 0.8 * self.residual / np.where(decay > 0, decay, np.inf))

    def matrix(self, system: System, mass: float) -> Matrix:
        if self._matrix is None or self._matrix.choices is not system.choices:
            self._matrix = Matrix(system.choices, self.column_of)
        self._matrix.update(self.picked, system.menu.timed, mass)
        return self._matrix

    def stops(self, system: System) -> Ints:
        """The nodes at which an obstacle binds."""
        return self._nodes[self.picked[:, 1] >= system.menu.timed]


@kernel
def _correct(u: Floats, nodes: Ints, correction: Floats) -> float:
    """u[nodes] += correction. Returns its largest absolute value."""
    largest = 0.0
    for i in range(len(nodes)):
        u[np.uint64(nodes[i])] += correction[i]
        largest = abs(correction[i]) if abs(correction[i]) > largest else largest
    return largest
