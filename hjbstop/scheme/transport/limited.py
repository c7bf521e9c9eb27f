"""Upwind differences of higher order on any lattice, from limited second differences.

Along an axis, let a be u'' at the node and b at its upwind neighbour. The forward difference loses, and the backward
one gains,

    h^2 / 2  (2 a b^2 + a^2 b) / (2 b^2 + a^2).

Where u is smooth that is h^2 / 2 (2 a + b) / 3, which gives third order on equal cells. At a kink the smaller of the
two takes over. It is the limiter of van Albada, van Leer and Roberts (Astron. Astrophys. 108, 1982), with unequal
weights.
"""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.scheme.lattice.jumps import land
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.lattice.neighbours import Neighbours

_NONE = -1  # in place of an unknown


class LimitedDifferences:
    def __init__(self, method: LatticeMethod) -> None:
        self._method = method
        lattice = method.lattice
        self._nodes = nodes = method.discretisation.unknowns
        dimension = lattice.domain.dimension
        self._neighbours = Neighbours(method)
        self._plain = np.empty((2 * dimension, len(nodes)))
        self._arms = np.stack([arm.T for arm in lattice.axes.arms(lattice.positions[nodes])], axis=1).copy()
        self._sources = np.array([self._sources_along(axis) for axis in np.eye(dimension, dtype=np.int64)], np.int32)

    def __call__(self, layer: int, u: Floats, largest_share: float) -> Floats:
        """What to add to the forward and the backward difference along each axis: shape (2 N, m).

        No slope changes by more than `largest_share` of the steepest along its axis.
        """
        self._neighbours.read(layer, u)
        self._neighbours.one_sided_differences(self._plain)
        return _limited(self._plain, self._arms, self._sources, largest_share)

    def _sources_along(self, axis: Ints) -> list[list[Ints]]:
        """For each way, the two unknowns whose u'' is taken. Next to a wall, they are the nearest that have one."""
        method = self._method
        nodes = self._nodes
        ends = land(method.discretisation, method.lattice, nodes, np.broadcast_to(axis, (len(nodes), 1, len(axis))))
        column_of = np.full(len(method.lattice.points) + 1, _NONE)
        column_of[nodes] = np.arange(len(nodes))
        is_whole = (ends.part < 0) & ~ends.goes_on
        # Each of these has a last entry for _NONE.
        step = np.vstack([np.where(is_whole, column_of[ends.target], _NONE), [_NONE, _NONE]]).T
        has_curvature = np.append(~ends.goes_on.any(axis=1), False)

        own = np.arange(len(nodes))
        sources = []
        for way, sign in enumerate((1, -1)):
            upwind, downwind = step[way], step[1 - way]
            leaves = ends.goes_on[:, way]
            inward = np.where(leaves, downwind[own], upwind[own])
            first = np.where(has_curvature[own], own, inward)
            second = np.where(leaves, downwind[first], upwind[first])
            second = np.where(has_curvature[second], second, downwind[first])
            second = np.where(has_curvature[second], second, first)
            is_used = has_curvature[first] & (~leaves | self._is_reflected(leaves, sign * axis))
            sources.append([np.where(is_used, first, _NONE), second])
        return sources

    def _is_reflected(self, leaves: Flags, offset: Ints) -> Flags:
        """Beyond any other edge u is continued without a curvature, so there is none to take away."""
        discretisation = self._method.discretisation
        nodes = self._nodes[leaves]
        steps = self._method.lattice.displacements(nodes, np.broadcast_to(offset, (len(nodes), 1, len(offset))))[:, 0]
        parts = discretisation.mesh.domain.first_wall(discretisation.starts[nodes], steps)[1]
        is_reflected = np.zeros(len(leaves), bool)
        is_reflected[leaves] = np.array([*(edge.reflects for edge in discretisation.problem.edges), False])[parts]
        return is_reflected


@kernel
def _limited(plain: Floats, arms: Floats, sources: Ints, largest_share: float) -> Floats:
    """From the `plain` differences (2 N, m), the `arms` (N, 2, m) and the `sources` (N, 2, 2, m)."""
    added = np.zeros(plain.shape)
    count = plain.shape[1]
    half_curvature = np.empty(count)
    for axis in range(len(arms)):
        steepest = 0.0
        for i in range(count):
            forward = plain[2 * axis, i] / arms[axis, 0, i]
            backward = plain[2 * axis + 1, i] / arms[axis, 1, i]
            half_curvature[i] = (forward - backward) / (arms[axis, 0, i] + arms[axis, 1, i])
            steepest = max(steepest, abs(forward), abs(backward))
        most = largest_share * steepest
        for way in range(2):
            for i in range(count):
                if sources[axis, way, 0, i] == _NONE:
                    continue
                a = half_curvature[sources[axis, way, 0, i]]
                b = half_curvature[sources[axis, way, 1, i]]
                size = max(abs(a), abs(b))
                if not 0 < size < np.inf:
                    continue
                a /= size
                b /= size
                arm = arms[axis, way, i]
                slope = arm * size * a * b * (2 * b + a) / (2 * b * b + a * a)
                added[2 * axis + way, i] = (2 * way - 1) * arm * min(max(slope, -most), most)
    return added
