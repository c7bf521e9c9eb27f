"""H(u) = opt over the choices of (L u + J u + f), for all regimes of one stretch of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.scheme.implicit.candidates import ListedControls, SearchedControls, aligned_controls
from hjbstop.scheme.implicit.coupling import Coupling
from hjbstop.scheme.implicit.regime import Regime
from hjbstop.scheme.implicit.system import MinMax, System, min_max
from hjbstop.scheme.moves.impulses import Impulses
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.moves.reaction import ReactionTerm, reaction_term
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.transport.correction import Correction, correction_of


class Progress(NamedTuple):
    """Of a search."""

    gain: float  # the most by which it changed H(u); inf if that is not known
    is_held: bool  # some control has yet to go farther
    has_scanned: bool


class Hamiltonian:
    """u has the shape (regimes, nodes), and the unknowns are u.ravel()[states]. `step` is the time step, or inf."""

    def __init__(self, methods: Sequence[Method], space: StateSpace, impulses: Sequence[Impulses], step: float) -> None:
        self.space = space
        self._regimes = []
        self._reactions: list[ReactionTerm] = []
        self._searched: list[SearchedControls] = []
        self.corrections: list[Correction] = []  # one for each regime, or none
        for number, (method, rows) in enumerate(zip(methods, aligned_controls(space.regimes), strict=True)):
            if reaction := reaction_term(space, number, is_explicit=False):
                self._reactions.append(reaction)
            jumps = Jumps(method.discretisation, space, method.discretisation.problem.jumps, reaction)
            if correction := correction_of(method):
                self.corrections.append(correction)
            candidates: ListedControls | SearchedControls
            if space.problem.controls.is_continuous:
                candidates = SearchedControls(method, jumps, number, correction)
                self._searched.append(candidates)
            else:
                candidates = ListedControls(method, rows, correction)
            self._regimes.append(Regime(method, candidates, jumps, impulses[number]))
        self._coupling = Coupling([regime.nodes for regime in self._regimes], len(space.mesh.points), step)
        self.states = self._coupling.states
        self._searches_moves = any(regime.searches_moves for regime in self._regimes)
        self.is_searched = bool(self._searched) or self._searches_moves  # its candidates depend on u
        self._varies = self.is_searched or bool(self.corrections) or any(regime.varies for regime in self._regimes)
        self._players: MinMax | None = None
        self._system: System | None = None

    @property
    def sup_norm(self) -> float:
        """A bound on |boundary data| + T |source|, as read so far."""
        return max(regime.sup_norm for regime in self._regimes)

    @property
    def search_noise(self) -> float:
        """As a share of the spread of u. One player only ever improves, but two go on undoing each other's misses."""
        return self._searched[0].best.loss if self._searched and self.space.problem.players.answers else 0.0

    def search(self, layer: int, u: Floats, may_scan: bool, must_scan: bool) -> Progress:
        """For the continuous controls that the next system will offer."""
        gain = np.inf if self._searches_moves else 0.0
        is_held = False
        has_scanned = True
        self.keep_sources_finite(layer, u)
        for candidates in self._searched:
            best = candidates.best
            best.search(layer, u, may_scan, must_scan)
            gain = max(gain, best.optimiser.gain / best.bracket.duration)
            is_held |= best.optimiser.is_held
            has_scanned &= best.optimiser.has_scanned
        return Progress(gain, is_held, has_scanned)

    def keep_sources_finite(self, layer: int, u: Floats) -> None:
        for reaction in self._reactions:
            reaction.keep_finite(layer, u)

    def offer_ending(self, costs: Floats) -> None:
        """Let the controller end the process at each unknown for these costs (m,); NOT_ON_OFFER where it cannot."""
        for regime, places in zip(self._regimes, self._coupling.places, strict=True):
            regime.ending_costs = costs[places]
        self._players = None
        self._system = None

    def system(self, layer: int, u: Floats, with_obstacles: bool = True) -> System:
        """With the listed choices, the controls of the last search, and the choices of moves that are best for u."""
        if self._system and not self._varies:
            return self._system
        blocks = [regime.block(layer, u, with_obstacles) for regime in self._regimes]
        controls = len(self._regimes[0].candidates.controls)
        self._players = self._players or self._min_max(controls)
        choices, wide = self._coupling.rows(blocks, controls)
        constant = self._coupling.constant(blocks)
        system = System(choices, constant, self._players, len(blocks[0].impulses), wide)
        self._system = system if with_obstacles else None
        return system

    def best(self, system: System, u: Floats) -> tuple[Floats, Ints]:
        """The optimum over the controls alone, and the controls that attain it."""
        values = system.values(self.states, u.ravel())[:, : system.players.controls]
        each = np.arange(len(values))
        sign = system.players.sign
        costs = sign * values.reshape(len(values), self._regimes[0].candidates.groups, -1)
        group = costs.min(axis=2).argmax(axis=1)
        control = group * costs.shape[2] + costs[each, group].argmin(axis=1)
        return values[each, control], control

    def require_sound(self, layer: int, searches: int = 0) -> None:
        for reaction in self._reactions:
            reaction.require_finite(layer)
        for candidates in self._searched:
            candidates.best.require_sound(layer, searches)

    def record(self, layer: int, system: System, u: Floats, picked: Ints, policies: Sequence[Policy]) -> None:
        """The best controls for u, and where the choice that was `picked` (m,) is to stop or to intervene."""
        best = self.best(system, u)[1]
        first_impulse = system.constant.shape[1] - system.impulses
        for regime, places, policy in zip(self._regimes, self._coupling.places, policies, strict=True):
            own = picked[places]
            regime.candidates.record(best[places], policy)
            policy.stops[regime.nodes] = own >= system.players.controls
            if system.impulses:
                columns = np.flatnonzero(own >= first_impulse)
                regime.impulses.record(layer, columns, own[columns] - first_impulse, policy)

    def _min_max(self, controls: int) -> MinMax:
        """Stopping at an obstacle is a choice of the player who likes it; without a game, of an opponent.

        Impulses belong to the controller, who in a game is the outer player.
        """
        problem = self.space.problem
        controller = problem.players.sign
        is_game = bool(problem.players.answers) and controls > 1
        inner_player = -controller if is_game else controller
        groups = np.arange(controls).reshape(self._regimes[0].candidates.groups, -1).tolist()

        owners = [1.0 if side == "upper" else -1.0 for side in problem.obstacle]
        owners += [controller] * ((self._regimes[0].ending_costs is not None) + len(self._regimes[0].impulses))
        inner_stops = [k for k, owner in enumerate(owners, controls) if owner == inner_player]
        outer_stops = [k for k, owner in enumerate(owners, controls) if owner != inner_player]
        # The controller's opponent has the last word: it may stop even where the controller stops or intervenes.
        replies = inner_stops if is_game else []
        return min_max(
            inner_player,
            [*([*group, *inner_stops] for group in groups), *([stop, *replies] for stop in outer_stops)],
            controls,
        )
