"""A monotone method of second order whose branches end on Cartesian nodes."""

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.jit import kernel
from hjbstop.expr.tree import SPACE, TIME, ZERO
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.scheme.methods.selling import decompose
from hjbstop.scheme.paper.weights import stopped_weights
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.rows.rows import Contacts, Rows


class LatticeMethod(Method):
    """Pair k jumps by +-h e_k with the mass l_k dt, and the rest of the mass stays put, so dt sum(l_k) <= 1.

    Jumps that meet the boundary are stopped and weighted as in the paper, so cut cells do not shorten the step.
    """

    name = "lattice"
    on_lattice = True
    ties_read_terminal = True

    @classmethod
    def row_width(cls, dimension: int, pairs: int, interpolation_width: int) -> int:
        return dimension * (dimension + 3) + 1

    @property
    def _lattice(self) -> Lattice:
        assert isinstance(self.discretisation.mesh, Lattice)
        return self.discretisation.mesh

    def monotone_steps(self) -> int:
        problem, dimension = self.discretisation.problem, self._lattice.domain.dimension
        nodes = self._lattice.interior[: None if problem.rows_use(SPACE) else 1]
        rate = self.largest(lambda at, t: self._jumps(at, t)[1].sum(axis=1).max(), nodes)
        if all(entry.node is ZERO for entry in problem.drift) or not (
            problem.rows_use(TIME) or self.largest(lambda at, t: self._jumps(at, t)[1][:, -dimension:].max(), nodes)
        ):
            self.width -= 2 * dimension  # no row is upwind
        return self.steps_for(rate)

    def _jumps(self, nodes: Ints, t: float) -> tuple[Ints, Floats, Floats, Floats]:
        """The offsets, rates, pushes and discounts of the rows."""
        discretisation = self.discretisation
        alike = not discretisation.problem.rows_use(SPACE)
        distinct = nodes[:1] if alike else nodes
        sigma, drift, discount = discretisation.coefficients(distinct, t)
        offsets, rates, pushes, refused = decompose(sigma, drift, self._lattice.axes.spacing, limits.STENCIL_WIDTH)
        if refused >= 0:
            place = discretisation.describe_row(refused, distinct, t)
            raise InputError(
                f"at {place} the covariance has no decomposition on the lattice within the stencil width of "
                f"{limits.STENCIL_WIDTH} cells: it is degenerate, or nearly so, across the lattice's directions. "
                "Use `method: stopped` with `interpolation: quadratic`",
                ("coefficients", "sigma"),
            )
        pairs, copies = self.width // 2, len(nodes) if alike else 1
        return (
            offsets[:, :pairs].repeat(copies, axis=0),
            rates[:, :pairs].repeat(copies, axis=0),
            pushes[:, :pairs].repeat(copies, axis=0),
            discount.repeat(copies),
        )

    def _land(self, nodes: Ints, offsets: Ints) -> tuple[Ints, Floats, Ints, Floats]:
        """For each of the B jumps: its node, its fraction, and the part at which it is stopped or -1; and, for
        those that are stopped, where."""
        lattice, axes = self._lattice, self._lattice.axes
        grid = (np.array(axes.shape), axes.periodic, axes.spacing, lattice.node_at)
        start, jump, target = _targets(
            self.discretisation.points(nodes), axes.position(lattice.sites[nodes]), offsets, grid
        )
        fraction, part = lattice.domain.first_contact(start, jump, np.zeros(start.shape))
        part[(fraction == 1) & (target >= 0)] = -1  # a boundary node holds the data
        stopped = np.flatnonzero(part >= 0)
        return target, fraction, part, start[stopped] + fraction[stopped, None] * jump[stopped]

    def touches(self, nodes: Ints, t: float) -> Flags:
        _, _, part, _ = self._land(nodes, self._jumps(nodes, t)[0])
        return part.reshape(len(self.discretisation.controls), len(nodes), -1).max(axis=(0, 2)) >= 0

    def rows(self, nodes: Ints, t: float) -> Rows:
        offsets, rates, pushes, discount = self._jumps(nodes, t)
        dt, total = self.clock.dt, rates.sum(axis=1)
        if dt * total.max() > 1 + 1e-8:
            raise StepTooLongError(self.steps_for(total.max()))
        target, fraction, part, met = self._land(nodes, offsets)
        # Staying put is one more pair, with no displacement.
        mass = np.column_stack([dt * rates, np.maximum(1 - dt * total, 0)])
        skew = np.column_stack([dt * pushes, np.zeros(len(total))])
        lengths = np.column_stack([fraction.reshape(len(total), -1), np.ones((len(total), 2))])
        weights, tau = stopped_weights(mass, skew, lengths, discount, dt, self.shift)
        weights[:, -2] += weights[:, -1]
        own = np.tile(nodes, len(self.discretisation.controls))
        index = np.column_stack([target.reshape(len(total), -1), own])
        stopped = np.flatnonzero(part >= 0)
        row, branch = np.divmod(stopped, self.width - 1)
        point = self._lattice.domain.within_bounds(met)
        contacts = Contacts(row, weights[row, branch], fraction[stopped] ** 2 * dt, point, part[stopped], tau[row])
        weights[row, branch] = 0.0
        index = np.where(index < 0, own[:, None], index).astype(np.uint32)
        shape = (-1, len(nodes), self.width)
        return Rows(index.reshape(shape), weights[:, :-1].copy().reshape(shape), dt, contacts)


@kernel
def _targets(
    points: Floats, position: Ints, offsets: Ints, grid: tuple[Ints, Flags, Floats, Ints]
) -> tuple[Floats, Floats, Ints]:
    """The start (B, N), the displacement (B, N) and the end node (B,), or -1, of the jumps +-offsets."""
    shape, periodic, spacing, node_at = grid
    rows, pairs, dimension = offsets.shape
    start, jump = np.empty((2 * rows * pairs, dimension)), np.empty((2 * rows * pairs, dimension))
    target = np.empty(2 * rows * pairs, np.int64)
    for row in range(rows):
        node = row % len(points)
        for branch in range(2 * pairs):
            number, site, on_grid = 2 * row * pairs + branch, 0, True
            for k in range(dimension):
                step = offsets[row, branch // 2, k] * (1 - 2 * (branch % 2))
                start[number, k], jump[number, k] = points[node, k], step * spacing[k]
                index = (position[node, k] + step) % shape[k] if periodic[k] else position[node, k] + step
                on_grid &= 0 <= index < shape[k]
                site = site * shape[k] + index
            target[number] = node_at[site] if on_grid else -1
    return start, jump, target
