"""The condition on each part of the boundary."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.text import choose, quoted, unknown
from hjbstop.expr.scope import Scope
from hjbstop.expr.tree import SPACE, TIME, ZERO, constant, variable
from hjbstop.problem.controls.control_set import is_list
from hjbstop.problem.controls.objective import FORBIDDEN
from hjbstop.problem.field import Field, Notation

# The keys of each type of edge, besides `type`.
EDGE_TYPES = {
    "dirichlet": ("value",),
    "neumann": ("value", "direction"),
    "robin": ("value", "coefficient", "direction"),
    "free": (),
    "constrained": (),
}


class Edge(NamedTuple):
    """u = value; or direction . Du + coefficient u = value, if it `reflects`; or no data."""

    type: str
    key: Key
    value: Field | None = None  # None if it reflects and `exact` gives the value
    coefficient: Field | None = None
    direction: Sequence[Field] = ()  # the outward normal if there is none

    @property
    def reflects(self) -> bool:
        return self.type in ("neumann", "robin")

    @property
    def row_fields(self) -> list[Field]:
        return [*filter(None, [self.coefficient]), *self.direction]


def of_type(edges: Sequence[Edge], kind: str) -> Flags:
    """For each part; and last, False for the part -1, which is none."""
    return np.array([*(edge.type == kind for edge in edges), False])


def vary_in_time(edges: Sequence[Edge]) -> bool:
    """Whether a coefficient or a direction does. Data do not shape a row, and so do not count."""
    return any(field.node.uses & TIME for edge in edges for field in edge.row_fields)


def is_by_part(boundary: object, parts: list[tuple[str, ...]]) -> bool:
    """Whether it gives a condition for each name, and not one for all. A mesh file may call a part `type`."""
    return isinstance(boundary, Mapping) and ("type" not in boundary or any("type" in names for names in parts))


class EdgeReader:
    def __init__(self, read: Callable[[Any, Key], Field], exact: Field | None, dimension: int) -> None:
        self._read = read
        self._exact = exact
        self._dimension = dimension

    def all(self, boundary: Any, parts: list[tuple[str, ...]], infinite: Sequence[int] = ()) -> list[Edge]:
        """For the parts with these names, from one condition or from one for each name and `default`.

        The `infinite` ones are free, unless they are named.
        """
        known = [*dict.fromkeys(name for names in parts for name in names), "default"]
        if not is_by_part(boundary, parts):
            is_read = len(parts) > len(infinite) or boundary
            common = self.one(boundary if is_read else {"type": "free"}, ("boundary",))
            return [self._at_infinity() if part in infinite else common for part in range(len(parts))]
        given: dict[str, Edge] = {}
        for name, condition in boundary.items():
            with blame("boundary", name):
                part = name if name in known else choose("boundary part", name, known)
                if part in given:
                    raise InputError(f"the part {quoted(part)} is given twice")
            given[part] = self.one(condition, ("boundary", name))
        fallback = given.pop("default", self.one(None, ("boundary",)) if self._exact else None)
        defaults = [self._at_infinity() if part in infinite else fallback for part in range(len(parts))]
        edges = [
            next((given[name] for name in given if name in names), default)
            for names, default in zip(parts, defaults, strict=True)
        ]
        if bare := [names[0] if names else "(unnamed)" for names, edge in zip(parts, edges, strict=True) if not edge]:
            raise InputError(f"no data for the boundary part {', '.join(bare)}; give some, or `default`", ("boundary",))
        return [edge for edge in edges if edge]

    def _at_infinity(self) -> Edge:
        return self.one({"type": "free"}, ("boundary",))

    def one(self, condition: Any, key: Key) -> Edge:
        if not isinstance(condition, Mapping):
            if condition is None and self._exact is None:
                raise InputError("is required when there is no `exact`", key)
            return Edge("dirichlet", key, self._exact if condition is None else self._read(condition, key))
        if "type" not in condition:
            raise InputError(f"needs a `type`: {', '.join(EDGE_TYPES)}", key)
        with blame(*key, "type"):
            kind = choose("type of edge", condition["type"], EDGE_TYPES)
        for name in condition:
            if name not in (known := ("type", *EDGE_TYPES[kind])):
                raise InputError(unknown(f"key of a {kind} edge", name, known), (*key, name))
        if kind == "dirichlet":
            return self.one(condition.get("value"), (*key, "value"))
        if kind == "robin" and "coefficient" not in condition:
            raise InputError("a robin edge needs a `coefficient`", key)
        direction = condition.get("direction", ())
        direction = direction if is_list(direction) else [direction]
        if len(direction) not in (0, self._dimension):
            raise InputError(f"needs one entry for each of the {self._dimension} coordinates", (*key, "direction"))
        from_exact = self._exact and "value" in EDGE_TYPES[kind] and "value" not in condition
        return Edge(
            kind,
            key,
            None if from_exact else self._read(condition.get("value", 0), (*key, "value")),
            self._read(condition["coefficient"], (*key, "coefficient")) if kind == "robin" else None,
            [self._read(entry, (*key, "direction", k)) for k, entry in enumerate(direction)],
        )


def contact_fields(
    edges: Sequence[Edge], exact: Field | None, sign: float, scope: Scope, notation: Notation
) -> list[Field]:
    """What contacts read: the value of each part; the penalty for breaking a constraint; and, if a reflecting edge
    takes its value from `exact`, that and its derivatives."""
    fields = [edge.value or Field(ZERO, edge.key, notation) for edge in edges]
    if all(edge.type == "dirichlet" for edge in edges):
        return fields
    fields.append(Field(constant(sign * FORBIDDEN), (), notation))
    if exact and any(edge.value is None for edge in edges):
        with blame("exact"):
            slopes = [scope.differentiate(exact.node, variable(SPACE, k)) for k in range(scope.dimension)]
        fields += [exact, *(Field(slope, ("exact",), notation) for slope in slopes)]
    return fields
