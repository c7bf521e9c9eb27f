"""The best of a move's choices."""

from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.errors import InputError, blame
from hjbstop.expr.tree import CONTROL, NODAL, SPACE, Node, call, substituted, variable
from hjbstop.problem.controls.game import Players
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.controls.optimiser import Optimiser, Question
from hjbstop.problem.controls.optimum import optimiser_for
from hjbstop.problem.moves.move import Move
from hjbstop.scheme.moves.box_values import BoxValues, fills_a_box
from hjbstop.scheme.moves.landing import LONGEST_SLOPE, StateSpace
from hjbstop.scheme.moves.outcomes import Outcomes, Starts

_LANDINGS_AT_ONCE = 2**17  # some tens of megabytes
# Times (h / L)^2. The best landing is mostly a node, where the worth has a kink and a miss costs in proportion.
_SEARCH_LOSS = 1e-3
_TIE = 1e-13  # of max |u|


class Chooser:
    """The best of a move's choices at fixed `starts`. `given` (m, C + sizes) are the columns before them, if any."""

    def __init__(self, move: Move, space: StateSpace, starts: Starts, given: Floats | None = None) -> None:
        self._move = move
        self._space = space
        self._starts = starts
        self._given = given
        self._sign = space.problem.players.sign
        self._listed = move.choose.values(space.n, space.mesh.h)
        self._listed_outcomes: Outcomes | None = None
        self._box: BoxValues | None = None
        self._optimiser = self._make_optimiser() if move.choose.is_continuous else None
        self._held: tuple[Floats, Outcomes] | None = None

    def best(self, layer: int, u: Floats) -> tuple[Floats, Floats]:
        """The worth (m,) and the choices (m, choices). The worth is the worst infinity where no choice has one."""
        if self._optimiser:
            return self._search(self._optimiser, layer, u)
        if self._listed_outcomes is None:
            self._listed_outcomes = Outcomes(self._move, self._space, layer, self._starts, self.columns(self._listed))
        values = self._listed_outcomes(layer, u)
        best = (self._sign * values).argmin(axis=0)
        return values[best, np.arange(len(best))], self._listed[best]

    def improved(self, layer: int, u: Floats, to_beat: Floats | None = None) -> tuple[Floats, Outcomes]:
        """The choices of the last call, each replaced if another is now better; and their outcomes (1, m).

        A tie keeps the old choice, as policy iteration needs. So does a choice that is no better than `to_beat` (m,).
        If all are kept, so is the very object.
        """
        if self._held and self._move.choose.is_empty:
            return self._held
        worth, chosen = self.best(layer, u)
        if self._held:
            held, outcomes = self._held
            tie = _TIE * abs(u).max()
            is_kept = self._sign * (outcomes(layer, u)[0] - worth) <= tie
            if to_beat is not None:
                is_kept |= self._sign * (to_beat - worth) <= tie
            if is_kept.all():
                return self._held
            chosen = np.where(is_kept[:, None], held, chosen)
        self._held = chosen, Outcomes(self._move, self._space, layer, self._starts, self.columns(chosen[None]))
        return self._held

    def targets(self, layer: int, chosen: Floats) -> Floats:
        """Where these choices lead: the point, and the regime counting from 1. Shape (m, N + 1)."""
        t = self._space.clock.time(layer)
        (ends,), (regimes,) = self._move.targets(t, self._starts.points, self.columns(chosen[None]))
        return np.column_stack([ends, regimes + 1])

    def columns(self, choices: Floats, which: Ints | slice = slice(None)) -> Floats:
        """All columns of the move, for choices (k, choices) or (k, m, choices) at the starts `which`."""
        if self._given is None:
            unused_controls = np.zeros((*choices.shape[:-1], self._move.controls))
            return np.concatenate([unused_controls, choices], axis=-1)
        given = self._given[which]
        if choices.ndim == 2:
            choices = choices[:, None].repeat(len(given), axis=1)
        return np.concatenate([np.broadcast_to(given, (len(choices), *given.shape)), choices], axis=2)

    def _make_optimiser(self) -> Optimiser:
        """Its controls are the choices; the columns before them, and the number of each start, are named variables."""
        move = self._move
        space = self._space
        first = move.controls + len(move.sizes)
        start = variable(NODAL, "start")
        given = [variable(NODAL, f"column {k}") for k in range(first)]
        choices = [variable(CONTROL, k) for k in range(self._listed.shape[1])]
        worth = self._worth_in_a_box()
        if worth is None:
            worth = call(self._worths, [start, *choices])
        else:
            (worth,) = substituted([worth], {variable(CONTROL, k): new for k, new in enumerate([*given, *choices])})
        question = Question(
            Objective(self._sign * worth),
            Players("inf"),
            move.choose.searched(),
            self._listed,
            _SEARCH_LOSS * space.solver_error,
            reports=[worth],
            nodal=[start, *given],
            shared=self._box.shared if self._box else (),
        )
        with blame(*move.key):
            optimiser = optimiser_for(question, self._starts.points)
        optimiser.nodal[0] = np.arange(len(self._starts.nodes))
        if self._given is not None:
            optimiser.nodal[1:] = self._given.T
        return optimiser

    def _worth_in_a_box(self) -> Node | None:
        move = self._move
        space = self._space
        if move.regime.node.op != "constant" or space.curved:
            return None
        self._regime = int(move.regime.node.value) - 1
        there = space.regimes[self._regime].problem
        if not fills_a_box(space.mesh, there):
            return None
        self._box = BoxValues(space.mesh, there, LONGEST_SLOPE)
        axes = range(space.mesh.domain.dimension)
        return self._box.at([move.to[k].node if k in move.to else variable(SPACE, k) for k in axes]) + move.add.node

    def _search(self, optimiser: Optimiser, layer: int, u: Floats) -> tuple[Floats, Floats]:
        self._read = layer, u
        if self._box:
            self._box.read(u[self._regime], optimiser.shared)
        with blame(*self._move.key):
            # A move can land anywhere, so its worth has as many basins as u.
            optimiser.search(self._space.clock.time(layer), must_scan=True)
        if optimiser.is_held:
            raise InputError("its optimum runs away; bound it, or make it costly", (*self._move.key, "choose"))
        worth = optimiser.reports[0]
        return np.where(np.isfinite(worth), worth, self._sign * np.inf), optimiser.controls.T.copy()

    def _worths(self, starts: Any, *choices: Any) -> Floats:
        """Of trials, wherever they land."""
        layer, u = self._read
        numbers, *each = np.broadcast_arrays(np.atleast_2d(starts), *choices)
        which = numbers[0].astype(np.int64)
        tried = np.stack(each, axis=2)

        def worth(at: slice) -> Floats:
            columns = self.columns(tried[:, at], which[at])
            return Outcomes(self._move, self._space, layer, self._starts.only(which[at]), columns)(layer, u)

        return np.hstack([worth(at) for at in slices(len(which), _LANDINGS_AT_ONCE // len(tried))])
