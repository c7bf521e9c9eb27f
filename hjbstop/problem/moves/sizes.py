"""The law of a jump's size, and quadrature rules for it whose weights are positive."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key
from hjbstop.base.jit import load
from hjbstop.expr.program import Program
from hjbstop.expr.scope import Scope
from hjbstop.expr.tree import CONTROL, SPACE, TIME, Node, variables_of
from hjbstop.problem.controls.control_set import is_list, read_range
from hjbstop.problem.controls.interval import Interval

_NEGLIGIBLE = 1e-13  # of the mass
_LIGHT_TAIL = 6  # the power from which the mean of what is left out is negligible too
_HEAVY = 1000  # times the range of the middle half of the mass: the range of all of it
_CELLS = 4096
_MOST_HALVINGS = 45
_GAUSS = np.polynomial.legendre.leggauss(3)
_FORMS = ({"normal"}, {"density", "from", "to"}, {"values", "weights"}, {"values"})


class Law(NamedTuple):
    """Rising values with weights that sum to 1. If there is a `density`, they stand for it, and are very many."""

    values: Floats
    weights: Floats
    density: Floats | None = None

    def rule(self, cells: int) -> tuple[Floats, Floats]:
        """The law's own two-point Gauss rule in each cell: of fourth order, even where the density jumps."""
        if self.density is None:
            return self.values, self.weights
        # Cells are narrow where the mass is, and the tails still get some.
        length = np.cumsum(self.weights / self._crowding() ** 0.75)
        cell = np.unique(np.minimum((cells * length / length[-1]).astype(int), cells - 1), return_inverse=True)[1]
        mass = np.bincount(cell, self.weights)
        mean = np.bincount(cell, self.weights * self.values) / mass
        second, third = (np.bincount(cell, self.weights * (self.values - mean[cell]) ** k) / mass for k in (2, 3))
        centre = third / (2 * second + 1e-300)
        radius = np.sqrt(second + centre**2) + 1e-300
        values = np.concatenate([mean + centre - radius, mean + centre + radius])
        return values, np.concatenate([mass * (1 + centre / radius), mass * (1 - centre / radius)]) / 2

    def _crowding(self) -> Floats:
        """The density. But a heavy tail would take all the cells, so it counts as an exponential one of that mass."""
        assert self.density is not None
        below = self.weights.cumsum()
        lower, upper = self.values[np.searchsorted(below, [0.25, 0.75])]
        if np.ptp(self.values) < _HEAVY * (upper - lower) or lower == upper:
            return self.density
        return np.asarray(np.minimum(below, self.weights[::-1].cumsum()[::-1]))

    def integrals(self) -> tuple[Callable[[Floats], Floats], ...]:
        """Of a density: the mass and the first moment below a size."""
        assert self.density is not None
        values, first = np.unique(self.values, return_index=True)
        spline = load("scipy.interpolate").PchipInterpolator
        scale = 1 / spline(values, self.density[first]).integrate(values[0], values[-1])
        return tuple(spline(values, scale * self.density[first] * values**k).antiderivative() for k in (0, 1))


def product_rule(laws: Sequence[Law], cells: int) -> tuple[Floats, Floats]:
    """For independent sizes: the values (Q, sizes) and the weights (Q,)."""
    values = np.empty((1, 0))
    weights = np.ones(1)
    densities = sum(law.density is not None for law in laws)
    for law in laws:
        own, masses = law.rule(max(cells // max(densities, 1) ** 2, 2))
        values = np.column_stack([values.repeat(len(own), axis=0), np.tile(own, len(values))])
        weights = np.outer(weights, masses).ravel()
    return values, weights


def read_size(name: str, size: Any, draw: Node, scope: Scope, key: Key) -> tuple[Node, Law]:
    """The size as a formula of the variable `draw`, and the law of that."""
    if not isinstance(size, Mapping) or set(size) not in _FORMS:
        forms = "{normal: [mean, deviation]}, {density: formula, from: a, to: b} or {values: [...], weights: [...]}"
        raise InputError(f"expected {forms}", key)
    if "values" in size:
        return draw, _listed(size, scope, key)
    if "normal" in size:
        if not is_list(size["normal"]) or len(size["normal"]) != 2:
            raise InputError("expected [mean, deviation]", (*key, "normal"))
        mean, deviation = (
            scope.read(entry, (*key, "normal", k), TIME | SPACE | CONTROL) for k, entry in enumerate(size["normal"])
        )
        if deviation.op == "constant" and deviation.value < 0:
            raise InputError("the deviation is negative", (*key, "normal", 1))
        return mean + deviation * draw, _tabulated(lambda z: np.exp(-z * z / 2), Interval(-9, 9), name, key)
    where = (*key, "density")
    node = scope.read(size["density"], where, CONTROL, {name: draw})
    if variables_of(node, CONTROL) - {draw.value[1]}:
        raise InputError("a density may not depend on the controls; let `to` scale the size", where)
    program = Program([node])
    index = draw.value[1]
    return draw, _tabulated(
        lambda y: np.broadcast_to(program({CONTROL: {index: y}})[0], y.shape),
        Interval(*read_range(size, scope, key)),
        name,
        where,
    )


def _listed(size: Mapping[str, Any], scope: Scope, key: Key) -> Law:
    if not is_list(size["values"]) or not len(size["values"]):
        raise InputError("expected a list of at least one size", (*key, "values"))
    given = {"weights": [1] * len(size["values"]), **size}
    if not is_list(given["weights"]) or len(given["weights"]) != len(given["values"]):
        raise InputError("needs one weight for each value", (*key, "weights"))
    values, weights = (
        np.array([scope.number(entry, (*key, part, k)) for k, entry in enumerate(given[part])])
        for part in ("values", "weights")
    )
    if weights.min() < 0 or not weights.any():
        raise InputError("a weight is negative" if weights.any() else "the weights have no mass", (*key, "weights"))
    return Law(values, weights / weights.sum())


def _tabulated(density: Callable[[Floats], Floats], interval: Interval, name: str, key: Key) -> Law:
    """By Gauss rules on cells that are halved for as long as that changes their mass."""

    def atoms(low: Floats, high: Floats) -> Floats:
        """Values, weights and densities: shape (3, cells, 3)."""
        values = (low + high)[:, None] / 2 + np.outer(high - low, _GAUSS[0]) / 2
        heights = density(values)
        if not interval.is_bounded:  # far out, y^a exp(-y) and the like overflow to NaN
            heights = np.where(np.isnan(heights) & (abs(values) > 100), 0.0, heights)
        if (wrong := ~(np.isfinite(heights) & (heights >= 0))).any():
            raise InputError(f"is negative or not finite at {name} = {values[wrong][0]:g}", key)
        return np.array([values, heights * np.outer(high - low, _GAUSS[1]) / 2, heights])

    edges = interval.at(np.linspace(0, 1, _CELLS + 1))
    low = np.minimum(edges[:-1], edges[1:])
    high = np.maximum(edges[:-1], edges[1:])
    kept = []
    total = atoms(low, high)[1].sum()
    for halvings in range(_MOST_HALVINGS + 1):
        # Uneven parts, so that a jump of the density cannot hide in the middle.
        middle = low + 0.47 * (high - low)
        whole = atoms(low, high)
        changes = abs((whole[1] - atoms(low, middle)[1] - atoms(middle, high)[1]).sum(axis=1))
        # Nor next to an end, where Simpson's rule looks.
        near_ends = np.nan_to_num(density(low + np.outer([1e-9, 0.5, 1 - 1e-9], high - low)))
        missed = abs([1, 4, 1] @ near_ends * (high - low) / 6 - whole[1].sum(axis=1))
        split = (
            (np.maximum(changes, missed / 10) > _NEGLIGIBLE * total)
            & (halvings < _MOST_HALVINGS)
            & (len(low) <= 16 * _CELLS)
        )
        kept.append(whole[:, ~split].reshape(3, -1))
        low = np.r_[low[split], middle[split]]
        high = np.r_[middle[split], high[split]]
        if not len(low):
            break
    found = np.hstack(kept)
    values, weights, heights = found[:, found[0].argsort()]
    if not weights.any():
        raise InputError("has no mass between `from` and `to`", key)
    share = np.cumsum(weights) / weights.sum()
    far = 0.0 if interval.is_bounded else weights[abs(values) > 1e8].sum()
    if max(changes.max(), far) > 1e-4 * weights.sum():
        raise InputError("has no finite mass; only jumps of finite activity are solved", key)
    used = (weights > 0) & (share > _NEGLIGIBLE) & (share < 1 - _NEGLIGIBLE + weights / weights.sum())
    law = Law(values[used], weights[used], heights[used])
    for end, farthest in ((interval.first, edges.min()), (interval.last, edges.max())):
        is_beyond = values < law.values[0] if end < 0 else values > law.values[-1]
        if math.isinf(end):
            law = _with_tail(law, density, farthest, values[is_beyond], weights[is_beyond])
    return law._replace(weights=law.weights / law.weights.sum())


def _with_tail(law: Law, density: Callable[[Floats], Floats], farthest: float, values: Floats, weights: Floats) -> Law:
    """One more atom, for these that were left out and for all beyond the `farthest` size, if that falls like a power.

    Its mass is next to nothing, but not its mean; and far out, u is taken to be linear.
    """
    with np.errstate(all="ignore"):
        height, beyond = density(np.array([farthest, 2 * farthest]))
        power = np.log2(height / beyond)
    if not 2 < power < _LIGHT_TAIL:
        return law
    mass = weights.sum() + height * abs(farthest) / (power - 1)
    mean = (weights @ values + height * abs(farthest) * farthest / (power - 2)) / mass
    atom = mean, mass, height * (farthest / mean) ** power
    place = len(law.values) if farthest > 0 else 0
    return Law(*(np.insert(np.asarray(column), place, new) for column, new in zip(law, atom, strict=True)))
