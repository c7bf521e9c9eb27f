"""Reading the distribution of the controlled state: its mass, its density, and means under it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError, log_caveat
from hjbstop.expr.landmarks import landmarks
from hjbstop.expr.tree import SPACE, Node, may_jump, variable
from hjbstop.geometry.density import is_a_comb
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.scheme.lattice.smoothing import Averaging, smoothed_along
from hjbstop.solution.quantities import Quantity, evaluate_quantity, settled
from hjbstop.solution.snapshots import Distribution, Snapshots

_AVERAGING = Averaging(may_jump=True, stride=0.5, most_values=2**19)
_ON_A_NODE = 1e-3  # cells
_NEXT_TO = 1.1  # cells
_STANDING_OUT = 4  # times the mass of the nodes beyond those next to a threshold
_ATOM = 1.25  # times the mean of its neighbours' densities; a smooth density has less at a node


def distribution_of(snapshots: Snapshots) -> Distribution:
    if snapshots.distribution is None:
        raise InputError("there is no distribution; give the spec the key `distribution`")
    return snapshots.distribution


def mass_at(snapshots: Snapshots, t: float | None) -> Floats:
    """Of one regime's nodes; linear in time between the layers. By default, on the last."""
    times, mass, _ = distribution_of(snapshots)
    return _at_time(times, mass, t)


def _at_time(times: Floats, layers: Floats, t: float | None) -> Floats:
    if t is None or len(times) == 1 or t == times[-1]:
        return np.asarray(layers[-1])
    finite = times[np.isfinite(times)]
    if not 0 <= t <= finite[-1] * (1 + 1e-12):
        raise InputError(f"the distribution is known from t = 0 to {finite[-1]:g}, and not at {t:g}")
    place = float(np.interp(t, finite, np.arange(len(finite))))
    share = place % 1
    return np.asarray((1 - share) * layers[math.floor(place)] + share * layers[math.ceil(place)])


def density_at(snapshots: Snapshots, t: float | None, points: Floats) -> Floats:
    """Of one regime. An atom shows as a peak that is one cell wide."""
    distribution = distribution_of(snapshots)
    for axis in np.flatnonzero(~distribution.spreads).tolist():
        places = np.unique(snapshots.mesh.points[:, axis], return_inverse=True)[1]
        if is_a_comb(np.bincount(places, mass_at(snapshots, t)).astype(float)):
            name = snapshots.notation.coordinates[axis]
            log_caveat(
                f"no noise or drift spreads the mass along {name}, so it sits on the separate points at which jumps "
                f"land, and its density means nothing; for shares, take means such as that of `{name} < 1`"
            )
    nodal = _at_time(distribution.times, snapshots.densities, t)
    return np.maximum(snapshots.mesh.interpolate(nodal, points), 0.0)


def densities_at(snapshots: Snapshots, times: Sequence[float | None] | Floats) -> Floats:
    """At the nodes of one regime: shape (len(times), nodes)."""
    return np.array([_at_time(distribution_of(snapshots).times, snapshots.densities, t) for t in times])


def mean_of(formulas: Sequence[Node], solution: Snapshots, t: float | None) -> float:
    """Of a formula for each regime. Mass that has stopped or left counts as zero."""
    pairs = zip(formulas, solution.regimes, strict=True)
    return sum(_part_of_the_mean(formula, regime, t) for formula, regime in pairs)


def settled_mean(quantities: Sequence[Quantity], solution: Snapshots, t: float | None) -> float:
    """Of formulas that no probe has asked for. Beyond a table's grid may be as much mass as the mesh could miss."""
    mesh = solution.mesh
    axes = np.flatnonzero(distribution_of(solution).spreads).tolist() if t != 0 else []
    if split_atoms([each.node for each in quantities], solution, t, axes) > mesh.relative_h:
        cause = "much of the mass is in the cell in which this formula jumps, and may be on either side"
        raise InputError(f"{cause}; make it a probe, or take a finer mesh", quantities[0].key)
    return settled(quantities, lambda nodes: mean_of(nodes, solution, t), mesh.relative_h**2)


def split_atoms(formulas: Sequence[Node], solution: Snapshots, t: float | None, axes: Sequence[int]) -> float:
    """By how much the mean may be off, for atoms along these axes that have a threshold in their cell and no node."""
    mesh = solution.mesh
    when = min(math.inf if t is None else t, solution.times[-1])
    error = 0.0
    for formula, snapshots in zip(formulas, solution.regimes, strict=True):
        mass = mass_at(snapshots, t)
        for axis in axes if may_jump(formula) else ():
            for at in landmarks(formula, variable(SPACE, axis), mesh.domain.lower[axis], mesh.domain.upper[axis]):
                cells = (mesh.points[:, axis] - at) / mesh.cell_sides(mesh.points)[:, axis]
                near = (abs(cells) < _NEXT_TO) & (mass > 0)
                beyond = (abs(cells) >= _NEXT_TO) & (abs(cells) < 2 * _NEXT_TO)
                if abs(cells).min() > _ON_A_NODE and mass[near].sum() > _STANDING_OUT * mass[beyond].sum():
                    values = evaluate_quantity(formula, snapshots, mesh.points[near], np.full(near.sum(), when))
                    error += float(mass[near].sum() * np.ptp(values))
    return error


def _part_of_the_mean(formula: Node, snapshots: Snapshots, t: float | None) -> float:
    """A node holds the mass under its hat function, so a formula that jumps is averaged with that weight.

    But along an axis on which that mass is an atom, the formula is read at the node itself.
    """
    mesh = snapshots.mesh
    mass = mass_at(snapshots, t)
    nodes = np.flatnonzero(mass)
    when = min(math.inf if t is None else t, snapshots.times[-1])
    plain = replace(snapshots, others=())

    def values_at(_: Ints, points: Floats) -> Floats:
        return evaluate_quantity(formula, plain, _on_thresholds(formula, mesh, points), np.full(len(points), when))

    if not len(nodes):
        return 0.0
    values = np.zeros(len(mass))
    values[nodes] = values_at(nodes, mesh.points[nodes])
    spreads = distribution_of(snapshots).spreads
    if may_jump(formula) and isinstance(mesh, Lattice) and spreads.any():
        sites = nodes[nodes < len(mesh.sites)]
        along = spreads & ~is_atom(mesh, mass)[sites]
        for axes in np.unique(along[along.any(axis=1)], axis=0):
            values = smoothed_along(axes, mesh, sites[(along == axes).all(axis=1)], values, values_at, _AVERAGING)
    if (is_wrong := ~np.isfinite(values)).any():
        place = snapshots.notation.describe(None, mesh.points[is_wrong.argmax()])
        raise InputError(f"the formula of a mean is not finite at {place}, where there is mass")
    return float(mass @ values)


def _on_thresholds(formula: Node, mesh: Mesh, points: Floats) -> Floats:
    """A node that is on one but for rounding is put on it."""
    domain = mesh.domain
    points = points.copy()
    for axis, x in enumerate(points.T if may_jump(formula) else ()):
        for at in landmarks(formula, variable(SPACE, axis), domain.lower[axis], domain.upper[axis]):
            x[abs(x - at) <= domain.tolerance[axis]] = at
    return points


def is_atom(mesh: Lattice, mass: Floats, with_walls: bool = False) -> Flags:
    """Whether a site or its slice has much more mass than its neighbours along each axis: shape (sites, N)."""
    count = len(mesh.sites)
    ahead, behind = mesh.axes.arms(mesh.positions[:count])
    columns = []
    for axis, is_periodic in enumerate(mesh.axes.periodic):
        is_inner = is_periodic | (mesh.positions[:count, axis] % (mesh.axes.shape[axis] - 1) > 0)
        density = np.zeros(mesh.axes.shape)
        density.flat[mesh.sites] = mass[:count] / ((ahead + behind)[:, axis] / np.where(is_inner, 2, 4))
        after, before = (np.roll(density, step, axis).flat[mesh.sites] for step in (-1, 1))
        spread = (ahead[:, axis] * after + behind[:, axis] * before) / 2
        place = mesh.positions[:count, axis]
        in_its_slice = np.bincount(place, mass[:count]) > _ATOM * np.bincount(place, spread)
        is_on_a_wall = with_walls & (density.flat[mesh.sites] > _ATOM * np.where(place, before, after))
        columns.append(np.where(is_inner, in_its_slice[place] | (mass[:count] > _ATOM * spread), is_on_a_wall))
    return np.column_stack(columns)
