"""Solving for one layer: searches for candidates, and policy iteration among them."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import RunError
from hjbstop.base.heartbeat import beat
from hjbstop.scheme.implicit.exits import NoWayOutError
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.rows.beyond import PENALISED, no_admissible_control
from hjbstop.scheme.rows.policy import Policy

MOST_SEARCHES = 200  # and one more for each cell across the mesh, since a front moves by one a round
_RUNNING_ALONG = 1e6  # a factor by which u grows while controls are held
_PATIENCE = 15  # searches, in which Newton's method has converged if it can
_TRUST = 2.0  # times a correction after which a search found nothing: one up to this is taken to be as harmless
_FADING = 0.85  # of that trust at each step, so that about every fifth is searched twice
_STEP_REDUCTION = 0.1  # of the error of a step's guess, which is of the order of the step's own error
_STALL = 6  # rounds in which the moves of u have not halved
_STALLED_REDUCTION = 0.03
_SMALL_VALUES = 0.1  # the quantile of |u| below which it counts as passing through zero
_ROUNDING = 1e-11  # of max |u|
_MOST_WORSENINGS = 12  # of a guess, each of which at least triples its spread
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
        self._most_searches = MOST_SEARCHES + round(1 / space.mesh.relative_h)
        self._harmless_move = 0.0
        self._tolerance = 0.0
        self._worsenings = Counter[int]()  # by layer

    def solve(
        self, layer: int, mass: float, known: Floats, u: Floats, when_slow: Callable[[], None] = lambda: None
    ) -> None:
        """From the guess `u`, whose Dirichlet data are set, to the solution. `when_slow` may end a long search."""
        if not self.hamiltonian.corrections:
            self.solve_rows(layer, mass, known, u, when_slow)
            return
        guess = u.copy()
        for correction, own in zip(self.hamiltonian.corrections, u, strict=True):
            correction.reset(layer, own)
        self.solve_rows(layer, mass, known, u, when_slow)
        self.settle_corrections(layer, mass, known, u, _STEP_REDUCTION, [abs(u - guess).max()])

    def settle_corrections(
        self, layer: int, mass: float, known: Floats, u: Floats, reduction: float, moves: list[float]
    ) -> None:
        """From a solution with the present corrections for high-order transport, to one with its own.

        Each round about halves the error, everywhere alike. It ends when u moves by `reduction` times the first of
        its `moves`. At a kink of u the limiter may never come to rest, so it also ends when small moves stop shrinking.
        """
        hamiltonian = self.hamiltonian
        # On a wide box, the far field of a stationary solution may dwarf the probes. So each node has its own unit.
        units = 1.0 if mass else np.maximum(abs(u), np.quantile(abs(u), _SMALL_VALUES) or abs(u).max() or 1.0)
        for number in range(1, self._most_searches):
            for correction, own in zip(hamiltonian.corrections, u, strict=True):
                correction.approach(layer, own)
            is_held = hamiltonian.search(layer, u, may_scan=not mass, must_scan=False).is_held
            before = u if mass else u.copy()
            moved, _ = self._correct(layer, number, mass, known, u)
            if moved == np.inf:
                continue
            moved = moved if mass else float((abs(u - before) / units).max())
            moves.append(moved)
            has_stalled = len(moves) > _STALL and min(moves[-_STALL:]) > min(moves[:-_STALL]) / 2
            enough = max(reduction, _STALLED_REDUCTION * has_stalled) * moves[0]
            goes_on = is_held and not (len(moves) > 2 and moved <= moves[-2] <= enough)
            if moved <= max(enough, _ROUNDING * abs(u / units).max()) and not goes_on:
                hamiltonian.require_sound(layer, searches=number + 1)
                return
        raise RunError(f"high-order transport did not converge: after {number} rounds u still moves by {moved:.3g}")

    def solve_rows(
        self, layer: int, mass: float, known: Floats, u: Floats, when_slow: Callable[[], None] = lambda: None
    ) -> None:
        """As `solve`, with the corrections held as they are."""
        if self.hamiltonian.is_searched:
            self._solve_by_searches(layer, mass, known, u, when_slow)
        else:
            self._solve_system(layer, 0, mass, known, u)
        exits = self.iteration.exits
        if exits and exits.denied_gain > _MARGIN * self.iteration.search_tolerance(u):
            raise RunError("a circle of impulses still gains")

    def _solve_by_searches(
        self, layer: int, mass: float, known: Floats, u: Floats, when_slow: Callable[[], None]
    ) -> None:
        """It ends when a search gains next to nothing, or else when u stands still.

        A control may go farther at every search while u comes to rest. That is a leap or a gamble that takes no time,
        whose value is finite.
        """
        hamiltonian = self.hamiltonian
        is_step = mass > 0
        must_scan = False
        moved = np.inf
        least_gain = -np.inf
        size_when_held = 0.0
        for number in range(self._most_searches):
            progress = hamiltonian.search(layer, u, may_scan=not (number and is_step), must_scan=must_scan)
            is_settled = progress.gain <= least_gain
            if number == 1 and is_step:
                self._harmless_move = _TRUST * moved if _TRUST * progress.gain <= least_gain else 0.0
            moved_before = moved
            if not is_settled or progress.is_held:
                # Where u is tiny, its slope still sets a control.
                self.iteration.least_rounds = int(progress.is_held or not (number or is_step))
                moved, least_gain = self._correct(layer, number, mass, known, u)
                is_settled = self._stands_still(layer, number, moved, u)
            # A step scans in all its searches, or leaves that to a later step. A stationary problem ends on a scan.
            lacks_scan = is_settled and not (is_step or progress.has_scanned)
            must_scan = progress.has_scanned if is_step else lacks_scan
            goes_on = progress.is_held and not moved <= moved_before <= self._tolerance
            # So far out, the best control turns on differences of u that are all rounding, and may never settle.
            if goes_on and number > _PATIENCE and max(moved, moved_before) <= _MARGIN * self._tolerance:
                is_settled, goes_on = True, False
            size = abs(u[np.isfinite(u)]).max(initial=0.0) if progress.is_held else 0.0
            size_when_held = size_when_held or size
            if is_settled and not (goes_on or lacks_scan):
                has_run_along = (
                    size > _RUNNING_ALONG * size_when_held
                )  # and rests only since the controls are at their end
                hamiltonian.require_sound(layer, searches=0 if has_run_along else number + 1)
                return
            if number > _PATIENCE:
                when_slow()
        hamiltonian.require_sound(layer)
        raise RunError(
            f"the search for the controls did not converge: after {number + 1} rounds u still moves by {moved:.3g}"
        )

    def _correct(self, layer: int, number: int, mass: float, known: Floats, u: Floats) -> tuple[float, float]:
        """After a search. Returns how far u moved, and the least gain that would be worth another round."""
        beat()
        before = u.copy()
        if not (mass and number):
            self.iteration.set_units(u.take(self.hamiltonian.space.mesh.interior, axis=1).ravel())
        try:
            is_solved = self._solve_system(layer, number, mass, known, u)
        except RunError:
            self.hamiltonian.require_sound(layer)  # a control that runs away is the likelier cause
            raise
        if not is_solved:
            return np.inf, -np.inf
        self._tolerance = self.iteration.search_tolerance(u)
        # By the comparison principle, a gain moves u by at most itself over the rate of decay.
        decay = mass + self.system.choices.killing[:, 0].min()
        return self.iteration.change(before, u), self._tolerance * decay / _MARGIN if decay > 0 else -np.inf

    def _stands_still(self, layer: int, number: int, moved: float, u: Floats) -> bool:
        """A step's first correction needs no second search if, a step or two ago, one as large left nothing to gain."""
        if not number:
            self._harmless_move *= _FADING
            return bool(layer) and moved < self._harmless_move
        noise = self.hamiltonian.search_noise * np.ptp(u) if number > _PATIENCE else 0.0
        return moved <= max(self._tolerance, noise)

    def _solve_system(self, layer: int, number: int, mass: float, known: Floats, u: Floats) -> bool:
        """The one to which the latest search, this `number` of the layer, has led. Returns whether u now solves it."""
        self.system = self.hamiltonian.system(layer, u)
        try:
            self.iteration.solve(self.system, mass, known, u.reshape(-1))
        except NoWayOutError as error:
            if not self._makes_staying_dear(layer, error.trapped, u.reshape(-1)):
                raise
            return False
        return True

    def _makes_staying_dear(self, layer: int, trapped: Flags, u: Floats) -> bool:
        """If all controls are forbidden at some `trapped` unknowns, worsen the guess there, and say so.

        On a poor guess the cheapest impulse may be one that stays put. The next search then finds one that leaves.
        """
        costs = abs(self.system.constant)
        stuck = self.states[trapped & (costs[:, : self.system.players.controls].min(axis=1) > PENALISED)]
        if not len(stuck):
            return False
        space = self.hamiltonian.space
        self._worsenings[layer] += 1
        if not self.hamiltonian.is_searched or self._worsenings[layer] > _MOST_WORSENINGS:
            node = int(stuck[0]) % len(space.mesh.points)
            raise no_admissible_control(space.regimes[0], space.clock.time(layer), node)
        worsening = 2 * np.ptp(u) + costs.max(initial=0.0, where=costs < PENALISED)
        u[stuck] += space.problem.players.sign * (worsening or 1.0)
        return True

    @property
    def growth(self) -> float:
        """The fastest rate at which a negative discount grows u, with the choices of the last solution."""
        return -float(np.take_along_axis(self.system.choices.killing, self.iteration.picked[:, 1:], axis=1).min())

    def record(self, layer: int, u: Floats, policies: Sequence[Policy]) -> None:
        """What is done on the layer that was last solved."""
        if policies:
            self.hamiltonian.record(layer, self.system, u, self.iteration.picked[:, 1], policies)
