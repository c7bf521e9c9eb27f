"""What jumps add to the generator of one regime: the sum of rate E[u(to) + add - u]."""

import math
from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.expr.tree import TIME
from hjbstop.problem.moves.move import Jump, Move
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.scheme.moves.chooser import Chooser
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.moves.outcomes import Outcomes, Starts, ends_vary
from hjbstop.scheme.moves.reaction import ReactionTerm
from hjbstop.scheme.moves.transitions import Switches, Term, Transition
from hjbstop.scheme.rows.discretisation import Discretisation

_TRIALS_AT_ONCE = 2**11  # each has a landing for every draw of the sizes


def quadrature_cells(n: int) -> int:
    """A rule of fourth order needs only sqrt(n) cells to match the mesh, so a jump costs far less than n^2."""
    return math.ceil(4 * math.sqrt(n)) + 8


class Expectation:
    """The mean worth (A, m) of a jump over its sizes, for controls (A, C) or (A, m, C)."""

    def __init__(self, move: Move, space: StateSpace, starts: Starts, controls: Floats) -> None:
        self._move = move
        self._space = space
        self._starts = starts
        draws, self._weights = product_rule(move.sizes, quadrature_cells(space.n))
        count = len(starts.nodes)
        draws = np.tile(draws, (len(controls), 1))
        if controls.ndim == 3:
            draws = draws[:, None].repeat(count, axis=1)
        self._columns = np.concatenate([controls.repeat(len(self._weights), axis=0), draws], axis=-1)
        self._outcomes: Outcomes | None = None
        self._chosen: Floats | None = None
        self._chooser: Chooser | None = None
        if not move.choose.is_empty:  # the choice is made when the size is known, so once for each draw
            given = self._columns if controls.ndim == 3 else self._columns[:, None].repeat(count, axis=1)
            each = starts.only(np.tile(np.arange(count), len(given)))
            self._chooser = Chooser(move, space, each, given.reshape(len(each.nodes), -1))

    def outcomes(self, layer: int, u: Floats) -> Outcomes:
        """With the choices that are best for u."""
        if self._chooser:
            chosen, _ = self._chooser.improved(layer, u)
            if chosen is not self._chosen:
                self._chosen = chosen
                self._outcomes = None
                shape = len(self._columns), len(self._starts.nodes), -1
                self._columns = self._chooser.columns(chosen[None]).reshape(shape)
        if self._outcomes is None:
            self._outcomes = Outcomes(self._move, self._space, layer, self._starts, self._columns, self._weights)
        self._outcomes.go_to(layer)
        return self._outcomes


class _JumpTerms:
    """Some jumps as terms of a generator. What does not change from call to call is kept."""

    def __init__(self, jumps: Sequence[Jump], space: StateSpace, starts: Starts) -> None:
        self._space = space
        self._starts = starts
        self._jumps = jumps
        self._switches = [jump for jump in jumps if jump.move.switches_to is not None]
        self._others = [jump for jump in jumps if jump.move.switches_to is None]
        self._rates_vary = any(jump.rate.node.uses & TIME for jump in jumps)
        self._controls: Floats | None = None
        self._expectations: dict[Move, Expectation] = {}

    def __call__(self, layer: int, u: Floats, controls: Floats, rates: Floats | None = None) -> list[Term]:
        if controls is not self._controls:
            self._expectations = {move: kept for move, kept in self._expectations.items() if not move.uses_controls}
        if controls is not self._controls or self._rates_vary:
            self._controls = controls
            self._read_rates(self._space.clock.time(layer), controls, rates)
        terms = list(self._switch_terms)
        for move, rate in self._rates.items():
            if move.uses_controls and move.only_adds_by_control:  # so its landings can be kept
                added = move.values(move.add, self._space.clock.time(layer), self._starts.points, controls)
                outcomes = self.expectation(move.without_add, controls).outcomes(layer, u)
                terms.append(Transition(rate, outcomes, bool(move.to), added))
            else:
                terms.append(Transition(rate, self.expectation(move, controls).outcomes(layer, u), bool(move.to)))
        return terms

    def expectation(self, move: Move, controls: Floats) -> Expectation:
        if move not in self._expectations:
            used = controls if move.uses_controls else np.zeros((1, move.controls))
            self._expectations[move] = Expectation(move, self._space, self._starts, used)
        return self._expectations[move]

    def _read_rates(self, t: float, controls: Floats, known: Floats | None) -> None:
        if known is not None and known.min(initial=0.0) >= 0:
            rates = {jump.move: rate.copy() for jump, rate in zip(self._jumps, known, strict=True)}
        else:  # it refuses a rate that is negative
            rates = {jump.move: jump.rates(t, self._starts.points, controls) for jump in self._jumps}
        self._rates = {jump.move: rates[jump.move] for jump in self._others if rates[jump.move].any()}
        self._switch_terms: list[Term] = []
        if self._switches:
            regimes = np.array([jump.move.switches_to for jump in self._switches])
            states = self._starts.nodes + len(self._space.mesh.points) * regimes[:, None]
            self._switch_terms = [Switches(np.array([rates[jump.move] for jump in self._switches]), states)]


class Jumps:
    """Some jumps of one regime, at its unknowns. A change of regime at a rate is a jump too.

    A source that uses u enters a step as they do, so it may come with them.
    """

    def __init__(
        self, regime: Discretisation, space: StateSpace, jumps: Sequence[Jump], reaction: ReactionTerm | None = None
    ) -> None:
        self.reaction = reaction
        self._regime = regime
        self._space = space
        self.are_idle = not (jumps or reaction)
        self.controlled = [jump for jump in jumps if jump.uses_controls]
        self.largest_source = 0.0  # of the sum of rate E[add + boundary data], so far
        if self.are_idle:
            self.are_searched = self.vary = False
            return
        self.are_searched = bool(reaction) or any(not jump.move.choose.is_empty for jump in jumps)
        fields = [field for jump in jumps for field in (jump.rate, jump.move.add)]
        self.vary = any(field.node.uses & TIME for field in fields) or any(ends_vary(j.move, space) for j in jumps)
        self._starts = Starts(regime.points(regime.unknowns), regime.unknowns)
        self._no_control = np.zeros((1, regime.controls.shape[1]))
        self._controlled_terms = _JumpTerms(self.controlled, space, self._starts)
        self._plain_terms = _JumpTerms([jump for jump in jumps if not jump.uses_controls], space, self._starts)

    def terms(self, layer: int, u: Floats, controls: Floats, rates: Floats | None = None) -> list[Term]:
        """For the controls (A, C) or (A, m, C). Choices are those that are best for u (regimes, nodes).

        A search may already have the `rates` (J, A, m) of the `controlled` jumps.
        """
        if self.are_idle:
            return []
        terms = self._plain_terms(layer, u, self._no_control) + self._controlled_terms(layer, u, controls, rates)
        if self.reaction:
            terms.append(self.reaction(layer, u, controls))
        source = sum(abs(term.constant(layer)).max() for term in terms)
        self.largest_source = max(self.largest_source, source)
        return terms

    def read(self, layer: int, u: Floats) -> None:
        """Take in u (regimes, nodes) for the trials that follow."""
        self._layer = layer
        self._u = u
        self._plain: tuple[Floats, Floats] | None = None
        self._worths: dict[Move, Floats] = {}

    def worth(self, move: Move) -> Floats:
        """Of a move that no control affects: shape (m,)."""
        if move.switches_to is not None:
            return np.asarray(self._u[move.switches_to][self._starts.nodes])
        if move not in self._worths:
            outcomes = self._controlled_terms.expectation(move, self._no_control).outcomes(self._layer, self._u)
            self._worths[move] = outcomes(self._layer, self._u)[0]
        return self._worths[move]

    def on_trial(self, columns: Ints, controls: Floats) -> tuple[Floats, Floats]:
        """As `totals`, for trial controls (A, m, C) at the unknowns `columns` (m,)."""
        layer = self._layer
        t = self._space.clock.time(layer)
        self._plain = self._plain or totals(self._plain_terms(layer, self._u, self._no_control), layer, self._u)
        total, inflow = (np.broadcast_to(each, (1, len(self._starts.nodes)))[:, columns] for each in self._plain)
        for jump in self.controlled:
            move = jump.move
            rate = jump.rates(t, self._starts.points[columns], controls)
            worth = self.worth_on_trial(move, columns, controls) if move.uses_controls else self.worth(move)[columns]
            total = total + rate
            inflow = inflow + rate * worth
        if self.reaction:
            term = self.reaction.on_trial(layer, self._u, columns, controls)
            total = total + term.rate
            inflow = inflow + term.for_zero
        return total, inflow

    def worth_on_trial(self, move: Move, columns: Ints, controls: Floats) -> Floats:
        starts = self._starts.only(columns)

        def worth(at: slice) -> Floats:
            expectation = Expectation(move, self._space, starts.only(at), controls[:, at])
            return expectation.outcomes(self._layer, self._u)(self._layer, self._u)

        return np.hstack([worth(at) for at in slices(len(columns), _TRIALS_AT_ONCE // len(controls))])


def totals(terms: Sequence[Term], layer: int, u: Floats) -> tuple[Floats, Floats]:
    """The sums of the rates, and of rate E[u(to) + add]. Both broadcast to (A, m)."""
    rate = sum((term.rate for term in terms), np.zeros((1, 1)))
    inflow = sum((term.inflow(u) + term.constant(layer) for term in terms), np.zeros((1, 1)))
    return rate, inflow


def after_jumps(stepped: Floats, tau: Floats | float, rate: Floats, inflow: Floats) -> Floats:
    """(S + tau inflow) / (1 + tau rate), which keeps an explicit step S monotone at any rate."""
    return np.asarray((stepped + tau * inflow) / (1 + tau * rate))
