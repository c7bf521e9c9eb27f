"""The stationary equation H(u) = 0, and refusing one that has no unique bounded solution."""

from contextlib import suppress

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, RunError
from hjbstop.scheme.implicit.exits import spread_ends
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.implicit.system import TINY, choice_values
from hjbstop.scheme.rows.method import Method, Policy

ACCURACY = 0.1  # times (h / L)^2 times the spread of u

SWEEPS = 8
_SLOW = 30  # rounds, after which a negative discount is the likely cause


class Stationary:
    def __init__(self, method: Method, hamiltonian: Hamiltonian) -> None:
        self._discretisation, mesh = method.discretisation, method.discretisation.mesh
        self._hamiltonian, self._nodes = hamiltonian, hamiltonian.nodes
        accuracy = ACCURACY * (mesh.h / mesh.domain.size) ** 2
        self.iteration = PolicyIteration(self._nodes, len(mesh.points), mesh.domain.dimension, accuracy)
        self._last: Ints | None = None  # the last picks with which the process ends
        self._overruled = np.empty(0, np.int64)

    def solve(self, u: Floats, policy: Policy) -> None:
        """From the guess `u`, whose Dirichlet data are set, to the solution."""
        self._u = u
        for number, system in enumerate(self._hamiltonian.systems(0, u, self.iteration)):
            self._system, self._last, least_leak = system, None, system.choices.leak.min()
            if system.constant.shape[1] > 1 and not number:
                self.iteration.relax(system, u, SWEEPS)
            self._first_round = self.iteration.rounds
            self.iteration.solve(
                system, 0.0, np.zeros(len(self._nodes)), u, self._keep_ending if least_leak <= 0 else None
            )
        if least_leak < 0:
            self._require_decay()
        if least_leak <= 0:
            self._require_leaving()
        self._hamiltonian.record(system, u, policy)
        policy.stops[self.iteration.stops(system)] = True

    def _refusal(self, unknown: int, cause: str) -> InputError:
        place = self._discretisation.problem.notation.describe(
            None, self._discretisation.mesh.points[self._nodes[unknown]]
        )
        return InputError(
            f"the stationary problem has no unique bounded solution: from {place} {cause}", ("coefficients", "discount")
        )

    def _residuals(self) -> Floats:
        """Of every choice, in units of u: shape (m, K)."""
        choices, constant, _ = self._system
        return choice_values(choices, constant, self._nodes, self._u) / (abs(choices.decay) + TINY)

    def _keep_ending(self) -> bool:
        """Overrule the picks with which the process would never end: by the last ones, or at first by any way out."""
        choices, picked, menu = self._system.choices, self.iteration.picked, self._system.menu
        ends, way = np.zeros(len(picked), bool), np.zeros(len(picked), np.int32)
        spread_ends(
            choices, self.iteration.column_of, picked[:, 1:] == np.arange(choices.leak.shape[1]), False, ends, way
        )
        self._overruled = stuck = np.flatnonzero(~ends)
        if len(stuck) and self._last is None:
            spread_ends(choices, self.iteration.column_of, np.ones(choices.leak.shape, bool), False, ends, way)
            if not ends.all():
                raise self._refusal(int(ends.argmin()), "there is no way out, and no positive discount")
            group_of = np.zeros(choices.leak.shape[1], np.int32)
            group_of[menu.members] = np.repeat(np.arange(len(menu.starts) - 1), np.diff(menu.starts))
            picked[stuck] = np.column_stack([group_of[way[stuck]], way[stuck]])
        elif self._last is not None:
            picked[stuck] = self._last[stuck]
        if len(stuck):
            self.iteration.residual[stuck] = choice_values(choices, self._system.constant, self._nodes, self._u)[
                stuck, picked[stuck, 1]
            ]
        if self.iteration.rounds > self._first_round + _SLOW and choices.leak.min() < 0:
            self._require_decay()
        changes = self._last is None or (picked[:, 1] != self._last[:, 1]).any()
        self._last = picked.copy()
        return bool(changes)

    def _require_leaving(self) -> None:
        """At the solution, staying for ever must be worse than leaving."""
        ends = np.ones(len(self._nodes), bool)
        if self._system.constant.shape[1] > 1:
            residuals = abs(self._residuals())
            slack = (
                2 * np.take_along_axis(residuals, self.iteration.picked[:, 1:], axis=1).max()
                + 1e-13 * abs(self._u).max()
            )
            ends[:] = False
            spread_ends(
                self._system.choices,
                self.iteration.column_of,
                residuals <= slack,
                True,
                ends,
                np.zeros(len(ends), np.int32),
            )
        ends[self._overruled] = False
        if not ends.all():
            raise self._refusal(
                int(ends.argmin()), "staying for ever is at least as good as leaving, with no positive discount"
            )

    def _require_decay(self) -> None:
        """The policy's matrix must be an M-matrix, as it is if it takes some positive vector to a positive one."""
        lifetime, matrix = np.zeros(len(self._nodes)), self.iteration.matrix(self._system, 0.0)
        with suppress(RunError):
            lifetime = self.iteration.linear_solver(matrix, abs(matrix.diagonal), 1e-8)[0]
        if not lifetime.min() > 0:
            raise self._refusal(
                int(lifetime.argmin()), "the value grows without end, because the discount is too negative"
            )
