"""The stationary equation H(u) = 0, and refusing one that has no unique bounded solution."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.scheme.implicit.exits import Exits, NoWayOutError
from hjbstop.scheme.implicit.layer_solver import LayerSolver
from hjbstop.scheme.integrators.integrator import Integrator, Stretch
from hjbstop.scheme.rows.choices import TINY
from hjbstop.scheme.rows.policy import Policy

ACCURACY = 0.1  # times (h / L)^2 times the spread of u
_SWEEPS = 8  # of value iteration, which mend what interpolation from a coarser mesh has left
_SLOW = 30  # rounds, after which a negative discount is the likely cause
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

    @property
    def updates(self) -> int:
        """The linear systems that were solved."""
        return self._solver.iteration.rounds


class _StationarySolver(LayerSolver):
    def _solve_system(self, number: int, mass: float, known: Floats, u: Floats) -> None:
        if self.system.constant.shape[1] > 1 and not number:
            self.iteration.relax(self.system, u, _SWEEPS)
        try:
            self.iteration.solve(self.system, mass, known, u, self._watch)
        except NoWayOutError as error:
            raise self._refusal(error.unknown, "there is no way out, and no positive discount") from None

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
        ends = exits.ending(is_best, needs_all=True)[0]
        if not system.impulses:
            ends[exits.overruled] = False
        if not ends.all():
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
        if len(space.regimes) > 1:
            place += f" in regime {regime + 1}"
        message = f"the stationary problem has no unique bounded solution: from {place} {cause}"
        return InputError(message, ("coefficients", "discount"))
