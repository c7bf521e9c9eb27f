"""A scalar function of (t, x, a) that knows its key, so that it can say where it fails."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, slices
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.forks import cached_property
from hjbstop.base.text import all_digits
from hjbstop.base.threads import threaded_map
from hjbstop.expr.program import Program, Variables
from hjbstop.expr.tree import CONTROL, CONTROL_SET, SPACE, TIME, Node

CHUNK = 2**15  # values for each array operation: few enough to stay in cache


class NotFiniteError(InputError):
    """A field is NaN or infinite somewhere."""


@dataclass(frozen=True)
class Notation:
    """The user's names for the coordinates and the controls."""

    coordinates: Sequence[str]
    controls: Sequence[str]
    moving: Sequence[str] = field(default=(), compare=False)  # the controls for which a place in their range stands

    @property
    def has_coordinates(self) -> bool:
        """A problem with no domain has one without a name."""
        return any(self.coordinates)

    def describe(self, t: float | None, point: Floats, control: Floats | None = None, exactly: bool = False) -> str:
        pairs = [] if t is None else [("t", t)]
        pairs += zip(self.coordinates, point, strict=True) if self.has_coordinates else []
        names = [f"the place of {name} in its range" if name in self.moving else name for name in self.controls]
        pairs += [] if control is None else zip(names, control, strict=True)
        return ", ".join(
            f"{name} = {all_digits(value) if exactly else format(value + 0.0, '.6g')}" for name, value in pairs
        )


def bind(t: Any, points: Floats, controls: Floats) -> Variables:
    """Variables that broadcast to (A, m), for points (m, N) and controls (A, C), or (A, m, C) if each has its own."""
    by_name = controls.T[:, :, None] if controls.ndim == 2 else np.moveaxis(controls, 2, 0)
    return {TIME: [t], SPACE: np.ascontiguousarray(points.T), CONTROL: by_name}


def control_of(controls: Floats, control: Any, point: Any) -> Floats:
    return np.asarray(controls[control] if controls.ndim == 2 else controls[control, point])


@dataclass(frozen=True, eq=False)
class Field:
    node: Node
    key: Key
    notation: Notation

    @cached_property
    def program(self) -> Program:
        return Program([self.node])

    @property
    def name(self) -> str:
        """The last word of its key."""
        return next(part for part in reversed(self.key) if isinstance(part, str))

    def rows(self, controls: Floats) -> int:
        """A', the length of the control axis of this field's values: A, or 1 if it has no control."""
        return len(controls) if self.node.uses & CONTROL else 1

    def chunks(self, count: int, controls: Floats) -> list[slice]:
        return slices(count, CHUNK // (len(controls) if self.node.uses & (CONTROL | CONTROL_SET) else 1))

    def __call__(self, t: float, points: Floats, controls: Floats) -> Floats:
        """The values (A', m) at the time t, the points (m, N) and the controls (A, C)."""
        values = np.empty((self.rows(controls), len(points)))

        def fill(chunk: slice) -> None:
            values[:, chunk] = self.compute(t, points[chunk], controls)

        threaded_map(fill, self.chunks(len(points), controls))
        return values

    def sampled(self, t: Any, points: Floats, controls: Floats, fill: float = 0.0) -> Floats:
        """The values, which broadcast to (layers, A, m), with `fill` for any that is not finite."""
        with blame(*self.key):
            (values,) = self.program(bind(t, points, controls))
        return np.where(np.isfinite(values), values, fill)

    def compute(
        self,
        t: Any,
        points: Floats,
        controls: Floats,
        shortcut: tuple[Program, Mapping[Node, Any]] | None = None,
    ) -> Any:
        """Finite values that broadcast to (layers, A', m), as t does. A `shortcut` knows some subtrees."""
        program, given = shortcut or (self.program, None)
        with blame(*self.key):
            (values,) = program(bind(t, points, controls), given)
        if np.isfinite(values).all():
            return values
        values, times, _ = np.broadcast_arrays(values, t, np.empty((1, self.rows(controls), len(points))))
        at = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
        place = self.notation.describe(
            times[at], points[at[2]], control_of(controls, at[1] if self.node.uses & CONTROL else 0, at[2])
        )
        raise NotFiniteError(f"is {'NaN' if np.isnan(values[at]) else 'infinite'} at {place}", self.key)
