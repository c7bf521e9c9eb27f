"""A source that uses u, linearised at the latest u. Within policy iteration, that is Newton's method for both at once.

An explicit step keeps on its new layer only the part of the slope that shrinks u, which is monotone for any step.
"""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError, UnanswerableError
from hjbstop.expr.tree import Node, apply
from hjbstop.problem.moves.reaction import Reaction
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.moves.transitions import Linearised

_HALVINGS = 30
_HUGE = 1e100  # no value is meant to be as large


class ReactionTerm:
    """At the unknowns of one regime. u has the shape (regimes, nodes)."""

    def __init__(self, reaction: Reaction, space: StateSpace, regime: int, is_explicit: bool) -> None:
        self._reaction = reaction
        self._space = space
        self._regime = regime
        self._is_explicit = is_explicit
        own = space.regimes[regime]
        self._nodes = own.unknowns
        self._points = own.points(own.unknowns)
        self._some_controls = own.problem.controls.a_few(4, own.problem.domain.size)
        self._last_sound = np.full(len(self._nodes), reaction.typical)
        self._outside: tuple[int, float] | None = None  # an unknown and its u, which had to be moved

    def formulas(self, u: Node) -> tuple[Node, Node]:
        """The source, and the rate of an explicit step."""
        return self._reaction.at(u), apply("max", -self._reaction.slope_at(u), 0)

    def __call__(self, layer: int, u: Floats, controls: Floats) -> Linearised:
        term = self.on_trial(layer, u, slice(None), controls)
        if not (is_finite := np.isfinite(term.for_zero).all(axis=0)).all():
            raise self._not_finite(layer, int(is_finite.argmin()), u[self._regime, self._nodes[is_finite.argmin()]])
        return term

    def on_trial(self, layer: int, u: Floats, columns: Ints | slice, controls: Floats) -> Linearised:
        """Where the slope is infinite, as that of sqrt(u) at 0, the source is only lagged."""
        own = u[self._regime, self._nodes[columns]]
        source, slope = self._reaction.evaluate(self._space.clock.time(layer), self._points[columns], controls, own)
        rate = np.where(np.isfinite(slope), -slope, 0.0)
        rate = rate.clip(min=0) if self._is_explicit else rate
        return Linearised(rate, source + rate * own)

    def keep_finite(self, layer: int, u: Floats) -> None:
        """A guess, or a step of Newton's, may leave the values of u for which there is a source. It is shortened."""
        own = u[self._regime, self._nodes]
        t = self._space.clock.time(layer)

        def is_unsound(columns: Ints, values: Floats) -> Flags:
            source, _ = self._reaction.evaluate(t, self._points[columns], self._some_controls, values)
            return np.asarray(~np.isfinite(source).any(axis=0))

        columns = np.flatnonzero(is_unsound(np.arange(len(own)), own))
        self._outside = (int(columns[0]), float(own[columns[0]])) if len(columns) else None
        for _ in range(_HALVINGS):
            if not len(columns):
                break
            own[columns] = (own[columns] + self._last_sound[columns]) / 2
            columns = columns[is_unsound(columns, own[columns])]
        own[columns] = self._last_sound[columns]
        u[self._regime, self._nodes] = self._last_sound = own

    def require_finite(self, layer: int) -> None:
        if self._outside:
            raise self._not_finite(layer, *self._outside)

    def _not_finite(self, layer: int, column: int, value: float) -> InputError:
        place = self._space.problem.describe(self._space.clock.time(layer), self._points[column])
        key = self._reaction.value.key
        if not abs(value) < _HUGE:
            return UnanswerableError(f"it blows up: at {place}, u has grown without bound", key)
        return InputError(f"it is not finite at {place}, where u has come to {value:.6g}", key)


def reaction_term(space: StateSpace, regime: int, is_explicit: bool) -> ReactionTerm | None:
    reaction = space.regimes[regime].problem.reaction
    return ReactionTerm(reaction, space, regime, is_explicit) if reaction else None


def blow_up(space: StateSpace, layer: int, u: Floats) -> InputError:
    """For the last layer that could be solved."""
    regime, node = np.unravel_index(abs(u).argmax(), u.shape)
    place = space.problem.describe(space.clock.time(layer), space.mesh.points[node])
    return UnanswerableError(
        f"it blows up: u has reached {u[regime, node]:.3g} at {place}, and then grows faster than "
        f"{space.clock.steps:,} steps can follow. The solution may exist only for a shorter horizon",
        ("coefficients", "source"),
    )
