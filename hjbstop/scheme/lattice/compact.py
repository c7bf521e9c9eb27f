"""Pairs that reach only the nearest nodes, for cells of any widths.

Selling's stencils are wide where cells are stretched. Here a covariance c of the axes k and m takes the diagonal that
its sign s points along, and the cross difference

    2 s u_km = (u(+, s) - u(+, 0) - u(0, s) + u) / (h_k+ h_m(s)) + (u(-, -s) - u(-, 0) - u(0, -s) + u) / (h_k- h_m(-s)).

That takes as much from the rates of the axes as it gives to the diagonal. So it is not monotone where |c| is large, but
it is of second order for any covariance. In a corner between two free edges, both differences would be one-sided, and
that makes u grow without bound. So that one node has no cross difference.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.expr.program import Program
from hjbstop.expr.tree import NODAL, ZERO, Node, apply, constant, variable
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.scheme.rows.discretisation import Discretisation


class Arms(NamedTuple):
    """The widths of the cells on the two sides of a node, along one axis."""

    ahead: Node
    behind: Node


class Hop(NamedTuple):
    """The rates of going to the nodes at +offset and at -offset."""

    offset: list[Node]
    forward: Node
    backward: Node


class CompactPairs(NamedTuple):
    axes: list[Hop]  # with all of the drift
    diagonals: list[Hop]
    excess: list[Node]  # the part of each axis's rates that is upwind: positive forward, and negative backward


def nodal_arms(axis: int) -> Arms:
    return Arms(variable(NODAL, f"ahead {axis}"), variable(NODAL, f"behind {axis}"))


def is_at_wall(axis: int) -> Node:
    return variable(NODAL, f"at wall {axis}")


def without_corners(covariance: Sequence[Sequence[Node]]) -> list[list[Node]]:
    return [
        [c if k == m else c * (1 - is_at_wall(min(k, m)) * is_at_wall(max(k, m))) for m, c in enumerate(row)]
        for k, row in enumerate(covariance)
    ]


def cell_variables(discretisation: Discretisation, nodes: Ints, unit: Floats | float = 1.0) -> dict[Node, Floats]:
    """The values (m,) of the `nodal_arms`, in this `unit` (N,), and of `is_at_wall`, for walls that do not reflect."""
    lattice = discretisation.mesh
    assert isinstance(lattice, Lattice)
    axes = lattice.axes
    positions = lattice.positions[nodes]
    arms = [each / unit for each in axes.arms(positions)]
    counts = np.zeros((len(axes.shape), 2), bool)
    counts[~axes.periodic] = np.reshape([not edge.reflects for edge in discretisation.problem.edges], (-1, 2))
    at_wall = (positions == 0) & counts[:, 0] | (positions == np.array(axes.shape) - 1) & counts[:, 1]
    named = {is_at_wall(k): values.astype(float) for k, values in enumerate(at_wall.T)}
    for k in range(len(axes.shape)):
        named |= {name: values[:, k] for name, values in zip(nodal_arms(k), arms, strict=True)}
    return named


def excess_rates(variance: Node, drift: Node, arms: Arms) -> tuple[Node, Node]:
    """What is left of the drift, forward and backward, when a central difference has taken all it can."""
    forward = apply("max", drift - variance / arms.ahead, 0)
    backward = apply("min", drift + variance / arms.behind, 0)
    return forward / arms.ahead, backward / arms.behind


def axis_rates(variance: Node, drift: Node, arms: Arms) -> tuple[Node, Node]:
    """Of going forward and backward, with no correlation. The drift is central as far as the noise carries it."""
    ahead, behind = arms
    rising = apply("max", drift, 0)
    falling = apply("max", -drift, 0)
    left = ZERO if variance is ZERO else apply("max", variance - rising * ahead - falling * behind, 0)
    return (rising + left / (ahead + behind)) / ahead, (falling + left / (ahead + behind)) / behind


def compact_pairs(covariance: Sequence[Sequence[Node]], drift: Sequence[Node], arms: Sequence[Arms]) -> CompactPairs:
    axes = range(len(drift))
    forward, backward = map(list, zip(*(axis_rates(covariance[k][k], drift[k], arms[k]) for k in axes), strict=True))

    diagonals = []
    for k, m in combinations(axes, 2):
        if covariance[k][m] is ZERO:
            continue
        rises = apply(">", covariance[k][m], 0)
        size = apply("abs", covariance[k][m]) * 0.5
        one_way = size / (arms[k].ahead * apply("where", rises, arms[m].ahead, arms[m].behind))
        other_way = size / (arms[k].behind * apply("where", rises, arms[m].behind, arms[m].ahead))
        offset = [2 * rises - 1 if axis == m else constant(axis == k) for axis in axes]
        diagonals.append(Hop(offset, one_way, other_way))
        forward[k] -= one_way
        backward[k] -= other_way
        forward[m] -= apply("where", rises, one_way, other_way)
        backward[m] -= apply("where", rises, other_way, one_way)

    along_axes = [Hop([constant(axis == k) for axis in axes], forward[k], backward[k]) for k in axes]
    excess = [apply("+", *excess_rates(covariance[k][k], drift[k], arms[k])) for k in axes]
    return CompactPairs(along_axes, diagonals, excess)


@cache
def _program(dimension: int) -> Program:
    """The offset, the rate and the push of each pair, with the upwind ones apart and last."""
    axes = range(dimension)
    covariance = [[variable(NODAL, f"covariance {min(k, m)} {max(k, m)}") for m in axes] for k in axes]
    drift = [variable(NODAL, f"drift {k}") for k in axes]
    along_axes, diagonals, excess = compact_pairs(without_corners(covariance), drift, list(map(nodal_arms, axes)))
    central = []
    upwind = []
    for k, ((offset, forward, backward), push) in enumerate(zip(along_axes, excess, strict=True)):
        rising = apply("max", push, 0)
        falling = apply("max", -push, 0)
        has_noise = apply(">", covariance[k][k], 0)  # or else only rounding would be left
        central.append(Hop(offset, has_noise * (forward - rising), has_noise * (backward - falling)))
        upwind.append(Hop(offset, rising, falling))
    hops = [*central, *diagonals, *upwind]
    return Program([part for offset, ahead, behind in hops for part in (*offset, ahead + behind, ahead - behind)])


def decompose_compactly(
    sigma: Floats, drift: Floats, discretisation: Discretisation, nodes: Ints
) -> tuple[Ints, Floats, Floats]:
    """As `selling.decompose`, but a rate l may be less than |b|. Shapes in: (N, p, A, m') and (N, A, m')."""
    dimension = len(drift)
    named = {name.value[1]: values for name, values in cell_variables(discretisation, nodes).items()}
    for k in range(dimension):
        named[f"drift {k}"] = drift[k]
        named |= {f"covariance {k} {m}": (sigma[k] * sigma[m]).sum(axis=0) for m in range(k, dimension)}
    parts = _program(dimension)({NODAL: named})
    table = np.empty((drift.shape[1], len(nodes), len(parts)))
    for column, part in enumerate(parts):
        table[..., column] = part
    table = table.reshape(drift.shape[1] * len(nodes), -1, dimension + 2)
    rates = table[..., -2].copy()
    pushes = table[..., -1].copy()
    is_used = (rates != 0) | (pushes != 0)
    return table[..., :dimension].astype(np.int64) * is_used[..., None], rates, pushes
