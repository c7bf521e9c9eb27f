"""Reading the distribution of the controlled state: its mass, its density, and means under it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, log_caveat
from hjbstop.expr.tree import Node, may_jump
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.scheme.lattice.smoothing import Averaging, smoothed_along
from hjbstop.solution.density import is_a_comb
from hjbstop.solution.quantities import evaluate_quantity
from hjbstop.solution.snapshots import Distribution, Snapshots

_MOST_VALUES = 2**19  # of a formula that jumps, for all its averages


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


def mean_of(formulas: Sequence[Node], solution: Snapshots, t: float | None) -> float:
    """Of a formula for each regime. Mass that has stopped or left counts as zero."""
    pairs = zip(formulas, solution.regimes, strict=True)
    return sum(_part_of_the_mean(formula, regime, t) for formula, regime in pairs)


def _part_of_the_mean(formula: Node, snapshots: Snapshots, t: float | None) -> float:
    """A node holds the mass under its hat function, so a formula that jumps is averaged with that weight."""
    mesh = snapshots.mesh
    mass = mass_at(snapshots, t)
    nodes = np.flatnonzero(mass)
    when = min(math.inf if t is None else t, snapshots.times[-1])
    plain = replace(snapshots, others=())

    def values_at(_: Ints, points: Floats) -> Floats:
        return evaluate_quantity(formula, plain, points, np.full(len(points), when))

    if not len(nodes):
        return 0.0
    values = np.zeros(len(mass))
    values[nodes] = values_at(nodes, mesh.points[nodes])
    spreads = distribution_of(snapshots).spreads
    if may_jump(formula) and isinstance(mesh, Lattice) and spreads.any():
        sites = nodes[nodes < len(mesh.sites)]
        values = smoothed_along(spreads, mesh, sites, values, values_at, Averaging(True, 0.5, _MOST_VALUES))
    if (is_wrong := ~np.isfinite(values)).any():
        place = snapshots.notation.describe(None, mesh.points[is_wrong.argmax()])
        raise InputError(f"the formula of a mean is not finite at {place}, where there is mass")
    return float(mass @ values)
