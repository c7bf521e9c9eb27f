"""The equation of one regime, as it is read from the arguments of a problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.text import unknown
from hjbstop.expr.scope import Formula
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tokens import normal_name
from hjbstop.expr.tree import (
    CONTROL,
    CONTROL_SET,
    JET,
    SPACE,
    TIME,
    ZERO,
    Node,
    constant,
    total,
    variable,
)
from hjbstop.geometry.domains import Domain
from hjbstop.problem.arguments import Arguments
from hjbstop.problem.coefficients import read_drift, read_sigma
from hjbstop.problem.controls.control_set import ControlSet
from hjbstop.problem.controls.game import Players, read_players
from hjbstop.problem.controls.moving import MovingEnds
from hjbstop.problem.controls.optimum import continuous_optimum
from hjbstop.problem.differentiated import require_no_jumps
from hjbstop.problem.edges import EdgeReader, contact_fields
from hjbstop.problem.field import Field
from hjbstop.problem.moves.expectation import jump_term
from hjbstop.problem.moves.move import MoveReader
from hjbstop.problem.moves.reaction import Reaction, read_reaction
from hjbstop.problem.moves.regimes import read_switches
from hjbstop.problem.names import declare_regime, declare_variables, even_density, is_average, named_scope, read_horizon


@dataclass(frozen=True)
class ByRegime:
    """Terminal data that a solver has made."""

    nodes: Sequence[Node]


class Equation:
    """Its coefficients, moves and data, as fields. `Problem` makes one for each of its `regimes`."""

    regimes: list[Self]

    @property
    def is_stationary(self) -> bool:
        return self.horizon == math.inf

    def field(self, formula: Formula, key: Key) -> Field:
        """A function of (t, x, a)."""
        return Field(self._read(formula, key, TIME | SPACE | CONTROL | CONTROL_SET), key, self.notation)

    def data_field(self, formula: Formula, key: Key) -> Field:
        """A function of (t, x)."""
        return Field(self._read(formula, key, TIME | SPACE | CONTROL_SET), key, self.notation)

    def best(self, node: Node) -> Node:
        """What the controller, or the two players, make of a function of the controls."""
        if self.players.answers:
            return continuous_optimum(self.controls, self.domain.dimension, self.players, node)
        return self.scope.optimum(self.optimize, node)

    def generator(self, f: Node) -> Node:
        """f_t + tr(sigma sigma^T D2f) / 2 + drift . Df - discount f."""
        differentiate = self.scope.differentiate
        axes = [variable(SPACE, k) for k in range(self.domain.dimension)]
        terms = [differentiate(f, variable(TIME)), -(self.discount.node * f)]
        for i, x in enumerate(axes):
            slope = differentiate(f, x)
            terms.append(self.drift[i].node * slope)
            for j in range(i + 1):
                covariance = total(a.node * b.node for a, b in zip(self.sigma[i], self.sigma[j], strict=True))
                terms.append((0.5 if i == j else 1.0) * covariance * differentiate(slope, axes[j]))
        return total(terms)

    def applied_to_exact(self) -> Node:
        """`generator(exact)`, and what the jumps add to it."""
        assert self.exact is not None
        own, dimension = self.exact.node, self.domain.dimension
        everywhere = partial(lambda regimes: [regime.exact for regime in regimes], self.regimes)
        return total([self.generator(own), *(jump_term(jump, own, everywhere, dimension) for jump in self.jumps)])

    def _read_names(self, given: Arguments, number: int, state: Mapping[str, Formula]) -> None:
        self.domain: Domain = given.domain
        self.tables: Mapping[str, Table] = given.tables
        self.scope = named_scope(given.define, given.horizon, self.domain.dimension)
        for name, table in self.tables.items():
            self.scope.declare_table(name, table, ("tables", name))
        self.notation = declare_variables(self.scope, self.domain, given.coordinates, given.controls)
        if self.notation.has_coordinates:
            self.scope.fallbacks = {"density": even_density(self.domain)}
        if given.regimes:
            declare_regime(self.scope, number, state)
        if given.exact is not None:
            self.scope.declare("exact", given.exact, ("exact",))
        self.horizon = read_horizon(self.scope, given.horizon)
        self.is_average = is_average(self.scope, given.horizon)
        self.players = read_players(given.optimize, list(self.notation.controls))
        self.moving_ends = MovingEnds(given.controls, self.scope, self.notation, self.players)
        if self.is_stationary and self.moving_ends.uses & TIME:
            raise InputError("an end depends on t, but the horizon is infinite", ("controls",))
        self.controls = ControlSet(self.moving_ends.fixed, self.scope)
        if meanings := self.moving_ends.meanings():
            self.scope = self.scope.rebound(meanings)
            self.notation = replace(self.notation, moving=tuple(meanings))
        self.optimize = self.players.optimize
        if self.controls.is_continuous:
            self.scope.optimum = lambda op, node: continuous_optimum(
                self.controls, self.domain.dimension, Players(op), node
            )

    def _read_equation(self, given: Arguments, number: int) -> None:
        dimension = self.domain.dimension
        self.sigma = read_sigma(given.sigma, dimension, self.field)
        self.drift = read_drift(given.drift, dimension, self.field)
        self.discount = self.field(given.discount, ("coefficients", "discount"))
        self.scope.generator = self.generator
        self.exact = None if given.exact is None else self.data_field("exact", ("exact",))
        reader = MoveReader(self.scope, self.notation, self.horizon, number + 1, len(self.regimes))
        self.jumps = reader.jumps(given.jumps)
        if given.regimes:
            points = self.domain.sample(16, np.random.default_rng(0))
            sample = 0.0, points, self.controls.values(4, self.domain.size / 4)
            self.jumps += read_switches(given.regimes.get("rates"), number, len(self.regimes), reader, sample)
        self.impulses = reader.impulses(given.impulses)
        self.dates = reader.dates(given.dates)
        of_coefficients = len(self.scope.differentiated)
        self.source = self.row_source = self._read_source(given.source)
        if self.exact:  # a source that is made from a kinked solution means each piece, and the error will tell
            del self.scope.differentiated[of_coefficients:]
        self.reaction: Reaction | None = None
        if self.source.node.uses & JET:
            # Rows then have no source, and surveys see one with a typical u.
            self.reaction = read_reaction(self.source, self.scope, self.domain, self.controls, self.is_stationary)
            self.source = replace(self.source, node=self.reaction.at(constant(self.reaction.typical)))
            self.row_source = replace(self.source, node=ZERO)
        self.terminal = self._read_terminal(given.terminal, number)
        parts = self.domain.part_names(self.notation.coordinates)
        self.edges = EdgeReader(self.data_field, self.exact, dimension).all(
            given.boundary, parts, self.domain.infinite_parts()
        )
        if self.players.answers and any(edge.type == "constrained" for edge in self.edges):
            raise InputError(
                "a game cannot have a constrained edge: nothing says which player must obey it", ("boundary",)
            )
        self.boundary = contact_fields(self.edges, self.exact, self.players.sign, self.scope, self.notation)
        self.obstacle = {side: self.data_field(value, ("obstacle", side)) for side, value in given.obstacle.items()}
        if not any(table.trial for table in self.tables.values()):
            require_no_jumps(self.scope.differentiated, self.domain, self.horizon, self.controls, self.notation)
        if self.is_average:
            self._require_no_end()
        for name in given.define:  # a mistake in an unused definition is a mistake all the same
            self.scope.read(name, ("define", name))

    def _require_no_end(self) -> None:
        ends = {
            ("coefficients", "discount"): self.discount.node is not ZERO,
            ("coefficients", "source"): self.reaction is not None,
            ("obstacle",): bool(self.obstacle),
            ("boundary",): any(edge.type in ("dirichlet", "robin") for edge in self.edges),
        }
        for key in filter(ends.__getitem__, ends):
            cause = (
                "an average cost is that of a process which goes on for ever, so there may be no discount, obstacle,"
            )
            raise InputError(f"{cause} source that uses u, Dirichlet data or robin edge", key)

    def _read(self, formula: Formula, key: Key, may_use: int) -> Node:
        node = self.scope.read(formula, key, may_use)
        if self.is_stationary and node.uses & TIME:
            raise InputError("depends on t, but the horizon is infinite; a stationary problem may not use t", key)
        return node

    def _read_source(self, source: Formula) -> Field:
        key = ("coefficients", "source")
        word = normal_name(source).lower() if isinstance(source, str) else ""
        if word != "manufactured":
            try:
                node = self.scope.read(source, key, TIME | SPACE | CONTROL | CONTROL_SET | JET)
                return Field(node, key, self.notation) if node.uses & JET else self.field(source, key)
            except InputError:
                if word.startswith("manuf"):
                    raise InputError(unknown("name", word, ["manufactured"]), key) from None
                raise
        if self.exact is None:
            raise InputError("a manufactured source needs `exact`", key)
        if self.impulses or self.dates:
            moves = "dates" if self.dates else "impulses"
            raise InputError(f"a manufactured source cannot be made with {moves}; write it out", key)
        with blame(*key):
            return Field(-self.best(self.applied_to_exact()), key, self.notation)

    def _read_terminal(self, terminal: Any, number: int) -> Field:
        key = ("terminal",)
        if self.is_stationary and terminal is not None:
            raise InputError("a stationary problem has no terminal data; remove them, or give a finite horizon", key)
        if isinstance(terminal, ByRegime):
            return Field(terminal.nodes[number], key, self.notation)
        if isinstance(terminal, Mapping):  # each level finds its own
            if list(terminal) != ["stationary"] or not isinstance(terminal["stationary"] or {}, Mapping):
                raise InputError("expected a formula, or {stationary: {...}} with any names that are redefined", key)
            return self.data_field(0, key)
        if self.is_stationary or terminal is not None:
            return self.data_field(0 if terminal is None else terminal, key)
        if self.exact is None:
            raise InputError("is required when there is no `exact`", key)
        return self.exact
