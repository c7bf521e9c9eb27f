"""The equation and its data."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from typing import Any

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError, Key, blame, log
from hjbstop.base.text import quoted, unknown
from hjbstop.expr.scope import Formula
from hjbstop.expr.table import Table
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
    in_order,
    total,
    variable,
    variables_of,
)
from hjbstop.geometry.domains import Domain
from hjbstop.problem.arguments import Arguments, checked_arguments
from hjbstop.problem.coefficients import Coefficients, coefficients_at, read_drift, read_sigma
from hjbstop.problem.controls.control_set import Controls, ControlSet
from hjbstop.problem.controls.game import Players, read_players
from hjbstop.problem.controls.interval import Interval
from hjbstop.problem.controls.optimum import continuous_optimum
from hjbstop.problem.edges import EdgeReader, contact_fields, vary_in_time
from hjbstop.problem.field import Field
from hjbstop.problem.moves.expectation import jump_term
from hjbstop.problem.moves.move import MoveReader
from hjbstop.problem.moves.reaction import Reaction, read_reaction
from hjbstop.problem.moves.regimes import read_states, read_switches
from hjbstop.problem.names import declare_regime, declare_variables, named_scope, read_horizon


class Problem:
    """u_t + opt_a [tr(sigma sigma^T D2u) / 2 + drift . Du - discount u + source] = 0 for 0 <= t < horizon.

    With the horizon math.inf there is no u_t. The arguments are the keys of a spec. Each function is a number, a
    formula, or a NumPy function whose parameters are names of the problem, such as `lambda t, x1, a: ...`; a parameter
    `x` gets all coordinates. With `regimes` it stands for the first of them, and knows the others.
    If the regime is all of the state, the domain is None.
    """

    def __init__(
        self,
        domain: Domain | None,
        horizon: float | str | date,
        *,
        sigma: Formula | Sequence[Any] = 0,
        drift: Formula | Sequence[Formula] = 0,
        discount: Formula = 0,
        source: Formula = 0,
        terminal: Formula | None = None,
        boundary: Formula | Mapping[str, Any] | None = None,
        exact: Formula | None = None,
        obstacle: Mapping[str, Formula] | None = None,
        controls: Controls | None = None,
        optimize: str | Mapping[str, str] = "inf",
        define: Mapping[str, Formula] | None = None,
        coordinates: Sequence[str] | None = None,
        tables: Mapping[str, Mapping[str, Any] | Table] | None = None,
        regimes: Mapping[str, Any] | None = None,
        jumps: Sequence[Mapping[str, Any]] | None = None,
        impulses: Sequence[Mapping[str, Any]] | None = None,
        dates: Sequence[Mapping[str, Any]] | None = None,
        start: str | date | None = None,
    ) -> None:
        self.arguments = given = checked_arguments(locals())
        states = read_states(given.regimes, named_scope(given.define, given.horizon))
        self.regimes: list[Problem] = [self, *(Problem.__new__(Problem) for _ in states[1:])]
        for number, (regime, state) in enumerate(zip(self.regimes, states, strict=True)):
            regime.regimes = self.regimes
            regime.arguments = given
            regime._read_names(given, number, state)
            regime._read_equation(given, number)
        if any(regime.horizon != self.horizon for regime in self.regimes):
            raise InputError("must be the same in every regime", ("time", "horizon"))
        self._warn_of_idle_input(boundary is not None)

    def __repr__(self) -> str:
        parts = [f"{self.domain.kind} in ({', '.join(self.notation.coordinates)})"] * self.notation.has_coordinates
        parts.append("stationary" if self.is_stationary else f"T = {self.horizon:g}")
        if self.notation.controls:
            parts.append(self.players.describe(self.notation.controls))
        parts += [f"{side} obstacle" for side in self.obstacle]
        parts += [f"{len(self.regimes)} regimes" if kind == "regimes" else kind for kind in self.moves]
        return f"<Problem: {'; '.join(parts)}>"

    def changed(self, **arguments: Any) -> "Problem":
        """The same problem, but for these arguments."""
        given = self.arguments._asdict()
        given["domain"] = self.domain if self.notation.has_coordinates else None
        return Problem(**given | arguments)

    def with_discount(self, rate: float) -> "Problem":
        """The same regime of the same problem, with a source that no longer uses u. Nothing is read again."""
        regimes = list(map(copy.copy, self.regimes))
        for regime in regimes:
            regime.regimes = regimes
            regime.discount = replace(regime.discount, node=constant(rate))
            regime.reaction = None
            regime.surveyed = {}
            vars(regime).pop("row_fields", None)
        return regimes[self.regimes.index(self)]

    def _read_names(self, given: Arguments, number: int, state: Mapping[str, Formula]) -> None:
        self.surveyed: dict[object, Any] = {}  # see `survey.once`
        self.domain: Domain = given.domain
        self.tables: Mapping[str, Table] = given.tables
        self.scope = named_scope(given.define, given.horizon, self.domain.dimension)
        for name, table in self.tables.items():
            self.scope.declare_function(name, table, len(table.axes), ("tables", name))
        self.notation = declare_variables(self.scope, self.domain, given.coordinates, given.controls)
        if given.regimes:
            declare_regime(self.scope, number, state)
        if given.exact is not None:
            self.scope.declare("exact", given.exact, ("exact",))
        self.horizon = read_horizon(self.scope, given.horizon)
        self.controls = ControlSet(given.controls, self.scope)
        self.players = read_players(given.optimize, list(self.notation.controls))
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
        self.source = self.row_source = self._read_source(given.source)
        self.reaction: Reaction | None = None
        if self.source.node.uses & JET:
            # Rows then have no source, and surveys see one with a typical u.
            self.reaction = read_reaction(self.source, self.scope, self.domain, self.controls, self.is_stationary)
            self.source = replace(self.source, node=self.reaction.at(constant(self.reaction.typical)))
            self.row_source = replace(self.source, node=ZERO)
        self.terminal = self._read_terminal(given.terminal)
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
        for name in given.define:  # a mistake in an unused definition is a mistake all the same
            self.scope.read(name, ("define", name))

    def field(self, formula: Formula, key: Key) -> Field:
        """A function of (t, x, a)."""
        return Field(self._read(formula, key, TIME | SPACE | CONTROL | CONTROL_SET), key, self.notation)

    def data_field(self, formula: Formula, key: Key) -> Field:
        """A function of (t, x)."""
        return Field(self._read(formula, key, TIME | SPACE | CONTROL_SET), key, self.notation)

    def _read(self, formula: Formula, key: Key, may_use: int) -> Node:
        node = self.scope.read(formula, key, may_use)
        if self.is_stationary and node.uses & TIME:
            raise InputError("depends on t, but the horizon is infinite; a stationary problem may not use t", key)
        return node

    @property
    def is_stationary(self) -> bool:
        return self.horizon == math.inf

    @property
    def extensions(self) -> list[str]:
        """What it has that the paper's problems do not."""
        edges = [f"a {kind} edge" for kind in dict.fromkeys(edge.type for edge in self.edges) if kind != "dirichlet"]
        found = ["an infinite horizon", *edges] if self.is_stationary else edges
        if self.controls.is_continuous:
            found.append("a continuous control")
        if self.players.answers:
            found.append("a game")
        if self.has_reaction:
            found.append("a source that uses u")
        return found + self.moves

    @property
    def moves(self) -> list[str]:
        """The ways in which its state can change at once."""
        jumps = any(jump.move.key[0] == "jumps" for regime in self.regimes for jump in regime.jumps)
        kinds = {"regimes": len(self.regimes) > 1, "jumps": jumps, "impulses": self.impulses, "dates": self.dates}
        return [name for name, has in kinds.items() if has]

    @property
    def has_reaction(self) -> bool:
        """Whether the source uses u, in any regime."""
        return any(regime.reaction for regime in self.regimes)

    def source_at(self, u: Node) -> Node:
        return self.reaction.at(u) if self.reaction else self.source.node

    @property
    def has_choices(self) -> bool:
        """Whether anything is chosen besides a listed control and stopping."""
        choosing_jumps = any(not jump.move.choose.is_empty for jump in self.jumps)
        return self.controls.is_continuous or bool(self.impulses) or choosing_jumps

    @property
    def unbounded_noises(self) -> dict[int, Interval]:
        """The unbounded controls that sigma has, by their columns."""
        in_noise = {k for row in self.sigma for entry in row for k in variables_of(entry.node, CONTROL)}
        return {k: interval for k, interval in self.controls.unbounded.items() if k in in_noise}

    def describe(self, t: float, point: Floats) -> str:
        """A place for a message, without the time if there is none."""
        return self.notation.describe(None if self.is_stationary else t, point) or "every time"

    @property
    def can_stop(self) -> bool:
        return bool(self.obstacle) or any(each.obstacle for each in self.dates)

    def best(self, node: Node) -> Node:
        """What the controller, or the two players, make of a function of the controls."""
        if self.players.answers:
            return continuous_optimum(self.controls, self.domain.dimension, self.players, node)
        return self.scope.optimum(self.optimize, node)

    def applied_to_exact(self) -> Node:
        """`generator(exact)`, and what the jumps add to it."""
        assert self.exact is not None
        own, dimension = self.exact.node, self.domain.dimension
        everywhere = partial(lambda regimes: [regime.exact for regime in regimes], self.regimes)
        return total([self.generator(own), *(jump_term(jump, own, everywhere, dimension) for jump in self.jumps)])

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

    @cached_property
    def row_fields(self) -> list[Field]:
        """The coefficients that shape a row: sigma row by row, the drift and the discount."""
        return [*(entry for row in self.sigma for entry in row), *self.drift, self.discount]

    @property
    def running_fields(self) -> list[Field]:
        """The functions of (t, x, a) that are read on every layer."""
        others = [*(jump.rate for jump in self.jumps), *(field for edge in self.edges for field in edge.row_fields)]
        return [*self.row_fields, self.source, *self.boundary, *self.obstacle.values(), *others]

    @property
    def move_fields(self) -> list[Field]:
        """Of its jumps and impulses."""
        return [field for move in (*(jump.move for jump in self.jumps), *self.impulses) for field in move.fields]

    def rows_use(self, kind: int) -> bool:
        """Whether sigma, the drift or the discount depends on TIME, on SPACE or on CONTROL; or an edge on TIME."""
        by_edges = kind == TIME and vary_in_time(self.edges)
        return by_edges or any(field.node.uses & kind for field in self.row_fields)

    def coefficients(self, t: float, points: Floats, controls: Floats) -> Coefficients:
        return coefficients_at(self.row_fields, t, points, controls)

    def _warn_of_idle_input(self, boundary_given: bool) -> None:
        if boundary_given and not self.boundary:
            log.warning("`boundary` has no effect, since every axis is periodic")
        fields = [field for regime in self.regimes for field in (*regime.row_fields, regime.source)]
        fields += [field for regime in self.regimes for move, rate in regime.jumps for field in (*move.fields, rate)]
        fields += [regime.reaction.value for regime in self.regimes if regime.reaction]
        used = set(in_order(field.node for field in fields))
        for k, name in enumerate(self.notation.controls):
            if variable(CONTROL, k) not in used:
                log.warning("no coefficient uses the control %s", quoted(name))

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
            raise InputError(f"a manufactured source cannot be made with {self.moves[-1]}; write it out", key)
        with blame(*key):
            return Field(-self.best(self.applied_to_exact()), key, self.notation)

    def _read_terminal(self, terminal: Formula | None) -> Field:
        key = ("terminal",)
        if self.is_stationary and terminal is not None:
            raise InputError("a stationary problem has no terminal data; remove them, or give a finite horizon", key)
        if self.is_stationary or terminal is not None:
            return self.data_field(0 if terminal is None else terminal, key)
        if self.exact is None:
            raise InputError("is required when there is no `exact`", key)
        return self.exact

    @cached_property
    def is_dirichlet(self) -> Flags:
        """For each part."""
        return np.array([edge.type == "dirichlet" for edge in self.edges], bool)

    @property
    def has_dirichlet_edges_only(self) -> bool:
        return bool(self.is_dirichlet.all())
