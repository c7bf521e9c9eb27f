"""Fifth-order differences on a whole grid, for problems with no noise."""

import math

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.pointers import address_of
from hjbstop.base.work_sharing import Repeated, threads_for
from hjbstop.geometry.meshes.grid import Axes
from hjbstop.problem.survey.motion import noisy_axes
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.lattice.neighbours import Neighbours
from hjbstop.scheme.transport.limited import LimitedDifferences
from hjbstop.scheme.transport.weno_kernels import AXES, GHOSTS, TILE, Box, all_slopes, pad

WORK = 100  # multiplications for each node and axis
_RESCALE_EVERY = 16  # layers that are read; and each of the first so many, since u may start flat
_SIXTH_ORDER = np.array([1, -8, 37, 37, -8, 1]) / 60  # from the widths of six cells to dx/dk in their middle


def suits_weno(method: LatticeMethod) -> bool:
    lattice = method.lattice
    is_whole_grid = lattice.domain.is_box and len(lattice.points) == math.prod(lattice.axes.shape) == len(lattice.sites)
    return is_whole_grid and not any(noisy_axes(method.discretisation.problem))


class PaddedLayer:
    """A layer with its ghost nodes, as the kernels read it."""

    def __init__(self, axes: Axes) -> None:
        self._shape = axes.shape
        first_axis = AXES - len(axes.shape)
        padded_shape = (1,) * first_axis + tuple(count + 2 * GHOSTS for count in axes.shape)
        self.values = np.zeros(math.prod(padded_shape))
        self.tiles = math.prod(axes.shape[:-1]) * math.ceil(axes.shape[-1] / TILE)
        self.densities = np.ones((AXES, max(axes.shape)))
        self._scales = np.ones(AXES)
        at_walls = np.ones((AXES, 2))
        for axis, (count, wraps) in enumerate(zip(axes.shape, axes.periodic, strict=True)):
            cells = axes.widths[axis, 1 : count + wraps]
            self.densities[first_axis + axis, :count] = 1 / _metric(cells, wraps)[:count]
            at_walls[first_axis + axis] = 1 / cells[[0, -1]]
        self.box = Box(
            shape=(1,) * first_axis + axes.shape,
            strides=tuple(math.prod(padded_shape[axis + 1 :]) for axis in range(AXES)),
            periodic=(False,) * first_axis + tuple(axes.periodic.tolist()),
            first_axis=first_axis,
            longest=max(axes.shape),
            densities=address_of(self.densities),
            first_densities=tuple(at_walls[:, 0].tolist()),
            last_densities=tuple(at_walls[:, 1].tolist()),
            scales=address_of(self._scales),
        )
        self._reads = 0

    def read(self, u: Floats) -> None:
        pad(self.box, u, self.values)
        if self._reads < _RESCALE_EVERY or self._reads % _RESCALE_EVERY == 0:
            grid = u.reshape(self._shape)
            rounding = 1e-16 * abs(u).max() + 1e-100
            largest = [abs(np.diff(grid, axis=axis)).max(initial=rounding) for axis in range(grid.ndim)]
            self._scales[self.box.first_axis :] = np.reciprocal(largest)
        self._reads += 1


def _metric(cells: Floats, wraps: bool) -> Floats:
    """dx/dk at the ends of these cells."""
    around = np.pad(cells, GHOSTS, "wrap") if wraps else np.pad(cells, GHOSTS, "reflect", reflect_type="odd")
    return np.maximum(np.convolve(around, _SIXTH_ORDER, "valid"), cells.min() / 2)


class WenoDifferences:
    """As `LimitedDifferences`, which still serve at a reflecting wall."""

    def __init__(self, method: LatticeMethod) -> None:
        lattice = method.lattice
        axes = lattice.axes
        self._nodes = nodes = method.discretisation.unknowns
        self._layer = PaddedLayer(axes)
        self._neighbours = Neighbours(method)
        self._slopes = np.empty((2 * len(axes.shape), len(lattice.points)))
        self._plain = np.empty((len(self._slopes), len(nodes)))
        positions = lattice.positions[nodes]
        self._arms = np.stack(axes.arms(positions), axis=2).reshape(len(nodes), -1).T.copy()
        at_walls = np.stack([positions == np.subtract(axes.shape, 1), positions == 0], axis=2)
        self._leaving = np.nonzero((at_walls & ~axes.periodic[:, None]).reshape(len(nodes), -1).T)
        reflects = any(edge.reflects for edge in method.discretisation.problem.edges)
        self._at_walls = LimitedDifferences(method) if reflects else None
        self._all_slopes = Repeated(all_slopes)

    def __call__(self, layer: int, u: Floats, largest_share: float) -> Floats:
        padded = self._layer
        padded.read(u)
        operands = padded.box, padded.values, largest_share, self._slopes
        self._all_slopes(operands, padded.tiles, threads_for(WORK * self._slopes.size // 2))
        self._neighbours.read(layer, u)
        self._neighbours.one_sided_differences(self._plain)
        added = self._slopes.take(self._nodes, axis=1) * self._arms - self._plain
        added[self._leaving] = self._at_walls(layer, u, largest_share)[self._leaving] if self._at_walls else 0.0
        return np.asarray(added)
