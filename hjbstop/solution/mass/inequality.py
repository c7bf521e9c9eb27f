"""Quantiles, Gini's coefficient and top shares of a formula, among the mass that has not stopped or left."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import Node
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.solution.mass.means import distribution_of, is_atom, mass_at
from hjbstop.solution.quantities import Quantity, evaluate_quantity, settled
from hjbstop.solution.snapshots import Snapshots

_JUMP = 4  # times the change on the other side of a node: then the formula jumps, and is not spread across that


class Population(NamedTuple):
    """A node's mass stands for values that are spread evenly from `lowest` to `highest`. In the order of `values`."""

    mass: Floats  # with the sum 1
    values: Floats
    lowest: Floats
    highest: Floats

    def quantile(self, share: float) -> float:
        """The least y at or below which there is so much of the mass. That function of y is linear between the ends."""
        ends = np.unique([self.lowest, self.highest])
        first, last = np.searchsorted(ends, self.lowest), np.searchsorted(ends, self.highest)
        lower, upper = 0, len(ends) - 1
        while lower < upper:
            middle = (lower + upper) // 2
            is_enough = self._below(ends[middle], last <= middle, first < middle) >= share
            lower, upper = (lower, middle) if is_enough else (middle + 1, upper)
        if not upper:
            return float(ends[0])
        before = self._below(ends[upper - 1], last < upper, first < upper - 1)
        up_to = self._below(ends[upper], (last <= upper) & (first < upper), first < upper)
        return float(ends[upper] if share >= up_to else np.interp(share, [before, up_to], ends[upper - 1 : upper + 1]))

    def _below(self, y: float, is_whole: Flags, has_begun: Flags) -> float:
        part = has_begun & ~is_whole
        shares = (y - self.lowest[part]) / (self.highest[part] - self.lowest[part])
        return float(self.mass[is_whole].sum() + self.mass[part] @ shares)

    def lorenz(self) -> tuple[Floats, Floats]:
        """The shares of the mass from the poorest up, and of the total that they hold."""
        held = np.cumsum(self.mass * self.values)
        if not held[-1] > 0:
            raise InputError(f"shares of a total need a positive mean, but it is {held[-1]:.3g}")
        return np.append(0.0, self.mass.cumsum()), np.append(0.0, held / held[-1])

    def gini(self) -> float:
        """E |Y - Y'| / (2 E Y)."""
        people, held = self.lorenz()
        return float(1 - 2 * np.trapezoid(held, people))

    def top_share(self, top: float) -> float:
        return float(1 - np.interp(1 - top, *self.lorenz()))


def require_share(share: float) -> float:
    if not 0 < share < 1:
        raise InputError(f"must be between 0 and 1, not {share:g}; write 10% as 0.1")
    return share


def settled_statistic(
    read: Callable[[Population], float],
    quantities: Sequence[Quantity],
    solution: Snapshots,
    t: float | None,
    regime: int | None,
) -> float:
    """Of formulas that no probe has asked for, one for each regime."""
    return settled(
        quantities, lambda nodes: read(population_of(nodes, solution, t, regime)), solution.mesh.relative_h**2
    )


def population_of(formulas: Sequence[Node], solution: Snapshots, t: float | None, regime: int | None) -> Population:
    """With a formula for each regime, of which one `regime` may count alone."""
    pairs = enumerate(zip(formulas, solution.regimes, strict=True), 1)
    mass, *values = np.hstack([_of_a_regime(*pair, t) for k, pair in pairs if regime in (None, k)])
    if not mass.sum() > 0:
        raise InputError("no mass is left at that time")
    order = values[0].argsort()
    return Population(mass[order] / mass.sum(), *(each[order] for each in values))


def _of_a_regime(formula: Node, snapshots: Snapshots, t: float | None) -> Floats:
    mesh = snapshots.mesh
    mass = mass_at(snapshots, t)
    nodes = np.flatnonzero(mass > 0)
    points = mesh.points[nodes]
    when = min(math.inf if t is None else t, snapshots.times[-1])

    def at(places: Floats) -> Floats:
        return evaluate_quantity(formula, snapshots, places, np.full(len(places), when)) if len(places) else np.empty(0)

    values = at(points)
    if not np.isfinite(values).all():
        place = snapshots.notation.describe(None, points[np.isfinite(values).argmin()])
        raise InputError(f"the formula is not finite at {place}, where there is mass")
    is_spread = np.tile(distribution_of(snapshots).spreads, (len(mass), 1))
    if isinstance(mesh, Lattice):
        is_spread[: len(mesh.sites)] &= ~is_atom(mesh, mass, with_walls=True)
    middles, squares = values.copy(), np.zeros(len(nodes))
    for axis, unit in enumerate(np.eye(points.shape[1])):
        changes = np.zeros((2, len(nodes)))
        has_room = np.zeros(changes.shape, bool)
        for side, way in enumerate((-0.5, 0.5)):
            beside = points + way * unit * mesh.cell_sides(points)
            has_room[side] = own = is_spread[nodes, axis] & mesh.domain.contains(beside)
            changes[side, own] = np.nan_to_num(at(beside[own]) - values[own], posinf=0.0, neginf=0.0)
        most = np.where(has_room[::-1], _JUMP * abs(changes[::-1]), np.inf)
        changes = changes.clip(-most, most)
        middles += changes.mean(axis=0)
        squares += (np.diff(changes, axis=0)[0] / 2) ** 2
    return np.array([mass[nodes], values, middles - np.sqrt(squares), middles + np.sqrt(squares)])
