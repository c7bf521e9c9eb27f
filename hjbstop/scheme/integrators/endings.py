"""Two further ways in which the process of a stationary problem without a discount may end.

It may *rest* for nothing, where staying is free. And where it is trapped at a cost, it may *give up* for a price that
grows with n. An infinite price would spread everywhere, since upwinding gives every path a tiny chance of straying.
"""

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.forks import cached_property
from hjbstop.expr.tree import ZERO
from hjbstop.problem.survey.crossing import is_undiscounted
from hjbstop.problem.survey.rest import can_rest
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.implicit.system import System
from hjbstop.scheme.moves.impulses import NOT_ON_OFFER

_GROWTH = 4  # of a step in time, from one to the next
_HOPELESS = 1e3  # times the longest time; without noise, only the straying of upwind rows can take so long


class Endings:
    """Arrays have an entry for each unknown, but u has one for each state."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian
        self._space = space = hamiltonian.space
        problem = space.problem
        mesh = space.mesh
        cells = mesh.cell_sides(mesh.points)
        rests = [can_rest(regime.problem, mesh.points, regime.controls, cells) for regime in space.regimes]
        self.rests: Flags = np.concatenate(rests)[hamiltonian.states]
        self._gives_up = np.zeros(len(self.rests), bool)
        self._price = 0.0
        self._is_controlled = bool(problem.notation.controls) and not problem.players.answers
        has_noise = any(entry.node is not ZERO for each in problem.regimes for row in each.sigma for entry in row)
        self._only_strays = self._is_controlled and is_undiscounted(problem) and not (has_noise or problem.jumps)
        self._step = 0.0
        self._trapped = len(self.rests) + 1  # how many were, at the last step
        if self.rests.any():
            self._offer()

    @cached_property
    def _longest_time(self) -> float:
        """That of crossing the domain n times."""
        problem = self._space.problem
        noise, drift, _ = scales_of(problem, self._space.regimes[0].controls).sizes()
        speed = max((noise / problem.domain.size) ** 2, drift / problem.domain.size) or 1.0
        return float(1 / speed / self._space.mesh.relative_h)

    def _largest_exit(self, system: System, u: Floats) -> float:
        """The most that Dirichlet data, an obstacle or an impulse pays or costs."""
        payments = abs(system.constant[:, system.players.controls :])
        is_real = (payments < NOT_ON_OFFER / 2) & (payments != self._price)
        data = np.delete(u, self._hamiltonian.states)
        return float(max(payments.max(initial=0.0, where=is_real), abs(data).max(initial=0.0)))

    def hopeless(self, system: System, u: Floats) -> Flags | None:
        """Where a policy ends only after so long that its value is lost in rounding; None if nowhere."""
        if not self._only_strays:
            return None
        running = self._longest_time * abs(system.constant[:, : system.players.controls]).max()
        most = _HOPELESS * (running + self._largest_exit(system, u))
        is_hopeless = abs(u[self._hamiltonian.states]) > max(most, 2 * self._price)
        return is_hopeless if most and is_hopeless.any() else None

    def next_step(self, trapped: Flags) -> float | None:
        """The length of a step in time that may free some of the `trapped`; None once the longest frees no more."""
        is_stuck = self._step >= self._longest_time and trapped.sum() >= self._trapped
        self._trapped = int(trapped.sum())
        shortest = self._longest_time * self._space.mesh.relative_h**2
        self._step = min(_GROWTH * max(self._step, shortest), self._longest_time)
        return None if is_stuck else self._step

    def give_up(self, system: System, trapped: Flags, u: Floats) -> bool:
        """Offer it to the `trapped`, and to any that cost as much. Returns whether that is sound."""
        sign = self._space.problem.players.sign
        costs = sign * system.constant[trapped, : system.players.controls]
        is_new = (trapped & ~self._gives_up).any()
        if trapped.all() or not (self._is_controlled and is_new) or costs.min() <= 0:
            return False
        if not self._price:  # it must be worse than any true way out
            self._price = costs.min(axis=1).max() * self._longest_time + 2 * self._largest_exit(system, u)
        self._gives_up |= trapped | (self._only_strays & (sign * u[self._hamiltonian.states] > self._price))
        self._offer()
        return True

    def _offer(self) -> None:
        costs = np.where(self._gives_up, self._price, NOT_ON_OFFER)
        self._hamiltonian.offer_ending(np.where(self.rests, 0.0, costs))

    def without_end(self, system: System, iteration: PolicyIteration) -> Flags:
        """Where the process more likely than not gives up in the end."""
        if not self._gives_up.any():
            return self._gives_up
        ending = system.constant.shape[1] - system.impulses - 1  # it is the last choice before the impulses
        is_ending = iteration.picked[:, 1] == ending
        gives_up = self._gives_up & ~self.rests & is_ending
        return iteration.evaluate(system, iteration.picked, 0.0, gives_up.astype(float), 1e-6)[0] > 0.5
