"""Fields at fixed points, layer after layer, with the work that does not depend on time done once."""

from dataclasses import replace
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.threads import threaded_map
from hjbstop.expr.program import Program, parts_free_of
from hjbstop.expr.separate import has_controlled_factor, separate
from hjbstop.expr.tree import CONTROL, ONE, TIME, ZERO, Node
from hjbstop.problem.field import CHUNK, Field, NotFiniteError, bind
from hjbstop.problem.layers.clock import Clock

_CACHE_BYTES = 2**28


class Timeline:
    """field(t_n + delay, points, controls) for falling n. `delay` is a number, or one for each point.

    From the second request on, time-free subtrees are kept, and few points are served many layers at a time.
    """

    def __init__(self, field: Field, points: Floats, controls: Floats, clock: Clock, delay: Any = 0.0) -> None:
        self._field = field
        self._points = points
        self._controls = controls
        self._clock = clock
        self._delay = delay
        self._chunks = field.chunks(len(points), controls)
        self._shortcuts: list[tuple[Program, dict[Node, Any]] | None] = []
        self._layers = range(0)
        self._values = np.empty((0, field.rows(controls), len(points)))
        self.sup_norm = 0.0  # the largest absolute value so far

    def at(self, layer: int) -> Floats:
        """Shape (A', m)."""
        if not self._layers:
            self._compute(range(layer, layer + 1))
        elif not self._field.node.uses & TIME:
            return self._values[0]
        elif layer not in self._layers:
            self._shortcuts = self._shortcuts or self._keep_time_free_parts()
            batch = min(max(CHUNK // max(self._values[0].size, 1), 1), 1024) if len(self._chunks) == 1 else 1
            self._compute(range(max(layer + 1 - batch, 0), layer + 1))
        return self._values[layer - self._layers.start]

    def _keep_time_free_parts(self) -> list[tuple[Program, dict[Node, Any]] | None]:
        parts = parts_free_of(TIME, [self._field.node])
        rows = sum(replace(self._field, node=part).rows(self._controls) for part in parts)
        if rows > 16 and 8 * rows * len(self._points) > _CACHE_BYTES:
            return [None] * len(self._chunks)
        once = Program(parts)
        rest = Program([self._field.node], given=set(parts))
        values = threaded_map(lambda chunk: once(bind(0.0, self._points[chunk], self._controls)), self._chunks)
        return [(rest, dict(zip(parts, kept, strict=True))) for kept in values]

    def _compute(self, layers: range) -> None:
        times = self._clock.time(np.arange(layers.start, layers.stop))[:, None, None]
        values = np.empty((len(layers), *self._values.shape[1:]))

        def fill(number: int) -> float:
            chunk = self._chunks[number]
            t = np.minimum(times + (self._delay[chunk] if np.ndim(self._delay) else self._delay), self._clock.horizon)
            shortcut = self._shortcuts[number] if self._shortcuts else None
            values[..., chunk] = found = self._field.compute(t, self._points[chunk], self._controls, shortcut)
            return float(max(found.max(), -found.min()))

        self.sup_norm = max([self.sup_norm, *threaded_map(fill, range(len(self._chunks)), fewest=8)])
        self._layers = layers
        self._values = values


class Expansion:
    """A field as the sum over k of factors[k] * basis[k], which a kernel adds up as it goes.

    Where the field is a sum of g(t, a) phi(x, a), the basis is computed once; otherwise it is the field itself.
    """

    def __init__(self, field: Field, points: Floats, controls: Floats, clock: Clock) -> None:
        self._whole = Timeline(field, points, controls, clock)
        self._factors: list[Timeline] = []
        self._unit = np.ones((1, field.rows(controls)))
        self.fixed_basis: Floats | None = None  # the basis, if it is kept and all controls share the factors
        terms = separate(field.node) if len(points) * field.rows(controls) > 1024 else None
        if terms is None:
            return
        try:
            # A factor such as min(exp(-t), 0) is zero on every layer, and its term is not worth reading.
            terms = {g: phi for g, phi in terms.items() if _reaches(replace(field, node=g), clock)} or {ONE: ZERO}
            self._basis = np.empty((len(terms), field.rows(controls), len(points)))
            for k, phi in enumerate(terms.values()):
                self._basis[k] = replace(field, node=phi)(0.0, points, controls)
        except NotFiniteError:
            return  # the field as a whole may be finite; if it is not, it will say where
        self._factors = [Timeline(replace(field, node=g), points[:1], controls, clock) for g in terms]
        self.fixed_basis = None if has_controlled_factor(terms) else self._basis
        self._whole = Timeline(field, points[:0].copy(), controls, clock)  # lets go of the points
        self._sizes = [max(phi.max(), -phi.min()) for phi in self._basis]

    def at(self, layer: int) -> tuple[Floats, Floats]:
        """The factors (K, A') and the basis (K, A', m)."""
        if not self._factors:
            return self._unit, self._whole.at(layer)[None]
        factors = np.empty(self._basis.shape[:2])
        for k, factor in enumerate(self._factors):
            factors[k, :, None] = factor.at(layer)
        return factors, self._basis

    @property
    def sup_norm(self) -> float:
        """A bound on the absolute values so far."""
        return self._whole.sup_norm + sum(factor.sup_norm * self._sizes[k] for k, factor in enumerate(self._factors))


def expansion_terms(field: Field) -> int:
    """At most how many arrays of shape (A', m) an Expansion holds."""
    return len(separate(field.node) or ()) or 2


def _reaches(factor: Field, clock: Clock) -> bool:
    """Whether it may ever not be zero."""
    if factor.node.uses & CONTROL:
        return True
    point = np.zeros((1, len(factor.notation.coordinates)))
    control = np.zeros((1, len(factor.notation.controls)))
    batches = (np.arange(first, min(first + CHUNK, clock.steps + 1)) for first in range(0, clock.steps + 1, CHUNK))
    return bool(sum(np.count_nonzero(factor.compute(clock.time(at)[:, None, None], point, control)) for at in batches))
