"""The part of a system that belongs to one regime."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.jit import kernel
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import TIME
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.obstacles import Obstacles
from hjbstop.scheme.implicit.candidates import ListedControls, SearchedControls
from hjbstop.scheme.moves.impulses import NO_IMPULSE, Impulses
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.moves.transitions import Term, Transition
from hjbstop.scheme.rows.choices import Choices, choices_of, joined
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Contacts


class Block(NamedTuple):
    """For the m unknowns of one regime."""

    choices: Choices  # without the moves; they read nodes of the regime
    constant: Floats  # (m, K), with that of the moves
    jumps: list[Term]
    impulses: list[Transition]


class Regime:
    def __init__(
        self, method: Method, candidates: ListedControls | SearchedControls, jumps: Jumps, impulses: Impulses
    ) -> None:
        self._method = method
        self._jumps = jumps
        self.candidates = candidates
        self.impulses = impulses
        discretisation = method.discretisation
        self._problem = problem = discretisation.problem
        self.nodes = discretisation.unknowns
        self._obstacles = Obstacles(problem, discretisation.points(self.nodes), discretisation.controls, method.clock)
        self._stops = len(problem.obstacle) + len(impulses)
        self._rows_vary = problem.rows_use(TIME)
        self._assembled_for: Floats | None = None
        self._largest_datum = 0.0
        self.is_searched = problem.controls.is_continuous or jumps.are_searched or impulses.are_searched
        data = (problem.source, *problem.boundary, *problem.obstacle.values())
        self.varies = self._rows_vary or jumps.vary or impulses.vary or any(field.node.uses & TIME for field in data)

    @property
    def sup_norm(self) -> float:
        source = self.candidates.largest_source + self._jumps.largest_source
        return self._largest_datum + self._method.clock.horizon * source

    def block(self, layer: int, u: Floats, with_obstacles: bool) -> Block:
        """With the candidates that are best for u (regimes, nodes)."""
        self.candidates.search(layer, u)
        controls = self.candidates.controls
        if controls is not self._assembled_for or self._rows_vary:
            self._assemble(layer, controls)
        count = len(controls) + self._stops
        read_data = self._contacts.weight * self._data.at(layer)
        constant = _constants(*self.candidates.source(layer), count, len(controls), self._contacts.row, read_data)
        self._largest_datum = max(self._largest_datum, self._data.sup_norm)

        for k, values in enumerate(self._obstacles.at(layer).values() if with_obstacles else (), len(controls)):
            constant[:, k] = values
        jumps = self._jumps.terms(layer, u, controls)
        for jump in jumps:
            constant[:, : len(controls)] += jump.constant(layer).T
        impulses = self.impulses.terms(layer, u)
        for k, impulse in enumerate(impulses, count - len(impulses)):
            constant[:, k] = np.where(impulse.rate, impulse.constant(layer), self._problem.players.sign * NO_IMPULSE)
        return Block(self._choices, constant, jumps, impulses)

    def _assemble(self, layer: int, controls: Floats) -> None:
        method = self._method
        t = method.clock.time(layer)

        def build(span: slice) -> tuple[Choices, Contacts]:
            generator = method.generator(self.nodes[span], t, controls if controls.ndim == 2 else controls[:, span])
            choices = choices_of(generator, self.nodes[span], self._stops)
            size, count = choices.killing.shape
            data = generator.contacts.only(generator.contacts.part >= 0)
            control, node = np.divmod(data.row, size)
            return choices, data._replace(row=(span.start + node) * count + control)

        choices, contacts = zip(*threaded_map(build, slices(len(self.nodes), 2 * method.block)), strict=True)
        self._choices = joined(list(choices))
        self._contacts = at = Contacts(*map(np.concatenate, zip(*contacts, strict=True)))
        # A generator acts on one layer, so its contacts read the time of that layer.
        listed = method.discretisation.controls
        self._data = BoundaryTimeline(self._problem.boundary, at.point, at.part, listed, method.clock)
        self._assembled_for = controls


@kernel
def _constants(factors: Floats, basis: Floats, count: int, controls: int, rows: Ints, terms: Floats) -> Floats:
    """The source and what the contacts read, for the first `controls` of the `count` choices: shape (m, count)."""
    constant = np.zeros((basis.shape[2], count))
    for a in range(controls):
        own = a % basis.shape[1]
        for k in range(len(factors)):
            for i in range(len(constant)):
                constant[i, a] += factors[k] * basis[k, own, i]
    for contact in range(len(rows)):
        constant[rows[contact] // count, rows[contact] % count] += terms[contact]
    return constant
