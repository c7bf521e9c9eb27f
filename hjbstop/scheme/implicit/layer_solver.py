"""Solving for one layer: searches for candidates, and policy iteration among them."""

from collections.abc import Sequence

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.base.heartbeat import beat
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.rows.policy import Policy

MOST_SEARCHES = 200
_MARGIN = 100  # tolerances: a circle that gains less may be a free one, which an inexact solve made look better


class LayerSolver:
    """Solves H(u) = mass u - known for one layer after another. u has the shape (regimes, nodes).

    Continuous controls and choices cannot all be in a system. So each system offers the best that a search on the
    latest u has found, and the next one follows until u stands still.
    """

    def __init__(self, hamiltonian: Hamiltonian, accuracy: float, always_lu: bool = False) -> None:
        self.hamiltonian = hamiltonian
        self.states = hamiltonian.states
        space = hamiltonian.space
        all_states = len(space.regimes) * len(space.mesh.points)
        self.iteration = PolicyIteration(self.states, all_states, space.mesh.domain.dimension, accuracy, always_lu)

    def solve(self, layer: int, mass: float, known: Floats, u: Floats) -> None:
        """From the guess `u`, whose Dirichlet data are set, to the solution."""
        if self.hamiltonian.is_searched:
            self._solve_by_searches(layer, mass, known, u)
        else:
            self.system = self.hamiltonian.system(layer, u)
            self._solve_system(0, mass, known, u.reshape(-1))
        exits = self.iteration.exits
        if exits and exits.denied_gain > _MARGIN * self.iteration.search_tolerance(u):
            raise RunError("a circle of impulses still gains")

    def _solve_by_searches(self, layer: int, mass: float, known: Floats, u: Floats) -> None:
        hamiltonian = self.hamiltonian
        flat = u.reshape(-1)
        for number in range(MOST_SEARCHES):
            beat()
            before = flat[self.states]
            self.system = hamiltonian.system(layer, u)
            if hamiltonian.space.problem.controls.is_continuous:  # the picks were among other candidates
                self.iteration.picked[:] = 0
            self._solve_system(number, mass, known, flat)
            hamiltonian.keep_best(self.system, u)
            moved = abs(flat[self.states] - before).max()
            if number and moved <= self.iteration.search_tolerance(flat[self.states]) and not hamiltonian.is_held_back:
                hamiltonian.require_sound(layer)
                return
        hamiltonian.require_sound(layer)
        raise RunError(
            f"the search for the controls did not converge: after {MOST_SEARCHES} rounds u still moves by {moved:.3g}"
        )

    def _solve_system(self, number: int, mass: float, known: Floats, u: Floats) -> None:
        self.iteration.solve(self.system, mass, known, u)

    def record(self, layer: int, u: Floats, policies: Sequence[Policy]) -> None:
        """What is done on the layer that was last solved."""
        if policies:
            if not self.hamiltonian.is_searched:
                self.hamiltonian.keep_best(self.system, u)
            self.hamiltonian.record(layer, self.system, self.iteration.picked[:, 1], policies)
