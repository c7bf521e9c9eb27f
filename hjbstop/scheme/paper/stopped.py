"""Xu and Yue's boundary-stopped cubature scheme."""

import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.expr.tree import Node, total
from hjbstop.geometry.meshes.mesh import weighted_sums
from hjbstop.problem.coefficients import Coefficients
from hjbstop.problem.layers.clock import Clock
from hjbstop.scheme.paper.cubature import Cubature
from hjbstop.scheme.paper.weights import discount_factor, stopped_weights
from hjbstop.scheme.rows.beyond import Beyond
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Rows, data_contacts, merged
from hjbstop.scheme.rows.walls import room_to_free_edges, tempting_axes, too_noisy


class Branches(NamedTuple):
    """Paths start + s noise + s^2 drift, by control, node, pair and sign, and where each is stopped."""

    start: Floats  # (B, N), as are noise and drift
    noise: Floats
    drift: Floats
    fraction: Floats  # (B,): the s of first contact, or 1
    part: Ints  # (B,): the boundary part that is met, or -1
    discount: Floats  # (A, m)


class Stopped(Method):
    """Branches x +- sqrt(q) sigma eta_j + q mu stop at their first contact, and the weights keep two moments."""

    name = "stopped"
    keys: ClassVar[tuple[str, ...]] = ("cubature",)
    ties_read_terminal = True
    is_general = True

    def __init__(self, discretisation: Discretisation, nominal: Clock, *, cubature: Cubature) -> None:
        self.cubature = cubature
        self.pairs = len(cubature.masses)
        super().__init__(discretisation, nominal)

    @classmethod
    def row_width(cls, dimension: int, pairs: int, interpolation_width: int) -> int:
        return 2 * pairs * interpolation_width

    def branches(self, nodes: Ints, t: float, controls: Floats | None = None) -> Branches:
        discretisation = self.discretisation
        sigma, drift, discount = discretisation.coefficients(nodes, t, controls)
        paths = _paths(discretisation.starts.take(nodes, axis=0), sigma, drift, self.cubature.nodes, self.nominal.dt)
        return Branches(
            *paths,
            *discretisation.mesh.domain.first_contact(*paths),
            np.broadcast_to(discount, (len(discount), len(nodes))).copy(),
        )

    def noise_formulas(self) -> list[list[Node]]:
        """sqrt(dt) sigma eta_j as trees, by pair and axis."""
        sigma = self.discretisation.problem.sigma
        return [
            [total(entry.node * e for entry, e in zip(row, eta, strict=True)) for row in sigma]
            for eta in math.sqrt(self.nominal.dt) * self.cubature.nodes
        ]

    def touches(self, nodes: Ints, t: float) -> Flags:
        return (
            self.branches(nodes, t).part.reshape(len(self.discretisation.controls), len(nodes), -1).max(axis=(0, 2))
            >= 0
        )

    def rows(self, nodes: Ints, t: float, controls: Floats | None = None) -> Rows:
        branches = self.branches(nodes, t, controls)
        if self.discretisation.problem.has_dirichlet_edges_only:
            return self.rows_of(branches, branches.fraction, np.flatnonzero(branches.part >= 0))
        # Only Dirichlet data stop a branch. At any other edge it goes on for the whole step.
        goes_on = np.append(~self.discretisation.problem.is_dirichlet, False)[branches.part]
        stopped = np.flatnonzero((branches.part >= 0) & ~goes_on)
        fraction = np.where(goes_on, 1.0, branches.fraction)
        beyond = Beyond(self.discretisation, nodes, t, controls)
        return self._with_penalties(
            self.rows_of(branches, fraction, stopped, (np.flatnonzero(goes_on), beyond)), nodes, branches
        )

    def _with_penalties(self, rows: Rows, nodes: Ints, branches: Branches) -> Rows:
        """For listed controls that are too noisy at a free edge, as `walls` explains."""
        discretisation = self.discretisation
        axes = tempting_axes(discretisation.problem)
        if not axes or discretisation.problem.controls.is_continuous:
            return rows
        reach = abs(branches.noise[:, axes]).reshape(*branches.discount.shape, -1, len(axes)).max(axis=2)
        overshoot = np.maximum(reach - room_to_free_edges(discretisation, nodes).T, 0).sum(axis=2)
        penalties = too_noisy(discretisation, nodes, overshoot, rows.tau.ravel())
        return replace(rows, contacts=merged([rows.contacts, penalties]))

    def rows_of(
        self, branches: Branches, fraction: Floats, stopped: Ints, going_on: tuple[Ints, Beyond] | None = None
    ) -> Rows:
        """The rows in which branches last for fraction^2 dt, and those listed in `stopped` read the boundary."""
        discretisation = self.discretisation
        dt = self.nominal.dt
        mass = self.cubature.masses[None]
        pairs = fraction.reshape(-1, 2 * mass.size)
        weights, tau = stopped_weights(mass, np.zeros(mass.shape), pairs, branches.discount.ravel(), dt)
        s = branches.fraction[stopped, None]
        start, noise, drift = (each.take(stopped, axis=0) for each in branches[:3])
        met = start + s * (noise + s * drift)
        contacts = data_contacts(
            row=stopped // pairs.shape[1],
            weight=weights.ravel()[stopped],
            delay=fraction[stopped] ** 2 * dt,
            point=discretisation.mesh.domain.within_bounds(met),
            part=branches.part[stopped],
            tau=tau[stopped // pairs.shape[1]],
        )
        if going_on:
            loose, beyond = going_on
            ends = branches.start[loose] + branches.noise[loose] + branches.drift[loose]
            contacts = merged(
                [contacts, beyond.contacts(loose // pairs.shape[1], weights.ravel()[loose], ends, dt, tau)]
            )
            stopped = np.concatenate([stopped, loose])
        ends = _ends(*branches[:3], stopped)
        weights.ravel()[stopped] = 0.0
        index, weight = discretisation.mesh.branch_weights(ends, branches.noise, branches.drift)
        _scale(weight, weights.ravel())
        shape = (*branches.discount.shape, 2 * mass.size * index.shape[1])
        return Rows(index.reshape(shape), weight.reshape(shape), dt, contacts)

    def reach(self, node: Ints, t: float) -> float:
        branches = self.branches(node, t)
        return float((np.linalg.norm(branches.noise, axis=1) + np.linalg.norm(branches.drift, axis=1)).max())

    def clear_step(self, nodes: Ints, coefficients: Coefficients, old: Floats) -> tuple[Floats, Flags]:
        """Where no branch can be stopped, each has the weight rho_j / 2."""
        mesh = self.discretisation.mesh
        dt = self.nominal.dt
        sigma, drift, discount = coefficients
        points = mesh.points.take(nodes, axis=0)
        noise, shift, reach = _moves(sigma, drift, self.cubature.nodes, dt)
        is_clear = reach < mesh.clearance[nodes]
        if mesh.mirrors_stencils:
            start, noise, shift = _paths(points, sigma, drift, self.cubature.nodes, dt)
            ends = start + (noise + shift) * is_clear.repeat(2 * self.pairs)[:, None]
            values = weighted_sums(old, *mesh.branch_weights(ends, noise, shift))
            values = values.reshape(*is_clear.shape, -1).swapaxes(1, 2).copy()
        else:
            ends = _clear_ends(points, noise, shift, is_clear, tuple(range(points.shape[1])))
            values = mesh.interpolate(old, ends).reshape(len(is_clear), -1, len(nodes))
        decay = discount_factor(discount, dt)
        return decay * _cubature_means(values, self.cubature.masses), ~is_clear


@kernel
def _moves(sigma: Floats, mu: Floats, eta: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
    """The noise sqrt(dt) sigma eta_j (A, M, m', N), the drift dt mu (A, m', N), and a bound (A, m') on a branch."""
    dimension, columns, controls, distinct = sigma.shape
    noise = np.empty((controls, len(eta), distinct, dimension))
    drift = np.empty((controls, distinct, dimension))
    reach = np.empty((controls, distinct))
    for a in range(controls):
        for i in range(distinct):
            longest = pushed = 0.0
            for k in range(dimension):
                drift[a, i, k] = dt * mu[k, a, i]
                pushed += drift[a, i, k] ** 2
            for j in range(len(eta)):
                length = 0.0
                for k in range(dimension):
                    z = 0.0
                    for column in range(columns):
                        z += math.sqrt(dt) * sigma[k, column, a, i] * eta[j, column]
                    noise[a, j, i, k] = z
                    length += z * z
                longest = max(longest, length)
            reach[a, i] = math.sqrt(longest) + math.sqrt(pushed)
    return noise, drift, reach


@kernel
def _clear_ends(points: Floats, noise: Floats, drift: Floats, is_clear: Flags, axes: tuple[int, ...]) -> Floats:
    """The end of every branch, by control, branch and node. A row (A, m) that is not clear stays put.

    The length of a tuple is known when compiling, so the loop over the `axes` unrolls.
    """
    controls, pairs, distinct, _ = noise.shape
    ends = np.empty((controls, 2 * pairs, len(points), len(axes)))
    for a in range(controls):
        for j in range(pairs):
            for i in range(np.uint64(len(points))):
                own = i if distinct > 1 else np.uint64(0)
                share = np.float64(is_clear[a, i])
                for k in range(len(axes)):
                    ends[a, 2 * j, i, k] = points[i, k] + share * (drift[a, own, k] + noise[a, j, own, k])
                    ends[a, 2 * j + 1, i, k] = points[i, k] + share * (drift[a, own, k] - noise[a, j, own, k])
    return ends.reshape(-1, len(axes))


@kernel
def _cubature_means(values: Floats, masses: Floats) -> Floats:
    """From (A, 2 M, m) to (A, m)."""
    means = np.zeros((len(values), values.shape[2]))
    for a in range(len(values)):
        for j in range(len(masses)):
            for i in range(np.uint64(values.shape[2])):
                means[a, i] += masses[j] / 2 * (values[a, 2 * j, i] + values[a, 2 * j + 1, i])
    return means


@kernel
def _paths(points: Floats, sigma: Floats, mu: Floats, eta: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
    """The start x, the noise +-sqrt(dt) sigma eta_j and the drift dt mu of every branch."""
    dimension, columns, controls, distinct = sigma.shape
    count = len(points)
    shape = (count * controls * 2 * len(eta), dimension)
    start = np.empty(shape)
    noise = np.empty(shape)
    drift = np.empty(shape)
    for a in range(controls):
        for i in range(count):
            own = min(i, distinct - 1)
            for j in range(len(eta)):
                plus = np.uint64(2 * ((a * count + i) * len(eta) + j))
                minus = plus + np.uint64(1)
                for k in range(dimension):
                    z = 0.0
                    for column in range(columns):
                        z += sigma[k, column, a, own] * eta[j, column]
                    start[plus, k] = start[minus, k] = points[i, k]
                    noise[plus, k] = math.sqrt(dt) * z
                    noise[minus, k] = -math.sqrt(dt) * z
                    drift[plus, k] = drift[minus, k] = dt * mu[k, a, own]
    return start, noise, drift


@kernel
def _ends(start: Floats, noise: Floats, drift: Floats, stopped: Ints) -> Floats:
    """A branch that is `stopped` has no weight on any node, and stays at its start."""
    ends = np.empty(start.shape)
    flat = ends.reshape(-1)
    for entry, (x, z, m) in enumerate(zip(start.ravel(), noise.ravel(), drift.ravel())):  # noqa: B905
        flat[entry] = x + z + m
    for branch in stopped:
        for k in range(start.shape[1]):
            ends[branch, k] = start[branch, k]
    return ends


@kernel
def _scale(rows: Floats, factors: Floats) -> None:
    """rows *= factors[:, None], which NumPy does slowly when rows are short."""
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            rows[i, j] *= factors[i]
