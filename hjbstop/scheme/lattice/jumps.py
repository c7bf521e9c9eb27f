"""The jumps +-h e_k of a lattice's rows, and where they land."""

from typing import NamedTuple

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import inlined, kernel
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.coefficients import Coefficients
from hjbstop.scheme.lattice.compact import decompose_compactly
from hjbstop.scheme.lattice.selling import SELLING_DIMENSIONS, decompose
from hjbstop.scheme.rows.discretisation import Discretisation


class LatticeJumps(NamedTuple):
    """As `decompose` gives them, for A controls and m' points."""

    offsets: Ints  # (A, m', P, N)
    rates: Floats  # (A, m', P)
    pushes: Floats
    refused: int  # a row whose covariance has no decomposition, or -1

    @property
    def excess(self) -> Floats:
        """The pushes that go upwind along the axes: shape (A, m', N)."""
        return self.pushes[..., -self.offsets.shape[3] :]

    def of_rows(self, control: Ints, node: Ints, pairs: int | None = None) -> tuple[Ints, Floats, Floats]:
        own = np.minimum(node, self.rates.shape[1] - 1)
        return self.offsets[control, own, :pairs], self.rates[control, own, :pairs], self.pushes[control, own, :pairs]


def is_compact(lattice: Lattice) -> bool:
    """Whether its pairs are those of `compact`, and not Selling's."""
    return lattice.axes.is_graded or lattice.domain.dimension > SELLING_DIMENSIONS


def find_jumps(
    discretisation: Discretisation, nodes: Ints, coefficients: Coefficients, relax: bool = False
) -> LatticeJumps:
    lattice = discretisation.mesh
    assert isinstance(lattice, Lattice)
    sigma, drift, discount = coefficients
    refused = -1
    if is_compact(lattice):
        arrays = list(decompose_compactly(sigma, drift, discretisation, nodes))
    else:
        *arrays, refused = decompose(sigma, drift, lattice.axes.spacing, limits.STENCIL_WIDTH, relax)
    offsets, rates, pushes = (np.reshape(array, (len(discount), -1, *np.shape(array)[1:])) for array in arrays)
    return LatticeJumps(offsets, rates, pushes, refused)


class _Grid(NamedTuple):
    shape: Ints
    periodic: Flags
    spacing: Floats
    node_at: Ints


def _grid(lattice: Lattice) -> _Grid:
    return _Grid(np.array(lattice.axes.shape), lattice.axes.periodic, lattice.axes.spacing, lattice.node_at)


class JumpEnds(NamedTuple):
    """For R rows, with jumps in the order of pair and sign."""

    target: Ints  # (R, 2P): the node at the jump's end, or -1
    fraction: Floats  # (R, 2P): how much of it is made before the boundary
    part: Ints  # (R, 2P): the boundary part at which it is stopped, or -1
    points: Floats  # where those that are stopped meet the boundary
    goes_on: Flags  # (R, 2P): it crosses an edge that has no Dirichlet data, or starts between sites
    ends: Floats  # of those that go on


def land(discretisation: Discretisation, lattice: Lattice, nodes: Ints, offsets: Ints) -> JumpEnds:
    """The jumps +-offsets (R, P, N) of the nodes (R,)."""
    shape = len(nodes), 2 * offsets.shape[1]
    both_ways = np.stack([offsets, -offsets], axis=2).reshape(*shape, offsets.shape[2])
    target = _targets(lattice.positions[nodes], np.ascontiguousarray(offsets), _grid(lattice))
    target[nodes >= len(lattice.sites)] = -1
    fraction = np.ones(shape)
    part = np.full(shape, -1, np.int32)
    goes_on = np.zeros(shape, bool)
    squared_lengths = both_ways**2 @ lattice.axes.spacing**2
    row, branch = np.nonzero(squared_lengths > np.maximum(lattice.even_clearance[nodes, None], 0) ** 2)
    start = discretisation.starts[nodes[row]]
    jump = lattice.displacements(nodes[row], both_ways[row, branch, None])[:, 0]
    on_site = target[row, branch] >= 0
    share, met = lattice.domain.first_contact(start, jump, np.zeros(start.shape))
    met[(share == 1) & on_site] = -1  # a boundary node holds the data
    stopped = np.append(discretisation.problem.is_dirichlet, False)[met]
    fraction[row, branch] = np.where(stopped, share, 1.0)
    part[row, branch] = np.where(stopped, met, -1)
    goes_on[row, branch] = loose = ~stopped & ((met >= 0) | ~on_site)
    points = lattice.domain.within_bounds(start[stopped] + share[stopped, None] * jump[stopped])
    return JumpEnds(target, fraction, part, points, goes_on, lattice.points[nodes[row[loose]]] + jump[loose])


def clear_rates(lattice: Lattice, nodes: Ints, jumps: LatticeJumps) -> tuple[Ints, Floats, Flags]:
    """The end nodes and the rates (l +- b) / 2 of whole jumps, (A, m, 2P); and the rows (A, m) where some are not."""
    return _clear_rates(nodes, lattice.positions, lattice.even_clearance, *jumps[:3], _grid(lattice))


@inlined
def _node_at(grid: _Grid, position: Ints, i: int, offsets: Ints, pair: int, sign: int) -> int:
    site = 0
    for k in range(len(grid.shape)):
        index = position[i, k] + sign * offsets[pair, k]
        if not 0 <= index < grid.shape[k]:
            if not grid.periodic[k]:
                return -1
            index %= grid.shape[k]
        site = site * grid.shape[k] + index
    return grid.node_at[site]


@kernel
def _targets(position: Ints, offsets: Ints, grid: _Grid) -> Ints:
    target = np.empty((len(offsets), 2 * offsets.shape[1]), np.int64)
    for row in range(len(offsets)):
        own = offsets[row]
        for branch in range(target.shape[1]):
            target[row, branch] = _node_at(grid, position, row, own, branch // 2, 1 - 2 * (branch % 2))
    return target


@kernel
def _clear_rates(
    nodes: Ints, position: Ints, clearance: Floats, offsets: Ints, rates: Floats, pushes: Floats, grid: _Grid
) -> tuple[Ints, Floats, Flags]:
    controls, distinct, pairs, dimension = offsets.shape
    reads = np.empty((controls, len(nodes), 2 * pairs), np.uint32)
    rate = np.empty((controls, len(nodes), 2 * pairs))
    near = np.empty((controls, len(nodes)), np.bool_)
    shift = np.zeros(pairs, np.int64)
    shape = grid.shape
    spacing = grid.spacing
    node_at = grid.node_at
    wraps = grid.periodic.any()
    reach = 0.0
    for a in range(controls):
        for i in range(len(nodes)):
            own = min(i, distinct - 1)
            node = nodes[i]
            site = 0
            if i < distinct:
                reach = 0.0
                for pair in range(pairs):
                    shift[pair], length = 0, 0.0
                    for k in range(dimension):
                        shift[pair] = shift[pair] * shape[k] + offsets[a, i, pair, k]
                        length += (offsets[a, i, pair, k] * spacing[k]) ** 2
                    reach = max(reach, length)
                reach = np.sqrt(reach)
            near[a, i] = is_near = not reach < clearance[node]
            for k in range(dimension):
                site = site * shape[k] + position[node, k]
            for pair in range(pairs):
                rate[a, i, 2 * pair] = (rates[a, own, pair] + pushes[a, own, pair]) / 2
                rate[a, i, 2 * pair + 1] = (rates[a, own, pair] - pushes[a, own, pair]) / 2
                if is_near:
                    reads[a, i, 2 * pair] = reads[a, i, 2 * pair + 1] = node
                elif wraps:
                    reads[a, i, 2 * pair] = _node_at(grid, position, node, offsets[a, own], pair, 1)
                    reads[a, i, 2 * pair + 1] = _node_at(grid, position, node, offsets[a, own], pair, -1)
                else:
                    reads[a, i, 2 * pair] = node_at[site + shift[pair]]
                    reads[a, i, 2 * pair + 1] = node_at[site - shift[pair]]
    return reads, rate, near
