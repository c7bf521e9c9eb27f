"""Solving for one layer: searches for candidates, and policy iteration among them."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.base.heartbeat import beat
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.rows.policy import Policy

MOST_SEARCHES = 200
_PATIENCE = 15  # searches, in which Newton's method has converged if it can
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
            self._solve_system(layer, 0, mass, known, u)
        exits = self.iteration.exits
        if exits and exits.denied_gain > _MARGIN * self.iteration.search_tolerance(u):
            raise RunError("a circle of impulses still gains")

    def _solve_by_searches(self, layer: int, mass: float, known: Floats, u: Floats) -> None:
        """It ends when a search gains next to nothing, or else when u stands still."""
        hamiltonian = self.hamiltonian
        flat = u.reshape(-1)
        must_scan = False
        tolerance = least_gain = -np.inf
        for number in range(MOST_SEARCHES):
            progress = hamiltonian.search(layer, u, may_scan=not (number and mass), must_scan=must_scan)
            is_settled = progress.gain <= least_gain
            if not is_settled:
                beat()
                before = flat.copy()
                is_solved = self._solve_system(layer, number, mass, known, u)
                moved = abs(flat - before).max()
                tolerance = self.iteration.search_tolerance(flat)
                noise = hamiltonian.search_noise * np.ptp(flat) if number > _PATIENCE else 0.0
                is_settled = is_solved and bool(number) and moved <= max(tolerance, noise)
                # By the comparison principle, a gain moves u by at most itself over the rate of decay.
                decay = mass + self.system.choices.killing[:, 0].min()
                least_gain = tolerance * decay / _MARGIN if is_solved and decay > 0 else -np.inf
            # The next step will scan in its turn; a stationary problem has no next.
            must_scan = is_settled and not (mass or progress.has_scanned)
            if is_settled and not (progress.is_held or must_scan):
                hamiltonian.require_sound(layer)
                return
        hamiltonian.require_sound(layer)
        raise RunError(
            f"the search for the controls did not converge: after {MOST_SEARCHES} rounds u still moves by {moved:.3g}"
        )

    def _solve_system(self, layer: int, number: int, mass: float, known: Floats, u: Floats) -> bool:
        """The one to which the latest search, this `number` of the layer, has led. Returns whether u now solves it."""
        self.system = self.hamiltonian.system(layer, u)
        self.iteration.solve(self.system, mass, known, u.reshape(-1))
        return True

    @property
    def growth(self) -> float:
        """The fastest rate at which a negative discount grows u, with the choices of the last solution."""
        return -float(np.take_along_axis(self.system.choices.killing, self.iteration.picked[:, 1:], axis=1).min())

    def record(self, layer: int, u: Floats, policies: Sequence[Policy]) -> None:
        """What is done on the layer that was last solved."""
        if policies:
            self.hamiltonian.record(layer, self.system, u, self.iteration.picked[:, 1], policies)
