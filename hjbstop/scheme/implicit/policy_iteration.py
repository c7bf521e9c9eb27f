"""Howard's policy iteration: take the best choices for u, solve their linear system for a better u, and repeat.

It is Newton's method on the system. For its convergence, also with two players, see Bokanowski, Maroso and Zidani,
SIAM J. Numer. Anal. 47, 2009.
"""

import math
from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.heartbeat import beat
from hjbstop.base.jit import kernel
from hjbstop.scheme.implicit.evaluation import Evaluation
from hjbstop.scheme.implicit.exits import Exits, may_not_end
from hjbstop.scheme.implicit.improvement import Improvement, Verdict
from hjbstop.scheme.implicit.system import System
from hjbstop.scheme.linear.solver import LinearSolver
from hjbstop.scheme.moves.impulses import NOT_ON_OFFER

MOST_ROUNDS = 100  # and as many again for each _CELLS across the mesh, since a free boundary moves by one a round
_CELLS = 25
ROUNDING = 1e-12  # of max |u|
_MACHINE_ROUNDING = 4e-16
_SMALL = 2500  # unknowns; so few are solved to rounding, which costs little
_LAGGED_SHARE = 0.01  # of the accuracy, for a small system with wide jumps, where each digit costs a round
_PATIENCE = 3  # rounds without a smaller residual, after which the two players take turns
_ROUGH_ROUNDS = 30  # with rough linear solves, among which choices that nearly tie can cycle
_MARGIN = 10  # between what a solve is thought to leave and the tolerance
_MOST_NODES, _ORDINARY = 0.75, 30  # u is of ordinary size up to so many times that quantile of |u|
_LEAST_ORDINARY = 1e-4  # of max |u|, since it may be 0 at most nodes
_DAMPING = 0.8  # of value iteration, so that it does not let a checkerboard stand


class PolicyIteration:
    """Solves one system after another for the unknowns u[states], each to `accuracy` times the spread of u."""

    def __init__(self, states: Ints, all_states: int, dimension: int, accuracy: float, always_lu: bool = False) -> None:
        self.states = states
        self._accuracy = accuracy
        self._column_of = np.full(all_states, -1, np.int32)
        self._column_of[states] = np.arange(len(states), dtype=np.int32)
        self._improve = Improvement(states)
        self.picked = self._improve.picked
        self.evaluate = Evaluation(states, self._column_of, LinearSolver(dimension, always_lu))
        self.exits: Exits | None = None
        self.rounds = 0
        self.least_rounds = 0  # of a solve whose residual is at the rounding of max |u|
        self._most_rounds = int(MOST_ROUNDS * (1 + len(states) ** (1 / dimension) / _CELLS))

    def solve(
        self, system: System, mass: float, known: Floats, u: Floats, on_round: Callable[[int], None] | None = None
    ) -> None:
        """From the guess `u` (states,) to the solution, in place. `on_round` hears the number of each round."""
        self.exits = Exits(system, mass, known, self.states, self._column_of) if may_not_end(system, mass) else None
        accuracy = self._accuracy
        if len(self.states) <= _SMALL:
            accuracy *= _LAGGED_SHARE if system.wide else 0.0
        is_linear = system.constant.shape[1] == 1
        has_opponent = len(system.players.starts) > 2
        moved = left = least_residual = np.inf
        stalls = 0
        for number in range(self._most_rounds + 1):
            # Both players at once are faster, but can cycle. In turns they cannot.
            in_turns = has_opponent and stalls >= _PATIENCE
            verdict = self._improve(system, mass, known, u, hold_groups=in_turns)
            tolerance = max(accuracy * verdict.spread, ROUNDING * verdict.size)
            if in_turns and (min(verdict.error, moved) <= tolerance or not verdict.changes):
                verdict = self._improve(system, mass, known, u)
                moved = np.inf
            if not math.isfinite(verdict.size) or math.isnan(verdict.error):
                raise RunError("the solution blew up: it is no longer finite")
            if self.exits:
                verdict = self._kept_proper(self.exits, verdict, u)
            if on_round:
                on_round(number)

            is_settled = moved <= tolerance or (not verdict.changes and _MARGIN * left * moved <= tolerance)
            is_close = number > 0 and verdict.error <= tolerance
            is_exact = verdict.residual <= _MACHINE_ROUNDING * verdict.size and number >= self.least_rounds
            if is_settled or is_close or is_exact or not verdict.error:
                return
            if number or not mass:
                beat()
            if stalls < _PATIENCE:
                stalls = 0 if verdict.residual < least_residual else stalls + 1
                least_residual = min(least_residual, verdict.residual)

            may_change = not is_linear and (verdict.changes or not number) and number < _ROUGH_ROUNDS
            reduction = _reduction(tolerance / verdict.error, may_change, bool(mass))
            correction, left = self.evaluate(system, self.picked, mass, self._improve.residual, reduction)
            moved = _correct(u, self.states, correction, self._improve.ordinary)
            self.rounds += 1
            if mass and is_linear and (not left or _MARGIN * left * moved <= tolerance):
                return
        raise RunError(
            f"policy iteration did not converge: after {number + 1} rounds the residual is {verdict.residual:.3g}, "
            f"with max |u| = {verdict.size:.3g}"
        )

    def _kept_proper(self, exits: Exits, verdict: Verdict, u: Floats) -> Verdict:
        changes = exits.keep_proper(self._improve, u)
        if len(exits.overruled):  # the verdict was on other picks
            return verdict._replace(changes=changes, residual=np.inf, error=np.inf)
        return verdict._replace(changes=changes)

    def relax(self, system: System, u: Floats, sweeps: int) -> None:
        """Damped value iteration on a stationary system. It mends local flaws of u, which would mislead the picks."""
        each = np.arange(len(self.states))
        for _ in range(sweeps):
            self._improve(system, 0.0, np.zeros(len(each)), u)
            diagonal = system.choices.diagonal[each, self.picked[:, 1]]
            residual = self._improve.residual
            has_effect = (diagonal > 0) & (abs(residual) < NOT_ON_OFFER / 2)
            _correct(u, self.states, _DAMPING * residual / np.where(has_effect, diagonal, np.inf), np.inf)

    def set_units(self, inside: Floats) -> None:
        """From u off the boundary. A utility may be all but infinite at no wealth, and must not set the tolerance of
        the other nodes. So wherever |u| is far above its ordinary size, it is its own unit."""
        sizes = abs(inside)
        usual = np.partition(sizes, place := int(_MOST_NODES * len(sizes)))[place]
        self._improve.ordinary = float(max(_ORDINARY * usual, _LEAST_ORDINARY * sizes.max())) or np.inf

    def change(self, before: Floats, after: Floats) -> float:
        """The largest, in those units."""
        return float((abs(after - before) / np.maximum(abs(after) / self._improve.ordinary, 1)).max())

    def spread(self, values: Floats) -> float:
        """Likewise."""
        return float(np.ptp(values.clip(-self._improve.ordinary, self._improve.ordinary)))

    def search_tolerance(self, values: Floats) -> float:
        """How little a search must have moved the unknowns for it to be the last. Its optima are not to rounding."""
        values = values.clip(-self._improve.ordinary, self._improve.ordinary)
        return float(max(self._accuracy / _MARGIN * np.ptp(values), 1e3 * ROUNDING * abs(values).max()))


def _reduction(needed: float, may_change: bool, has_mass: bool) -> float:
    """By how much a linear solve should shrink the residual. A policy that may yet change is not worth many digits."""
    least = (1e-3 if has_mass else 1e-2) if may_change else 1e-10
    return min(max(needed / _MARGIN, least), 0.1)


@kernel
def _correct(u: Floats, states: Ints, correction: Floats, ordinary: float) -> float:
    """u[states] += correction. Returns its largest absolute value, in the units of `set_units`."""
    largest = 0.0
    for i in range(len(states)):
        u[np.uint64(states[i])] += correction[i]
        size = abs(u[np.uint64(states[i])])
        moved = abs(correction[i]) * (ordinary / size if size > ordinary else 1.0)
        largest = moved if moved > largest else largest
    return largest
