"""The equation and its data."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError, Key, blame, log
from hjbstop.base.text import choose, quoted, unknown
from hjbstop.expr.scope import Formula, Scope
from hjbstop.expr.tokens import normal_name
from hjbstop.expr.tree import CONTROL, CONTROL_SET, SPACE, TIME, ZERO, Node, constant, in_order, total, variable
from hjbstop.geometry.domains import Domain
from hjbstop.problem.coefficients import Coefficients, coefficients_at
from hjbstop.problem.controls.control_set import Controls, ControlSet, control_names, is_list
from hjbstop.problem.controls.optimum import continuous_optimum
from hjbstop.problem.edges import EdgeReader
from hjbstop.problem.field import Field, Notation
from hjbstop.problem.tables import Table, read_table

OPTIMA = {"inf": "inf", "sup": "sup", "min": "inf", "max": "sup"}
FORBIDDEN = 1e100  # the cost of breaking a constraint


def named_scope(define: Mapping[str, Formula], horizon: Formula, dimension: int = 0) -> Scope:
    """A scope with the definitions and T."""
    scope = Scope(dimension)
    for name, formula in define.items():
        scope.declare(name, formula, ("define", name))
    if "T" not in define and not scope.is_infinite(horizon):
        scope.declare("T", horizon, ("time", "horizon"))
    return scope


class Problem:
    """u_t + opt_a [tr(sigma sigma^T D2u) / 2 + drift . Du - discount u + source] = 0 for 0 <= t < horizon.

    With the horizon math.inf there is no u_t. The arguments are the keys of a spec. Each function is a number, a
    formula, or a NumPy function whose parameters are names of the problem, such as `lambda t, x1, a: ...`; a parameter
    `x` gets all coordinates.
    """

    def __init__(
        self,
        domain: Domain,
        horizon: float | str,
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
        optimize: str = "inf",
        define: Mapping[str, Formula] | None = None,
        coordinates: Sequence[str] | None = None,
        tables: Mapping[str, Mapping[str, Any] | Table] | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise InputError(f"expected a domain such as hjbstop.Disk(), not {quoted(domain)}", ("domain",))
        self.domain = domain
        with blame("optimize"):
            self.optimize = OPTIMA[choose("optimum", optimize, OPTIMA)]
        self.scope = named_scope(define or {}, horizon, domain.dimension)
        self.tables = {
            name: table if isinstance(table, Table) else read_table(table, ("tables", name))
            for name, table in (tables or {}).items()
        }
        for name, table in self.tables.items():
            self.scope.declare_function(name, table, len(table.axes), ("tables", name))
        self.notation = self._declare_variables(coordinates, controls or {})
        if exact is not None:
            self.scope.declare("exact", exact, ("exact",))
        self.horizon = self._read_horizon(horizon)
        self.controls = ControlSet(controls or {}, self.scope)
        if self.controls.is_continuous:
            self.scope.optimum = partial(continuous_optimum, self.controls, domain.dimension)

        self.sigma = self._read_sigma(sigma)
        self.drift = self._read_drift(drift)
        self.discount = self.field(discount, ("coefficients", "discount"))
        self.scope.generator = self.generator
        self.exact = None if exact is None else self.data_field("exact", ("exact",))
        self.source = self._read_source(source)
        self.terminal = self._read_terminal(terminal)
        parts = domain.part_names(self.notation.coordinates)
        self.edges = EdgeReader(self.data_field, self.exact, domain.dimension).all(boundary, parts)
        self.boundary = self._boundary_fields()
        self.obstacle = self._read_obstacle(obstacle or {})
        for name in define or {}:  # a mistake in an unused definition is a mistake all the same
            self.scope.read(name, ("define", name))
        self._warn_of_idle_input(boundary is not None)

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
        return (
            ["an infinite horizon"] * self.is_stationary
            + edges
            + ["a continuous control"] * self.controls.is_continuous
        )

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

    def rows_use(self, kind: int) -> bool:
        """Whether sigma, the drift or the discount depends on TIME, on SPACE or on CONTROL; or an edge on TIME."""
        of_edges = [field for edge in self.edges for field in edge.row_fields] if kind == TIME else []
        return any(field.node.uses & kind for field in (*self.row_fields, *of_edges))

    def coefficients(self, t: float, points: Floats, controls: Floats) -> Coefficients:
        return coefficients_at(self.row_fields, t, points, controls)

    def _warn_of_idle_input(self, boundary_given: bool) -> None:
        if boundary_given and not self.boundary:
            log.warning("`boundary` has no effect, since every axis is periodic")
        used = set(in_order(field.node for field in (*self.row_fields, self.source)))
        for k, name in enumerate(self.notation.controls):
            if variable(CONTROL, k) not in used:
                log.warning("no coefficient uses the control %s", quoted(name))

    def _declare_variables(self, coordinates: Sequence[str] | None, controls: Controls) -> Notation:
        dimension = self.domain.dimension
        names = [f"x{k + 1}" for k in range(dimension)] if coordinates is None else list(coordinates)
        if len(names) != dimension:
            raise InputError(f"the domain has {dimension} coordinates, not {len(names)}", ("coordinates",))
        for k, name in enumerate(names):
            self.scope.declare(name, variable(SPACE, k), ("coordinates", k) if coordinates else ("define", name))
        for k, name in enumerate(control_names(controls)):
            self.scope.declare(name, variable(CONTROL, k), ("controls", name))
        return Notation(names, control_names(controls))

    def _read_horizon(self, formula: float | str) -> float:
        if self.scope.is_infinite(formula):
            return math.inf
        horizon = self.scope.number(formula, ("time", "horizon"))
        if horizon <= 0:
            raise InputError(f"must be positive, not {horizon:g}", ("time", "horizon"))
        if self.scope.lookup("T") is not constant(horizon):
            raise InputError("T is the horizon, and cannot be defined as anything else", ("define", "T"))
        return horizon

    def _read_sigma(self, sigma: Any) -> list[list[Field]]:
        key, dimension = ("coefficients", "sigma"), self.domain.dimension
        if not is_list(sigma):
            scalar, zero = self.field(sigma, key), Field(ZERO, key, self.notation)
            return [[scalar if i == j else zero for j in range(dimension)] for i in range(dimension)]
        if len(sigma) != dimension:
            raise InputError(f"needs one row for each of the {dimension} coordinates, but has {len(sigma)}", key)
        if not any(map(is_list, sigma)):
            return [[self.field(entry, (*key, i))] for i, entry in enumerate(sigma)]
        for i, row in enumerate(sigma):
            if not (is_list(row) and len(row) == len(sigma[0]) > 0):
                raise InputError("the rows must be lists of one length, with an entry for each noise", (*key, i))
        limits.require_at_most(len(sigma[0]), limits.NOISE_DIMENSION, "columns", key)
        return [[self.field(entry, (*key, i, j)) for j, entry in enumerate(row)] for i, row in enumerate(sigma)]

    def _read_drift(self, drift: Any) -> list[Field]:
        key, dimension = ("coefficients", "drift"), self.domain.dimension
        if is_list(drift):
            if len(drift) == dimension:
                return [self.field(entry, (*key, i)) for i, entry in enumerate(drift)]
        elif (scalar := self.field(drift, key)).node is ZERO or dimension == 1:
            return [scalar] * dimension
        count = len(drift) if is_list(drift) else 1
        raise InputError(f"needs one entry for each of the {dimension} coordinates, but has {count}", key)

    def _read_source(self, source: Formula) -> Field:
        key = ("coefficients", "source")
        word = normal_name(source).lower() if isinstance(source, str) else ""
        if word != "manufactured":
            try:
                return self.field(source, key)
            except InputError:
                if word.startswith("manuf"):
                    raise InputError(unknown("name", word, ["manufactured"]), key) from None
                raise
        if self.exact is None:
            raise InputError("a manufactured source needs `exact`", key)
        with blame(*key):
            generated = self.generator(self.exact.node)
        return Field(-self.scope.optimum(self.optimize, generated), key, self.notation)

    def _read_terminal(self, terminal: Formula | None) -> Field:
        key = ("terminal",)
        if self.is_stationary and terminal is not None:
            raise InputError("a stationary problem has no terminal data; remove them, or give a finite horizon", key)
        if self.is_stationary or terminal is not None:
            return self.data_field(0 if terminal is None else terminal, key)
        if self.exact is None:
            raise InputError("is required when there is no `exact`", key)
        return self.exact

    def _boundary_fields(self) -> list[Field]:
        """What contacts read: the value of each part; the penalty for breaking a constraint; and, if a reflecting edge
        takes its value from `exact`, that and its derivatives."""
        fields = [edge.value or Field(ZERO, edge.key, self.notation) for edge in self.edges]
        if self.has_dirichlet_edges_only:
            return fields
        fields.append(Field(constant(FORBIDDEN if self.optimize == "inf" else -FORBIDDEN), (), self.notation))
        if self.exact and any(edge.value is None for edge in self.edges):
            with blame("exact"):
                slopes = [
                    self.scope.differentiate(self.exact.node, variable(SPACE, k)) for k in range(self.domain.dimension)
                ]
            fields += [self.exact, *(Field(slope, ("exact",), self.notation) for slope in slopes)]
        return fields

    @cached_property
    def is_dirichlet(self) -> Flags:
        """For each part."""
        return np.array([edge.type == "dirichlet" for edge in self.edges], bool)

    @property
    def has_dirichlet_edges_only(self) -> bool:
        return bool(self.is_dirichlet.all())

    def _read_obstacle(self, obstacle: Mapping[str, Formula]) -> dict[str, Field]:
        for side in obstacle:
            if side not in ("lower", "upper"):
                raise InputError(unknown("key", side, ("lower", "upper")), ("obstacle", side))
        return {side: self.data_field(formula, ("obstacle", side)) for side, formula in obstacle.items()}
