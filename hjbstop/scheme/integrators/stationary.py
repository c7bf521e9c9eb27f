"""The stationary equation H(u) = 0, and refusing one that has no unique bounded solution."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.scheme.implicit.exits import Exits, NoWayOutError
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.layer_solver import LayerSolver
from hjbstop.scheme.integrators.endings import Endings
from hjbstop.scheme.integrators.integrator import Integrator, Stretch
from hjbstop.scheme.rows.choices import TINY
from hjbstop.scheme.rows.policy import Policy

ACCURACY = 0.1  # times (h / L)^2 times the spread of u
_CORRECTION_ACCURACY = 0.01  # times h / L times the error of upwind differences: what high-order transport may leave
_SWEEPS = 8  # of value iteration, which mend what interpolation from a coarser mesh has left
_SLOW = 30  # rounds, after which a negative discount is the likely cause
_MOST_SHORT_STEPS = 60  # each may double u, so a value that is finite has long been reached
_LEAP = 0.05  # of u
_MOST_LEAPS = 20
_ROUNDING = 1e-13  # of max |u|
_NO_WAY_OUT = "there is no way out, and no positive discount"
_STAYING_PAYS = "staying for ever is at least as good as leaving, with no positive discount"


class Stationary(Integrator):
    """One step of infinite length: there is no mass, and the later layer is only a guess."""

    sup_norm = math.inf

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(stretch)
        self._solver = _StationarySolver(stretch.hamiltonian(math.inf), ACCURACY * stretch.space.solver_error)

    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        states = self._solver.states
        new.reshape(-1)[states] = old.reshape(-1)[states]
        self._stretch.interventions.stop(layer, new)
        try:
            self._solver.solve_rows(layer, 0.0, np.zeros(len(states)), new)
        except RunError:
            self._stretch.interventions.intervene(layer, np.zeros(new.shape))  # it refuses a gain without end
            raise
        self._solver.require_unique(new.reshape(-1))
        is_infinite = self._solver.endings.without_end(self._solver.system, self._solver.iteration)
        if self._solver.hamiltonian.corrections:  # from a poor guess they would be wild, so they come last
            space = self._stretch.space
            reduction = _CORRECTION_ACCURACY * space.mesh.relative_h * space.regimes[0].slack
            self._solver.settle_corrections(layer, 0.0, np.zeros(len(states)), new, reduction, [])
        self._solver.record(layer, new, policies)
        new.reshape(-1)[states[is_infinite]] = self._stretch.space.problem.players.sign * np.inf
        self.linear_solves = self._solver.iteration.rounds

    def notes(self) -> list[str]:
        if self._solver.system.choices.killing[:, 0].min() > 0 or self._solver.iteration.evaluate.keeps_any_digit():
            return []
        return ["the process ends so rarely that rounding leaves no digit of u"]


class _StationarySolver(LayerSolver):
    """The policy that a poor guess leads to may have no value: it never ends, or a negative discount outgrows it.

    Then u takes a step in time instead, which is sound for every policy (pseudo-transient continuation).
    """

    def __init__(self, hamiltonian: Hamiltonian, accuracy: float) -> None:
        super().__init__(hamiltonian, accuracy)
        self.endings = Endings(hamiltonian)
        self._short_steps = 0
        self.iteration.least_rounds = 1  # the guess may solve a problem that differs by less than a residual can show

    def _solve_system(self, layer: int, number: int, mass: float, known: Floats, u: Floats) -> bool:
        self.system = self.hamiltonian.system(layer, u)
        flat = u.reshape(-1)
        before = u.copy()
        # A sweep divides by the rate of leaving a node, and a search can make that as small as rounding.
        may_stand_still = self.hamiltonian.is_searched and self.system.choices.killing[:, 0].min() <= 0
        if self.system.constant.shape[1] > 1 and not (number or may_stand_still):
            self.iteration.relax(self.system, flat, _SWEEPS)
        while not self._solve_if_it_ends(flat):
            if self.hamiltonian.is_searched:
                return False
            self.system = self.hamiltonian.system(layer, u)
        return not self.hamiltonian.space.problem.has_reaction or self._evaluate_reaction(layer, u, before)

    def _evaluate_reaction(self, layer: int, u: Floats, before: Floats) -> bool:
        """Newton's method goes on with the same controls while u leaps: a search on such a u would be misled."""
        for _ in range(_MOST_LEAPS):
            if (abs(u - before) <= _LEAP * abs(u) + _ROUNDING * abs(u).max()).all():
                break
            self.hamiltonian.keep_sources_finite(layer, u)
            before = u.copy()
            self.system = self.hamiltonian.system(layer, u)
            if not self._solve_if_it_ends(u.reshape(-1)):
                return False
        return True

    def _solve_if_it_ends(self, u: Floats) -> bool:
        before = u.copy()
        try:
            is_solved = self._solve_if_it_decays(u)
            trapped = self.endings.hopeless(self.system, u)
            if trapped is None:
                return is_solved
            may_be_freed = True
        except NoWayOutError as error:
            trapped = error.trapped
            if self._makes_staying_dear(0, trapped, u):
                return False
            may_be_freed = self.hamiltonian.is_searched  # or else every choice has been tried
        u[:] = before
        if may_be_freed and (step := self.endings.next_step(trapped)):
            self._step_in_time(u, max(1 / step, -2 * self.system.choices.killing.min()))
        elif not self.endings.give_up(self.system, trapped, u):
            sources = self.system.constant[trapped, : self.system.players.controls]
            gains = (self.hamiltonian.space.problem.players.sign * sources).min() <= 0
            raise self._refusal(int(trapped.argmax()), _STAYING_PAYS if may_be_freed and gains else _NO_WAY_OUT)
        return False

    def _step_in_time(self, u: Floats, mass: float) -> None:
        self.iteration.solve(self.system, mass, mass * u[self.states], u)

    def _solve_if_it_decays(self, u: Floats) -> bool:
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
            self._step_in_time(u, 2 * growth)
            return False
        return True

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
        ends = exits.ending(is_best, needs_all=True, ends=self.endings.rests)[0]
        if not system.impulses:
            ends[exits.overruled] = False
        if not (ends := ends | self.endings.rests).all():
            raise self._refusal(int(ends.argmin()), _STAYING_PAYS)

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
            has_reaction = self.hamiltonian.space.problem.has_reaction
            why = "the source blows up: it grows too fast with u" if has_reaction else "the discount is too negative"
            raise self._refusal(int(lifetime.argmin()), f"the value grows without end, because {why}")

    def _refusal(self, unknown: int, cause: str) -> InputError:
        space = self.hamiltonian.space
        regime, node = divmod(int(self.states[unknown]), len(space.mesh.points))
        place = space.problem.notation.describe(None, space.mesh.points[node])
        if len(space.regimes) > 1 or not place:
            place = f"{place} in regime {regime + 1}".removeprefix(" in ")
        message = f"the stationary problem has no unique bounded solution: from {place} {cause}"
        return InputError(message, ("coefficients", "source" if space.problem.has_reaction else "discount"))
