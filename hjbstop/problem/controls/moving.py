"""Controls whose ends move with t, the state or the controls above them.

What the schemes choose is then a number z with fixed ends, and the control is

    low + z (high - low),    low + z    or    high - z,

with 0 <= z <= 1 between two finite ends, and z >= 0 otherwise. So every search and closed form serves as it is.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, blame
from hjbstop.expr.program import Program
from hjbstop.expr.scope import Scope
from hjbstop.expr.tokens import normal_name
from hjbstop.expr.tree import CONTROL, ONE, SPACE, TIME, Node, substituted, variable, variables_of
from hjbstop.problem.controls.control_set import Controls
from hjbstop.problem.controls.game import Players
from hjbstop.problem.field import Notation, bind

_ROUNDING = 1e-12  # of the ends


class _Range(NamedTuple):
    """The control is origin + z length. Both are trees of the earlier controls themselves."""

    origin: Node
    length: Node
    is_bounded: bool
    program: Program


class MovingEnds:
    def __init__(self, controls: Controls, scope: Scope, notation: Notation, players: Players) -> None:
        self._notation = notation
        self._ranges: dict[int, _Range] = {}  # by column
        self.fixed = dict(controls) if isinstance(controls, Mapping) else controls  # with the range of each z
        for column, (name, axis) in enumerate(controls.items() if isinstance(controls, Mapping) else ()):
            if isinstance(axis, Mapping) and {"from", "to"} <= set(axis):
                self._read(column, name, axis, scope, players)

    def __bool__(self) -> bool:
        return bool(self._ranges)

    def _read(self, column: int, name: str, axis: Mapping[str, Any], scope: Scope, players: Players) -> None:
        key = "controls", name
        low, high = ends = [
            None if scope.is_infinite(axis[end], sign) else scope.read(axis[end], (*key, end), TIME | SPACE | CONTROL)
            for end, sign in (("from", "-"), ("to", ""))
        ]
        if not any(end.uses for end in ends if end):
            return
        used = {k for end in ends if end for k in variables_of(end, CONTROL)}
        if later := [self._notation.controls[k] for k in sorted(used) if k >= column]:
            raise InputError(f"an end may use only the controls above this one, and not {later[0]}", key)
        if column not in players.answers and used & set(players.answers):
            raise InputError("an end may not use a control of the player who answers this one", key)
        if axis.get("periodic"):
            raise InputError("a periodic control needs fixed ends", key)
        origin = low or high
        assert origin and isinstance(self.fixed, dict)
        length = high - low if low and high else ONE if low else -ONE
        self._ranges[column] = _Range(origin, length, bool(low and high), Program([origin, length]))
        self.fixed[name] = {**axis, "from": 0, "to": 1 if low and high else float("inf")}

    @property
    def uses(self) -> int:
        return int(np.bitwise_or.reduce([0, *(own.origin.uses | own.length.uses for own in self._ranges.values())]))

    def meanings(self) -> dict[str, Node]:
        """Of their names, as trees of what the schemes choose."""
        trees: dict[Node, Node] = {}
        for column, own in self._ranges.items():
            origin, length = substituted([own.origin, own.length], trees)
            trees[variable(CONTROL, column)] = origin + variable(CONTROL, column) * length
        return {normal_name(self._notation.controls[leaf.value[1]]): tree for leaf, tree in trees.items()}

    def actual(self, t: Any, points: Floats, chosen: Floats) -> Floats:
        """From what is chosen (m, C) at the points (m, N), to the controls."""
        controls = np.array(chosen)
        for column in self._ranges:
            origin, length = self._at(column, t, points, controls)
            controls[:, column] = origin + controls[:, column] * length
        return controls

    def chosen(self, t: Any, points: Floats, controls: Floats) -> Floats:
        """The inverse of `actual`."""
        chosen = np.array(controls)
        for column in self._ranges:
            origin, length = self._at(column, t, points, controls)
            chosen[:, column] = (controls[:, column] - origin) / np.where(length, length, np.inf)
        return chosen

    def require_some(self, t: float | None, points: Floats, sample: Floats) -> None:
        """Refuse an empty range, at any of the points and after any of the choices (A, C)."""
        for row in sample:
            controls = self.actual(t or 0.0, points, np.tile(row, (len(points), 1)))
            for column, own in self._ranges.items():
                origin, length = self._at(column, t or 0.0, points, controls)
                is_sound = np.isfinite(origin + length) & (length * own.is_bounded >= -_ROUNDING * abs(origin))
                if not is_sound.all():
                    k = int(is_sound.argmin())
                    names = self._notation.controls
                    earlier = sorted(variables_of(own.origin + own.length, CONTROL))
                    place = [
                        self._notation.describe(t, points[k]),
                        *(f"{names[j]} = {controls[k, j]:g}" for j in earlier),
                    ]
                    cause = (
                        f"is empty at {', '.join(filter(None, place))}: from {origin[k]:g} to {origin[k] + length[k]:g}"
                    )
                    raise InputError(f"the interval {cause}", ("controls", names[column]))

    def _at(self, column: int, t: Any, points: Floats, controls: Floats) -> list[Floats]:
        with blame("controls", self._notation.controls[column]):
            ends = self._ranges[column].program(bind(t, points, controls[None]))
        return [np.broadcast_to(end, (1, len(points)))[0] for end in ends]
