"""The stationary equation H(u) = 0, and refusing one that has no unique bounded solution."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.problem.survey.rest import can_rest
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.implicit.exits import Exits, NoWayOutError
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.layer_solver import LayerSolver
from hjbstop.scheme.integrators.integrator import Integrator, Stretch
from hjbstop.scheme.moves.impulses import NOT_ON_OFFER
from hjbstop.scheme.rows.choices import TINY
from hjbstop.scheme.rows.policy import Policy

ACCURACY = 0.1  # times (h / L)^2 times the spread of u
_SWEEPS = 8  # of value iteration, which mend what interpolation from a coarser mesh has left
_SLOW = 30  # rounds, after which a negative discount is the likely cause
_MOST_SHORT_STEPS = 60  # each may double u, so a value that is finite has long been reached
_ROUNDING = 1e-13  # of max |u|


class Stationary(Integrator):
    """One step of infinite length: there is no mass, and the later layer is only a guess."""

    sup_norm = math.inf

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(stretch)
        self._solver = _StationarySolver(stretch.hamiltonian(math.inf), ACCURACY * stretch.space.mesh.relative_h**2)

    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        states = self._solver.states
        new.reshape(-1)[states] = old.reshape(-1)[states]
        self._stretch.interventions.stop(layer, new)
        try:
            self._solver.solve(layer, 0.0, np.zeros(len(states)), new)
        except RunError:
            self._stretch.interventions.intervene(layer, np.zeros(new.shape))  # it refuses a gain without end
            raise
        self._solver.require_unique(new.reshape(-1))
        self._solver.record(layer, new, policies)
        new.reshape(-1)[states[self._solver.without_end()]] = self._stretch.space.problem.players.sign * np.inf

    @property
    def updates(self) -> int:
        """The linear systems that were solved."""
        return self._solver.iteration.rounds


class _StationarySolver(LayerSolver):
    """Without a discount the process may also end in two ways of its own.

    It may *rest* for nothing, where staying is free. And where it is trapped at a cost, it may *give up* for a price
    that grows with n. An infinite price would spread everywhere, since upwinding gives every path a tiny chance of
    straying.
    """

    def __init__(self, hamiltonian: Hamiltonian, accuracy: float) -> None:
        super().__init__(hamiltonian, accuracy)
        space = hamiltonian.space
        mesh = space.mesh
        cell = mesh.axes.spacing if isinstance(mesh, CartesianMesh) else np.full(mesh.domain.dimension, mesh.h)
        rests = [can_rest(regime.problem, mesh.points, regime.controls, cell) for regime in space.regimes]
        self._rests = np.concatenate(rests)[self.states]
        self._gives_up = np.zeros(len(self.states), bool)
        self._price = 0.0
        self._short_steps = 0
        if self._rests.any():
            hamiltonian.offer_ending(np.where(self._rests, 0.0, NOT_ON_OFFER))

    def _solve_system(self, layer: int, number: int, mass: float, known: Floats, u: Floats) -> bool:
        self._take_system(layer, u)
        flat = u.reshape(-1)
        if self.system.constant.shape[1] > 1 and not number:
            self.iteration.relax(self.system, flat, _SWEEPS)
        try:
            while not self._solve_if_it_decays(flat):
                if self.hamiltonian.is_searched:
                    return False
        except NoWayOutError as error:
            if not self.hamiltonian.offer_sample():
                self._offer_giving_up(error.trapped)
            return self._solve_system(layer, number, mass, known, u)
        return True

    def _solve_if_it_decays(self, u: Floats) -> bool:
        """With a negative discount, the policy that a poor guess leads to may have no value.

        Then u takes a step in time instead, which is sound for every policy (pseudo-transient continuation).
        """
        iteration = self.iteration
        nothing = np.zeros(len(self.states))
        growth = -self.system.choices.killing.min()
        has_other_policies = self.hamiltonian.is_searched or self.system.constant.shape[1] > 1
        if growth <= 0 or not has_other_policies:
            iteration.solve(self.system, 0.0, nothing, u, self._watch)
            return True
        before = u.copy()
        try:
            iteration.solve(self.system, 0.0, nothing, u, self._watch)
            self._require_decay()
        except (InputError, RunError):
            self._short_steps += 1
            if self._short_steps > _MOST_SHORT_STEPS:
                raise
            u[:] = before
            iteration.solve(self.system, 2 * growth, 2 * growth * u[self.states], u)
            return False
        return True

    def _offer_giving_up(self, trapped: Flags) -> None:
        space = self.hamiltonian.space
        problem = space.problem
        costs = problem.players.sign * self.system.constant[trapped, : self.system.players.controls]
        is_controlled = problem.notation.controls and not problem.players.answers
        if trapped.all() or not is_controlled or costs.min() <= 0 or (trapped & self._gives_up).any():
            raise self._refusal(int(trapped.argmax()), "there is no way out, and no positive discount") from None
        noise, drift, _ = scales_of(problem, space.regimes[0].controls).sizes()
        crossing_time = 1 / (max((noise / problem.domain.size) ** 2, drift / problem.domain.size) or 1.0)
        price = costs.min(axis=1).max() * crossing_time / space.mesh.relative_h
        self._price = self._price or price
        self._gives_up |= trapped
        self.hamiltonian.offer_ending(np.where(self._gives_up, self._price, np.where(self._rests, 0.0, NOT_ON_OFFER)))

    def without_end(self) -> Flags:
        """The unknowns from which the process more likely than not gives up."""
        if not self._gives_up.any():
            return self._gives_up
        picked = self.iteration.picked
        gives_up = self._gives_up & (picked[:, 1] == self.system.constant.shape[1] - self.system.impulses - 1)
        return self.iteration.evaluate(self.system, picked, 0.0, gives_up.astype(float), 1e-6)[0] > 0.5

    def _watch(self, rounds: int) -> None:
        if rounds > _SLOW:
            self._require_decay()

    def require_unique(self, u: Floats) -> None:
        self._require_decay()
        if self.iteration.exits and self.system.choices.killing[:, : self.system.players.controls].min() <= 0:
            self._require_leaving(self.iteration.exits, u)

    def _require_leaving(self, exits: Exits, u: Floats) -> None:
        """At the solution, staying for ever must be worse than leaving."""
        system = self.system
        picked = self.iteration.picked[:, 1:]
        count = system.constant.shape[1]
        residuals = abs(system.values(self.states, u)) / (abs(system.choices.diagonal) + TINY)
        slack = 2 * np.take_along_axis(residuals, picked, axis=1).max() + _ROUNDING * abs(u).max()
        is_impulse = np.arange(count) >= count - system.impulses  # a circle of them takes no time, so it is no staying
        is_best = (picked == np.arange(count)) | ((residuals <= slack) & ~is_impulse)
        ends = exits.ending(is_best, needs_all=True, ends=self._rests)[0]
        if not system.impulses:
            ends[exits.overruled] = False
        if not (ends := ends | self._rests).all():
            cause = "staying for ever is at least as good as leaving, with no positive discount"
            raise self._refusal(int(ends.argmin()), cause)

    def _require_decay(self) -> None:
        """The policy's matrix must be an M-matrix, as it is if it takes some positive vector to a positive one."""
        choices, picked = self.system.choices, self.iteration.picked
        if choices.killing.min() >= 0:
            return
        positive = abs(choices.diagonal[np.arange(len(picked)), picked[:, 1]]) + TINY
        lifetime = np.zeros(len(picked))
        with suppress(RunError):
            lifetime = self.iteration.evaluate(self.system, picked, 0.0, positive, 1e-8)[0]
        if not lifetime.min() > 0:
            cause = "the value grows without end, because the discount is too negative"
            raise self._refusal(int(lifetime.argmin()), cause)

    def _refusal(self, unknown: int, cause: str) -> InputError:
        space = self.hamiltonian.space
        regime, node = divmod(int(self.states[unknown]), len(space.mesh.points))
        place = space.problem.notation.describe(None, space.mesh.points[node])
        if len(space.regimes) > 1 or not place:
            place = f"{place} in regime {regime + 1}".removeprefix(" in ")
        message = f"the stationary problem has no unique bounded solution: from {place} {cause}"
        return InputError(message, ("coefficients", "discount"))
