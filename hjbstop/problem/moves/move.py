"""A move takes the state to `to` and adds `add` to u. Jumps, impulses and dates differ only in what sets it off."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.forks import cached_property
from hjbstop.base.text import unknown
from hjbstop.expr.scope import Formula, Scope
from hjbstop.expr.tokens import normal_name
from hjbstop.expr.tree import CONTROL, SPACE, TIME, ZERO, Node, constant, variable, variables_of
from hjbstop.problem.controls.control_set import ControlSet, control_names, is_list
from hjbstop.problem.field import Field, Notation, control_of
from hjbstop.problem.moves.sizes import Law, read_size

_KEYS = {"jumps": ("rate", "size"), "impulses": (), "dates": ("at", "obstacle")}


@dataclass(frozen=True, eq=False)
class Move:
    """Its fields take *columns* in place of controls: the controls, then a draw of each size, then the choices."""

    key: Key
    to: Mapping[int, Field]  # by axis
    regime: Field  # counting from 1
    add: Field
    sizes: Sequence[Law]
    choose: ControlSet
    controls: int
    regimes: int

    @property
    def fields(self) -> list[Field]:
        return [*self.to.values(), self.regime, self.add]

    @cached_property
    def uses_controls(self) -> bool:
        return any(k < self.controls for field in self.fields for k in variables_of(field.node, CONTROL))

    @cached_property
    def only_adds_by_control(self) -> bool:
        """Whether the controls change neither where it leads, nor anything that a size or a choice does."""
        return not self.without_add.uses_controls and all(
            k < self.controls for k in variables_of(self.add.node, CONTROL)
        )

    @cached_property
    def without_add(self) -> "Move":
        return replace(self, add=replace(self.add, node=ZERO))

    @cached_property
    def switches_to(self) -> int | None:
        """The regime, counting from 0, if going there is all that it does."""
        if self.to or self.sizes or not self.choose.is_empty or self.add.node is not ZERO:
            return None
        return int(self.regime.node.value) - 1 if self.regime.node.op == "constant" else None

    def values(self, field: Field, t: Any, points: Floats, columns: Floats) -> Floats:
        """Shape (K, m), for the columns (K, C'). Columns (K, m, C') are on trial, and may give NaN."""
        found = field.compute(t, points, columns) if columns.ndim == 2 else field.sampled(t, points, columns, np.nan)
        return np.broadcast_to(found, (len(columns), len(points)))

    def targets(self, t: Any, points: Floats, columns: Floats) -> tuple[Floats, Ints]:
        """The points (K, m, N) and the regimes (K, m), counting from 0, to which it leads."""
        ends = np.repeat(points[None], len(columns), axis=0)
        for axis, field in self.to.items():
            ends[..., axis] = self.values(field, t, points, columns)
        regimes = self.values(self.regime, t, points, columns)
        if (wrong := (regimes != regimes.round()) | (regimes < 1) | (regimes > self.regimes)).any():
            raise InputError(unknown_regime(regimes[wrong][0], self.regimes), self.regime.key)
        return ends, regimes.astype(np.int64) - 1


def unknown_regime(number: object, count: int) -> str:
    known = f"they count from 1 to {count}" if count > 1 else "the problem has no `regimes`"
    return f"there is no regime {format(number, 'g') if isinstance(number, float) else number}: {known}"


class Jump(NamedTuple):
    move: Move
    rate: Field

    @property
    def uses_controls(self) -> bool:
        return self.move.uses_controls or bool(self.rate.node.uses & CONTROL)

    def rates(self, t: Any, points: Floats, controls: Floats) -> Floats:
        """Shape (A, m)."""
        rates = self.move.values(self.rate, t, points, controls)
        if (rates < 0).any():
            control, point = np.unravel_index(np.nanargmin(rates), rates.shape)
            time = np.broadcast_to(t, len(points))[point]
            place = self.rate.notation.describe(time, points[point], control_of(controls, control, point))
            raise InputError(f"the rate is negative at {place}: {rates[control, point]:g}", self.rate.key)
        return rates


class Date(NamedTuple):
    move: Move
    times: Floats
    obstacle: Mapping[str, Field]


class MoveReader:
    """For the `regime`, counting from 1, that has this scope."""

    def __init__(self, scope: Scope, notation: Notation, horizon: float, regime: int, regimes: int) -> None:
        self._scope = scope
        self._notation = notation
        self._horizon = horizon
        self._regime = regime
        self._regimes = regimes

    def jumps(self, entries: Any) -> list[Jump]:
        jumps = [self.jump(entry, key, (*key, "rate")) for entry, key in _listed(entries, "jumps", "rate")]
        return [jump for jump in jumps if jump.rate.node is not ZERO]

    def jump(self, entry: Mapping[str, Any], key: Key, rate_key: Key) -> Jump:
        return Jump(self._move(entry, key, TIME | SPACE | CONTROL), self._field(entry["rate"], rate_key, ~0))

    def impulses(self, entries: Any) -> list[Move]:
        return [self._move(entry, key, TIME | SPACE) for entry, key in _listed(entries, "impulses", "to")]

    def dates(self, entries: Any) -> list[Date]:
        dates = [self._date(entry, key) for entry, key in _listed(entries, "dates", "at")]
        limits.require_at_most(sum(len(date.times) for date in dates), limits.DATES, "dates", ("dates",))
        return dates

    def _date(self, entry: Mapping[str, Any], key: Key) -> Date:
        if self._horizon == np.inf:
            raise InputError("a stationary problem has no dates; give a finite horizon", key)
        axis = ControlSet({"at": entry["at"]}, self._scope, key, "dates")
        if not axis.is_fixed:
            raise InputError("an interval of dates needs a fixed number of `points`", (*key, "at"))
        times = np.unique(axis.values(1, 1))
        if (outside := (times < 0) | (times > self._horizon * (1 + 1e-12))).any():
            raise InputError(f"the date {times[outside][0]:g} is outside [0, T] = [0, {self._horizon:g}]", (*key, "at"))
        obstacle = {}
        for side, formula in entry.get("obstacle", {}).items():
            if side not in ("lower", "upper"):
                raise InputError(unknown("key", side, ("lower", "upper")), (*key, "obstacle", side))
            obstacle[side] = self._field(formula, (*key, "obstacle", side), TIME | SPACE)
        return Date(self._move(entry, key, TIME | SPACE), times, obstacle)

    def _field(self, formula: Formula, key: Key, may_use: int, local: Mapping[str, Node] | None = None) -> Field:
        node = self._scope.read(formula, key, TIME | SPACE | CONTROL, local)
        if not may_use & CONTROL and any(k < len(self._notation.controls) for k in variables_of(node, CONTROL)):
            raise InputError("this value may not depend on the controls; a move has its own, in `choose`", key)
        if self._horizon == np.inf and node.uses & TIME:
            raise InputError("depends on t, but the horizon is infinite; a stationary problem may not use t", key)
        return Field(node, key, Notation(self._notation.coordinates, [*self._notation.controls, *(local or {})]))

    def _move(self, entry: Mapping[str, Any], key: Key, may_use: int) -> Move:
        sizes = entry.get("size", {})
        choose = entry.get("choose", {})
        first = len(self._notation.controls)
        limits.require_at_most(len(sizes), limits.SIZES, "sizes of one jump", (*key, "size"))
        local: dict[str, Node] = {}
        laws = []
        for k, name in enumerate([*sizes, *control_names(choose, (*key, "choose"))]):
            where = (*key, "size" if k < len(sizes) else "choose", name)
            if self._scope.defines(plain := normal_name(str(name))) or plain in local:
                raise InputError(f"the name {plain!r} is already taken", where)
            local[plain] = variable(CONTROL, first + k)
            if k < len(sizes):
                local[plain], law = read_size(plain, sizes[name], local[plain], self._scope, where)
                laws.append(law)
        coordinates = list(self._notation.coordinates)
        to = {}
        regime = Field(constant(self._regime), key, self._notation)
        for name, formula in entry.get("to", {}).items():
            if name not in (*coordinates, "regime"):
                raise InputError(unknown("coordinate", name, [*coordinates, "regime"]), (*key, "to", name))
            field = self._field(formula, (*key, "to", name), may_use, local)
            if name in coordinates:
                to[coordinates.index(name)] = field
            elif field.node.op == "constant" and field.node.value not in range(1, self._regimes + 1):
                raise InputError(unknown_regime(field.node.value, self._regimes), field.key)
            else:
                regime = field
        add = self._field(entry.get("add", 0), (*key, "add"), may_use, local)
        choices = ControlSet(choose, self._scope, (*key, "choose"), "choices")
        return Move(key, to, regime, add, laws, choices, first, self._regimes)


def _listed(entries: Any, section: str, required: str) -> list[tuple[Mapping[str, Any], Key]]:
    entries = [] if entries is None else entries
    if not is_list(entries) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError(f"expected a list of mappings, each with `{required}`", (section,))
    limits.require_at_most(len(entries), limits.MOVES, f"entries under `{section}`", (section,))
    for k, entry in enumerate(entries):
        for name in entry:
            with blame(section, k, name):
                if name not in (known := ("to", "add", "choose", *_KEYS[section])):
                    raise InputError(unknown("key", name, known))
                if name in ("to", "size", "obstacle") and not isinstance(entry[name], Mapping):
                    raise InputError("expected a mapping")
        if required not in entry:
            raise InputError("is required", (section, k, required))
    return [(entry, (section, k)) for k, entry in enumerate(entries)]
