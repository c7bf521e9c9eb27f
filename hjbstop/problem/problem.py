"""A problem: the equations of its regimes, and what the schemes need to know of them."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError, log
from hjbstop.base.forks import cached_property
from hjbstop.base.text import quoted
from hjbstop.expr.scope import Formula
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import (
    CONTROL,
    TIME,
    Node,
    constant,
    in_order,
    variable,
    variables_of,
)
from hjbstop.geometry.domains import Domain
from hjbstop.problem.arguments import checked_arguments
from hjbstop.problem.coefficients import Coefficients, coefficients_at
from hjbstop.problem.controls.control_set import Controls
from hjbstop.problem.controls.interval import Interval
from hjbstop.problem.edges import vary_in_time
from hjbstop.problem.equation import Equation
from hjbstop.problem.field import Field
from hjbstop.problem.moves.regimes import read_states
from hjbstop.problem.names import named_scope


class Problem(Equation):
    """u_t + opt_a [tr(sigma sigma^T D2u) / 2 + drift . Du - discount u + source] = 0 for 0 <= t < horizon.

    With the horizon math.inf there is no u_t. The arguments are the keys of a spec. Each function is a number, a
    formula, or a NumPy function whose parameters are names of the problem, such as `lambda t, x1, a: ...`; a parameter
    `x` gets all coordinates. With `regimes` it stands for the first of them, and knows the others.
    If the regime is all of the state, the domain is None.
    """

    regimes: list["Problem"]
    surveyed: dict[object, Any]  # see `survey.once`

    def __init__(
        self,
        domain: Domain | None,
        horizon: float | str | date,
        *,
        sigma: Formula | Sequence[Any] = 0,
        drift: Formula | Sequence[Formula] = 0,
        discount: Formula = 0,
        source: Formula = 0,
        terminal: Formula | Mapping[str, Any] | None = None,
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
        self.regimes = [self, *(Problem.__new__(Problem) for _ in states[1:])]
        for number, (regime, state) in enumerate(zip(self.regimes, states, strict=True)):
            regime.regimes = self.regimes
            regime.arguments = given
            regime.surveyed = {}
            regime._read_names(given, number, state)
            regime._read_equation(given, number)
        if any(regime.horizon != self.horizon for regime in self.regimes):
            raise InputError("must be the same in every regime", ("time", "horizon"))
        if boundary is not None and not self.boundary:
            raise InputError(
                "there is no boundary, since every axis is periodic; drop it, or `periodic`", ("boundary",)
            )
        self._warn_of_idle_controls()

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
        problem = self._copied()
        for regime in problem.regimes:
            regime.discount = replace(regime.discount, node=constant(rate))
            regime.reaction = None
            regime.surveyed = {}
        return problem

    def with_coefficients(self, change: Callable[[Field], Field]) -> "Problem":
        """Likewise, for a `change` that is too slight for any survey to see."""
        problem = self._copied()
        for regime in problem.regimes:
            regime.sigma = [list(map(change, row)) for row in regime.sigma]
            regime.drift = list(map(change, regime.drift))
            regime.discount = change(regime.discount)
            regime.source = change(regime.source)
            regime.row_source = change(regime.row_source)
            regime.jumps = [jump._replace(rate=change(jump.rate)) for jump in regime.jumps]
        return problem

    def _copied(self) -> "Problem":
        regimes = list(map(copy.copy, self.regimes))
        for regime in regimes:
            regime.regimes = regimes
            vars(regime).pop("row_fields", None)
        return regimes[self.regimes.index(self)]

    @property
    def extensions(self) -> list[str]:
        """What it has that the paper's problems do not."""
        edges = [f"a {kind} edge" for kind in dict.fromkeys(edge.type for edge in self.edges) if kind != "dirichlet"]
        found = (
            ["an average cost" if self.is_average else "an infinite horizon", *edges] if self.is_stationary else edges
        )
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
    def can_leave_at_once(self) -> bool:
        """Whether the controller may make an impulse or stop at any moment, and so meet a constraint."""
        return bool(self.impulses) or ("upper" if self.players.sign > 0 else "lower") in self.obstacle

    @property
    def can_stop(self) -> bool:
        return bool(self.obstacle) or any(each.obstacle for each in self.dates)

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

    def _warn_of_idle_controls(self) -> None:
        fields = [field for regime in self.regimes for field in (*regime.row_fields, regime.source)]
        fields += [field for regime in self.regimes for move, rate in regime.jumps for field in (*move.fields, rate)]
        fields += [regime.reaction.value for regime in self.regimes if regime.reaction]
        used = set(in_order(field.node for field in fields))
        for k, name in enumerate(self.notation.controls):
            if variable(CONTROL, k) not in used:
                log.warning("no coefficient uses the control %s", quoted(name))

    @cached_property
    def is_dirichlet(self) -> Flags:
        """For each part."""
        return np.array([edge.type == "dirichlet" for edge in self.edges], bool)

    @property
    def has_dirichlet_edges_only(self) -> bool:
        return bool(self.is_dirichlet.all())
