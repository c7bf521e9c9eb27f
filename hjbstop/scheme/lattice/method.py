"""The lattice method's rows and its generator."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import TIME, ZERO
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.geometry.meshes.mesh import weighted_sums
from hjbstop.problem.coefficients import Coefficients
from hjbstop.problem.edges import of_type
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.survey.crossing import sample_walls
from hjbstop.problem.survey.motion import has_correlated_noise
from hjbstop.scheme.lattice.inflow import second_order_inflow
from hjbstop.scheme.lattice.jumps import LatticeJumps, clear_rates, find_jumps, is_compact, land
from hjbstop.scheme.paper.weights import discount_factor, stopped_weights
from hjbstop.scheme.rows.beyond import Beyond
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.rows.rows import (
    Contacts,
    Generator,
    Rows,
    data_contacts,
    merged,
    weighted_differences,
)
from hjbstop.scheme.rows.walls import cells_to_free_edges, tempting_axes, too_noisy


class LatticeMethod(Method):
    """Pair k jumps by +-h e_k with the mass l_k dt, and the rest of the mass stays put, so dt sum(l_k) <= 1.

    Jumps that meet the boundary are stopped and weighted as in the paper, so cut cells do not shorten the step.
    """

    name = "lattice"
    on_lattice = ties_read_terminal = is_general = True
    keys = ("sharp_inflow", "is_high_order", "has_explicit_steps")

    def __init__(
        self,
        discretisation: Discretisation,
        nominal: Clock,
        *,
        sharp_inflow: bool = False,
        is_high_order: bool = False,
        has_explicit_steps: bool = False,
    ) -> None:
        super().__init__(discretisation, nominal)
        self.is_high_order = is_high_order  # its rows are the same; `transport` has the correction
        self.has_explicit_steps = has_explicit_steps
        self.sharp_inflow = sharp_inflow and len(discretisation.controls) == 1
        problem = discretisation.problem
        self.sharp_inflow &= not problem.controls.is_continuous
        self._has_penalties = bool(tempting_axes(problem)) and not problem.controls.is_continuous

    @classmethod
    def row_width(cls, dimension: int, pairs: int, interpolation_width: int) -> int:
        return dimension * (dimension + 3) + 1

    @property
    def lattice(self) -> Lattice:
        assert isinstance(self.discretisation.mesh, Lattice)
        return self.discretisation.mesh

    def monotone_steps(self) -> int:
        problem = self.discretisation.problem
        dimension = self.lattice.domain.dimension
        nodes = self.discretisation.unknowns[: None if self.discretisation.rows_vary_in_space else 1]
        rate = self.largest(lambda at, t: abs(self._jumps(at, t)[0].rates).sum(axis=2).max(), nodes)
        if all(entry.node is ZERO for entry in problem.drift) or not (
            problem.rows_use(TIME)
            or problem.controls.is_continuous
            or self.largest(lambda at, t: self._jumps(at, t)[0].rates[..., -dimension:].max(), nodes)
        ):
            self.width -= 2 * dimension  # no row is upwind
        return self.steps_for(rate)

    def _jumps(
        self, nodes: Ints, t: float, controls: Floats | None = None, strict: bool = False
    ) -> tuple[LatticeJumps, Floats]:
        """With the discounts (A, m). A search may try controls that the lattice can only approximate."""
        coefficients = self.discretisation.coefficients(nodes, t, controls)
        relax = self.discretisation.problem.controls.is_continuous and not strict
        jumps = find_jumps(self.discretisation, nodes, coefficients, relax)
        if jumps.refused >= 0:
            place = self.discretisation.describe_row(jumps.refused, nodes[: jumps.rates.shape[1]], t, controls)
            raise InputError(
                f"at {place} the covariance has no decomposition on the lattice within the stencil width of "
                f"{limits.STENCIL_WIDTH} cells: it is degenerate, or nearly so, across the lattice's directions. "
                "Use `method: auto`, or `method: stopped` with `interpolation: quadratic`",
                ("coefficients", "sigma"),
            )
        return jumps, np.broadcast_to(coefficients.discount, (len(jumps.rates), len(nodes))).copy()

    def may_be_cut(self) -> Flags:
        """For each node, whether Dirichlet data may stop one of its jumps short."""
        lattice = self.lattice
        nodes = self.discretisation.unknowns
        is_cut = (lattice.clearance < lattice.h) & (
            not lattice.domain.is_box or len(lattice.points) > len(lattice.sites)
        )
        if has_correlated_noise(self.discretisation.problem) and not is_compact(lattice):
            is_cut |= lattice.clearance <= self.largest(self.reach, nodes) + lattice.h
        return np.asarray(is_cut)

    def excess(self, nodes: Ints, t: float, controls: Floats) -> Floats:
        """The pushes that the rows take upwind: shape (A, m', N)."""
        spans = slices(len(nodes), self.block if self.discretisation.rows_vary_in_space else len(nodes))
        own = [controls if controls.ndim == 2 else controls[:, span] for span in spans]
        return np.hstack([self._jumps(nodes[span], t, each)[0].excess for span, each in zip(spans, own, strict=True)])

    def verify(self, nodes: Ints, t: float, controls: Floats) -> None:
        if self.lattice.domain.dimension > 1:
            self._jumps(nodes, t, controls, strict=True)

    def require_monotone(self, fastest: float) -> None:
        """For the largest total rate of a layer's rows."""
        if self.clock.dt * fastest > 1 + 1e-8:
            raise StepTooLongError(self.steps_for(fastest))

    def is_sharpened(self, nodes: Ints) -> Flags:
        """Whether the generator takes an upwind difference at each node to second order, as `inflow` explains."""
        if not self.sharp_inflow:
            return np.zeros(len(nodes), bool)
        problem = self.discretisation.problem
        is_sharp = of_type(problem.edges, "free")
        if is_sharp.any():
            walls = sample_walls(problem)
            is_sharp[walls.part[~walls.is_quiet]] = False  # where a noise crosses, it only cuts off a far field
        return np.asarray(is_sharp[self.lattice.part[nodes]])

    def reach(self, node: Ints, t: float) -> float:
        return float(np.linalg.norm(self._jumps(node, t)[0].offsets * self.lattice.axes.spacing, axis=3).max())

    def touches(self, nodes: Ints, t: float) -> Flags:
        jumps, discount = self._jumps(nodes, t)
        control, node = np.indices(discount.shape).reshape(2, -1)
        landings = land(self.discretisation, self.lattice, nodes[node], jumps.of_rows(control, node)[0])
        return np.asarray(((landings.part >= 0) | landings.goes_on).reshape(*discount.shape, -1).any(axis=(0, 2)))

    def rows(self, nodes: Ints, t: float, controls: Floats | None = None) -> Rows:
        jumps, discount = self._jumps(nodes, t, controls)
        control, node = np.indices(discount.shape).reshape(2, -1)
        offsets, rates, pushes = jumps.of_rows(control, node, self.width // 2)
        dt = self.clock.dt
        total = rates.sum(axis=1)
        own = nodes[node]
        self.require_monotone(abs(rates).sum(axis=1).max())
        target, fraction, part, points, goes_on, ends = land(self.discretisation, self.lattice, own, offsets)
        # Staying put is one more pair, with no displacement.
        mass = np.column_stack([dt * rates, np.maximum(1 - dt * total, 0)])
        skew = np.column_stack([dt * pushes, np.zeros(len(total))])
        lengths = np.column_stack([fraction, np.ones((len(total), 2))])
        weights, tau = stopped_weights(mass, skew, lengths, discount.ravel(), dt)
        weights[:, -2] += weights[:, -1]
        row, branch = np.nonzero(part >= 0)
        contacts = data_contacts(
            row, weights[row, branch], fraction[row, branch] ** 2 * dt, points, part[row, branch], tau[row]
        )
        weights[row, branch] = 0.0
        if len(ends):
            row, branch = np.nonzero(goes_on)
            contacts = merged(
                [
                    contacts,
                    Beyond(self.discretisation, nodes, t, controls).contacts(row, weights[row, branch], ends, dt, tau),
                ]
            )
            weights[row, branch] = 0.0
        contacts = self._with_penalties(contacts, nodes, jumps, tau)
        index = np.column_stack([np.where(target < 0, own[:, None], target), own]).astype(np.uint32)
        shape = (*discount.shape, self.width)
        return Rows(index.reshape(shape), weights[:, :-1].copy().reshape(shape), dt, contacts)

    def clear_step(self, nodes: Ints, coefficients: Coefficients, old: Floats) -> tuple[Floats, Flags]:
        jumps = find_jumps(self.discretisation, nodes, coefficients)
        dt = self.clock.dt
        if jumps.refused >= 0:  # the rows say where
            return super().clear_step(nodes, coefficients, old)
        total = jumps.rates.sum(axis=2)
        self.require_monotone(abs(jumps.rates).sum(axis=2).max())
        reads, rate, near = clear_rates(self.lattice, nodes, jumps)
        moved = weighted_sums(old, reads.reshape(near.size, -1), rate.reshape(near.size, -1)).reshape(near.shape)
        factor = discount_factor(coefficients.discount, dt)
        return factor * ((1 - dt * total) * old[nodes] + dt * moved), near

    def clear_generator(self, nodes: Ints, coefficients: Coefficients, u: Floats) -> tuple[Floats, Flags, Floats]:
        """As `clear_step`, for L u; and the `excess`."""
        jumps = find_jumps(self.discretisation, nodes, coefficients, relax=True)
        if jumps.refused >= 0:
            return *super().clear_step(nodes, coefficients, u), jumps.excess
        reads, rate, near = clear_rates(self.lattice, nodes, jumps)
        return weighted_differences(u, nodes, reads, rate) - coefficients.discount * u[nodes], near, jumps.excess

    def generator(self, nodes: Ints, t: float, controls: Floats | None = None) -> Generator:
        """A pair whose jumps are cut to the shares s+- has the rates (l +- b s-+) / (s+- (s+ + s-))."""
        jumps, killing = self._jumps(nodes, t, controls)
        reads, rate, near = clear_rates(self.lattice, nodes, jumps)
        control, node = np.nonzero(near)
        offsets, rates, pushes = jumps.of_rows(control, node)
        target, fraction, part, points, goes_on, ends = land(self.discretisation, self.lattice, nodes[node], offsets)
        plus = fraction[:, ::2]
        minus = fraction[:, 1::2]
        cut = (
            np.stack([(rates + pushes * minus) / plus, (rates - pushes * plus) / minus], axis=2)
            / (plus + minus)[..., None]
        )
        cut = cut.reshape(fraction.shape)
        reads[near] = np.where(target < 0, nodes[node, None], target)
        rate[near] = np.where((part < 0) & ~goes_on, cut, 0.0)
        killing[near] += np.where(part < 0, 0.0, cut).sum(axis=1)
        row, branch = np.nonzero(part >= 0)
        none = np.zeros(len(row))
        contacts = data_contacts(
            control[row] * len(nodes) + node[row], cut[row, branch], none, points, part[row, branch], none
        )
        if len(ends):
            row, branch = np.nonzero(goes_on)
            rows = control[row] * len(nodes) + node[row]
            rates = cut[row, branch]
            beyond = Beyond(self.discretisation, nodes, t, controls).contacts(
                rows, rates, ends, 0.0, np.zeros(killing.size)
            )
            total = np.bincount(rows, rates, killing.size)
            lost = total - beyond.nodal_mass(killing.size)
            killing += np.where(abs(lost) > 1e-13 * total, lost, 0.0).reshape(killing.shape)
            contacts = merged([contacts, beyond])
        if len(rows := np.flatnonzero(self.is_sharpened(nodes))):
            contacts = merged([contacts, second_order_inflow(self.discretisation, self.lattice, nodes, rows, jumps)])
        return Generator(reads, rate, killing, self._with_penalties(contacts, nodes, jumps))

    def _with_penalties(
        self, contacts: Contacts, nodes: Ints, jumps: LatticeJumps, tau: Floats | None = None
    ) -> Contacts:
        """For listed controls that are too noisy at a free edge."""
        if not self._has_penalties:
            return contacts
        discretisation = self.discretisation
        of_the_noise = slice(-self.lattice.domain.dimension)
        lengths = abs(jumps.offsets[:, :, of_the_noise][..., tempting_axes(discretisation.problem)])
        crosses = lengths > cells_to_free_edges(discretisation, nodes).T[:, None]
        noise = (jumps.rates[:, :, of_the_noise, None] * lengths**2 * crosses).sum(axis=(2, 3))
        return merged([contacts, too_noisy(discretisation, nodes, noise, tau)])


def on_lattices(methods: Sequence[Method]) -> list[LatticeMethod]:
    own = [method for method in methods if isinstance(method, LatticeMethod)]
    assert len(own) == len(methods)
    return own
