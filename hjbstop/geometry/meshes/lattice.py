"""The Cartesian nodes in any domain, with interpolation up to its boundary."""

import math
from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, round_up, slices
from hjbstop.base.errors import InputError
from hjbstop.base.forks import cached_property
from hjbstop.base.jit import kernel, load
from hjbstop.geometry.meshes.grid import Axes, CartesianMesh
from hjbstop.geometry.meshes.level import Level, cells_by_axis
from hjbstop.geometry.meshes.mesh import SIMPLEX_NAMES
from hjbstop.geometry.region import Region
from hjbstop.geometry.simplices.locate import Locator
from hjbstop.geometry.simplices.topology import longest_edges, signed_volumes


def lattice_axes(domain: Region, n: Level) -> Axes:
    """Square cells, n along the longest side; a periodic axis takes the nearest spacing that fits it.

    A list gives the cells along each side of the bounding box.
    """
    if isinstance(n, tuple):
        spacing = domain.sides / cells_by_axis(n, domain.dimension)
    else:
        square = domain.size / n
        fitted = domain.sides / np.maximum(np.round(domain.sides / square), 1)
        spacing = np.where(domain.periodic | (abs(fitted / square - 1) < 1e-8), fitted, square)
    counts = zip(domain.sides / spacing, domain.periodic, strict=True)
    return Axes(domain.lower, spacing, tuple(round_up(k) + (not wraps) for k, wraps in counts), domain.periodic)


class Lattice(CartesianMesh):
    """The sites in the closure, and then the points where lines between sites are cut by the boundary.

    Interpolation is multilinear in whole cells. In a cut cell it is a linear fit to the nearest nodes
    that can be reached without crossing the boundary. Both are of second order.
    """

    _cut_from: Floats = np.empty((0, 0))  # for each node that is no site, the site that it was found from

    def __init__(self, domain: Region, n: Level) -> None:
        self.axes = lattice_axes(domain, n)
        self.width = 2 * 3**domain.dimension
        last = self.axes.origin + self.axes.spacing * (np.array(self.axes.shape) - ~domain.periodic)
        if domain.is_box and (abs(last - domain.upper) <= domain.tolerance).all() and self.axes.has_inner_sites:
            super().__init__(domain, self.axes.points(domain.upper), float(self.axes.spacing.max()))
            self.width = 2**domain.dimension
            return
        everywhere = self.axes.points()
        self.sites = np.flatnonzero(domain.contains(everywhere))
        nodes = everywhere.take(self.sites, axis=0)
        on_boundary = domain.boundary_part(nodes) >= 0
        nodes[on_boundary] = domain.within_bounds(nodes[on_boundary])
        inner = nodes.compress(~on_boundary, axis=0)
        if not len(inner):
            raise InputError(
                f"no lattice node of level {n} is inside the domain; "
                "start from a finer level, or on a long box list the cells of each axis"
            )
        inner = inner[domain.clearance(inner) < self.axes.spacing.max()]
        cuts, lookouts = [], []
        for step in (*np.diag(self.axes.spacing), *np.diag(-self.axes.spacing)):
            fraction, _ = domain.first_contact(inner, np.tile(step, (len(inner), 1)), np.zeros(inner.shape))
            cuts.append(inner[fraction < 1] + fraction[fraction < 1, None] * step)
            lookouts.append(inner[fraction < 1])
        self._cut_from = np.vstack(lookouts)
        points = np.vstack([nodes, domain.within_bounds(np.vstack(cuts))])
        super().__init__(domain, points, float(self.axes.spacing.max()))

    @property
    def is_whole(self) -> bool:
        """Whether its nodes are all the sites of a box, and no others."""
        return self.domain.is_box and len(self.points) == math.prod(self.axes.shape) and not len(self._cut_from)

    @cached_property
    def positions(self) -> Ints:
        """The multi-index of each node, with zeros for those that are no sites: shape (nodes, N)."""
        return np.pad(self.axes.position(self.sites), [(0, len(self.points) - len(self.sites)), (0, 0)])

    @cached_property
    def even_clearance(self) -> Floats:
        """The `clearance` that the nodes would have if all cells had the sides `axes.spacing`."""
        return self.clearance

    def displacements(self, nodes: Ints, offsets: Ints) -> Floats:
        """The vectors (R, P, N) to the sites at these offsets. On a graded axis, those are at most one cell away."""
        ahead, behind = self.axes.arms(self.positions[nodes])
        return np.asarray(offsets * np.where(offsets > 0, ahead[:, None], behind[:, None]))

    def weights(self, points: Floats) -> tuple[Ints, Floats]:
        return self.axes.weights(points, 1) if self.is_whole else self._weights(points, self.width, self._fit)

    def scheme_weights(self, points: Floats) -> tuple[Ints, Floats]:
        return self.weights(points) if self.is_whole else self._weights(points, 2**self.domain.dimension, self._in_band)

    def _weights(
        self, points: Floats, width: int, in_cut_cells: Callable[[Floats], tuple[Ints, Floats]]
    ) -> tuple[Ints, Floats]:
        sites, multilinear = self.axes.weights(points, degree=1)
        corners = self.node_at[sites]
        read = multilinear > 1e-9
        whole = np.count_nonzero(read & (corners < 0), axis=1) == 0
        if not self.domain.is_box:
            inner = read & whole[:, None] & (self.part[corners] < 0) & (self.clearance[corners] < 2 * self.h)
            rows = np.nonzero(inner)[0]
            lookouts = self.points[corners[inner]]
            whole[rows[~self.domain.is_clear(lookouts, points[rows] - lookouts)]] = False
        nodes = np.zeros((len(points), width), np.uint32)
        weights = np.zeros((len(points), width))
        nodes[:, : sites.shape[1]] = np.maximum(corners, 0)
        weights[:, : sites.shape[1]] = multilinear * (corners >= 0)
        if not whole.all():
            nodes[~whole], weights[~whole] = in_cut_cells(points[~whole])
        return nodes, weights

    @cached_property
    def _band(self) -> tuple[Ints, Locator]:
        """Simplices on the nodes near the boundary."""
        near = np.flatnonzero(self.clearance < 4 * self.h)
        scaled = (self.points - self.axes.origin) / self.axes.spacing
        cells = near[load("scipy.spatial").Delaunay(scaled[near]).simplices]
        cells = cells[(longest_edges(scaled, cells) < 4) & (abs(signed_volumes(scaled, cells)) > 1e-9)]
        cells = cells[self.domain.contains(self.points[cells].mean(axis=1))]
        return cells, Locator(self.points, cells, (self.part[cells] >= 0).any(axis=1))

    def _in_band(self, points: Floats) -> tuple[Ints, Floats]:
        """Linear weights. A point that no simplex is near, as in a sharp corner, takes the nearest node."""
        cells, locate = self._band
        cell, weights = locate(np.ascontiguousarray(points))
        nodes = cells[cell]
        lost = ~(weights.min(axis=1) > -1)
        if lost.any():
            nodes[lost] = load("scipy.spatial").KDTree(self.points).query(points[lost])[1][:, None]
            weights[lost] = 1.0
        weights = np.maximum(weights, 0.0)
        padding = [(0, 0), (0, 2**self.domain.dimension - nodes.shape[1])]
        return np.pad(nodes, padding), np.pad(weights / weights.sum(axis=1, keepdims=True), padding)

    def interpolate_curved(self, values: Floats, points: Floats) -> Floats:
        result = self.interpolate(values, points)
        for layer in np.ndindex(values.shape[:-1]):
            result[layer] += self.sag(values[layer], points)
        return result

    def sag(self, values: Floats, points: Floats) -> Floats:
        """What multilinear interpolation of nodal `values` misses at points (m, N) of whole cells, to third order.

        Along each axis that is -s (1 - s) / 2 times the second difference, at the share s of the cell. Where those of
        the corners disagree, as at a kink, the least is taken, so that nothing overshoots.
        """
        axes = self.axes
        sites, weights = axes.weights(points, degree=1)
        clearance = np.empty(0) if self.domain.is_box else self.clearance
        grid = np.array(axes.shape), axes.periodic, axes.widths, self.node_at
        shares = (axes.evened(points) - axes.origin) / axes.spacing % 1
        return _sag(np.ascontiguousarray(values), sites, weights, np.ascontiguousarray(shares), *grid, clearance)

    def _fit(self, points: Floats) -> tuple[Ints, Floats]:
        """The weights of a least-squares plane, weighted by inverse distance so that it interpolates."""
        from scipy.spatial import KDTree

        spacing, dimension = self.axes.spacing, self.domain.dimension
        scaled = (self.points - self.axes.origin) / spacing
        where = (self.domain.within_bounds(points) - self.axes.origin) / spacing
        nodes = np.zeros((len(points), self.width), np.uint32)
        weights = np.zeros((len(points), self.width))
        band = np.flatnonzero(self.clearance < 8 * self.h)
        inner = band[self.part[band] < 0]
        count = min(self.width, len(band))
        tree, inner_tree = KDTree(scaled[band]), KDTree(scaled[inner])
        for block in slices(len(points), 2**14):
            nearest = band[tree.query(where[block], k=range(1, count + 1))[1]]
            # Paths cannot start on the boundary, so an interior neighbour looks out for each node there.
            listed = nearest.ravel()
            lookouts = self.points[inner[inner_tree.query(scaled[listed])[1]]]
            cut = listed >= len(self.sites)
            lookouts[cut] = self._cut_from[listed[cut] - len(self.sites)]
            targets = np.repeat(self.axes.origin + where[block] * spacing, count, axis=0)
            seen = self.domain.is_clear(lookouts, targets - lookouts).reshape(nearest.shape)
            seen[:, 0] |= ~seen.any(axis=1)
            offsets = scaled[nearest] - where[block, None]
            share = seen / (np.einsum("ijk,ijk->ij", offsets, offsets) + 1e-7) ** 2
            mean = share / share.sum(axis=1, keepdims=True)
            centre = np.einsum("ij,ijk->ik", mean, offsets)
            spread = offsets - centre[:, None]
            moments = np.einsum("ij,ijk,ijl->ikl", share, spread, spread) + 1e-7 * np.eye(dimension)
            slope = np.linalg.solve(moments, centre[..., None])[..., 0]
            nodes[block, :count] = nearest
            weights[block, :count] = mean - share * np.einsum("ijk,ik->ij", spread, slope)
        return nodes, weights

    def pieces(self) -> list[tuple[str, Ints]]:
        """The whole cells, and simplices that fill the band between them and the boundary."""
        from scipy.spatial import Delaunay

        name, sites = self.axes.cells()
        corners = self.node_at[sites]
        dimension = self.domain.dimension
        whole = corners.min(axis=1) >= 0
        whole[whole] = self.domain.contains(self.points[corners[whole]].mean(axis=1))
        band = np.flatnonzero(np.bincount(corners[whole].ravel(), minlength=len(self.points)) < 2**dimension)
        if len(self.points) == len(self.sites) and whole.all():
            return [(name, corners)]
        simplices = band[Delaunay((self.points[band] - self.axes.origin) / self.h).simplices]
        centres = self.points[simplices].mean(axis=1)
        position = np.floor((centres - self.axes.origin) / self.axes.spacing).astype(int)
        covered = np.isin(self.axes.site(position), sites[whole, 0])
        pieces = [
            (name, corners[whole]),
            (SIMPLEX_NAMES[dimension], simplices[self.domain.contains(centres) & ~covered]),
        ]
        return [(shape, cells) for shape, cells in pieces if len(cells)]


@kernel
def _sag(
    values: Floats,
    sites: Ints,
    weights: Floats,
    shares: Floats,
    shape: Ints,
    periodic: Flags,
    widths: Floats,
    node_at: Ints,
    clearance: Floats,
) -> Floats:
    """From the corners of each point's cell, with their multilinear weights. A box needs no `clearance`."""
    sag = np.zeros(len(sites))
    corners = sites.shape[1]
    for i in range(len(sites)):
        is_whole = True
        for corner in range(corners):
            is_whole &= node_at[sites[i, corner]] >= 0
        stride = len(node_at)
        for axis in range(len(shape) if is_whole else 0):
            count = shape[axis]
            stride //= count
            cell = widths[axis, np.int64(sites[i, 0]) // stride % count + 1]
            low = np.inf
            high = -np.inf
            total = blends = 0.0
            for corner in range(corners):
                site = np.int64(sites[i, corner])
                position = site // stride % count
                if not (0 < position < count - 1 or periodic[axis]):
                    continue
                node = node_at[site]
                behind = node_at[site - stride if position else site + (count - 1) * stride]
                ahead = node_at[site + stride if position < count - 1 else site - (count - 1) * stride]
                left = widths[axis, position]
                right = widths[axis, position + 1]
                bend = (values[ahead] - values[node]) / right - (values[node] - values[behind]) / left
                second = bend * 2 * cell * cell / (left + right)
                is_cut = len(clearance) and clearance[node] < cell
                if min(behind, ahead) < 0 or is_cut or not np.isfinite(second):
                    continue
                low = min(low, second)
                high = max(high, second)
                blend = weights[i, corner] + 2 / corners  # as in cubic interpolation
                total += blend * second
                blends += blend
            if blends:
                most = 2 * abs(min(max(0.0, low), high))
                sag[i] -= shares[i, axis] * (1 - shares[i, axis]) / 2 * min(max(total / blends, -most), most)
    return sag
