"""Xu and Yue's boundary-stopped cubature scheme."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.problem.timeline import Clock
from hjbstop.scheme.paper.cubature import Cubature
from hjbstop.scheme.paper.weights import stopped_weights
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Contacts, Rows


class Branches(NamedTuple):
    """Paths start + s noise + s^2 drift, by control, node, pair and sign, and where each is stopped."""

    start: Floats  # (B, N), as are noise and drift
    noise: Floats
    drift: Floats
    fraction: Floats  # (B,): the s of first contact, or 1
    part: Ints  # (B,): the boundary part that is met, or -1
    discount: Floats  # (A m,)


class Stopped(Method):
    """Branches x +- sqrt(q) sigma eta_j + q mu stop at their first contact, and the weights keep two moments."""

    name = "stopped"
    keys: ClassVar[tuple[str, ...]] = ("cubature",)
    ties_read_terminal = True

    def __init__(
        self, discretisation: Discretisation, nominal: Clock, least_steps: int = 0, *, cubature: Cubature
    ) -> None:
        self.cubature, self.pairs = cubature, len(cubature.masses)
        super().__init__(discretisation, nominal, least_steps)

    @classmethod
    def row_width(cls, dimension: int, pairs: int, interpolation_width: int) -> int:
        return 2 * pairs * interpolation_width

    def branches(self, nodes: Ints, t: float) -> Branches:
        discretisation = self.discretisation
        sigma, drift, discount = discretisation.coefficients(nodes, t)
        paths = _paths(discretisation.points(nodes), sigma, drift, self.cubature.nodes, self.nominal.dt)
        return Branches(*paths, *discretisation.mesh.domain.first_contact(*paths), discount.ravel())

    def touches(self, nodes: Ints, t: float) -> Flags:
        return (
            self.branches(nodes, t).part.reshape(len(self.discretisation.controls), len(nodes), -1).max(axis=(0, 2))
            >= 0
        )

    def rows(self, nodes: Ints, t: float) -> Rows:
        branches = self.branches(nodes, t)
        stopped = np.flatnonzero(branches.part >= 0)
        return self.rows_of(branches, branches.fraction, stopped)

    def rows_of(self, branches: Branches, fraction: Floats, stopped: Ints) -> Rows:
        """The rows in which branches last for fraction^2 dt, and those listed in `stopped` read the boundary."""
        discretisation, dt = self.discretisation, self.nominal.dt
        mass = self.cubature.masses[None]
        pairs = fraction.reshape(-1, 2 * mass.size)
        weights, tau = stopped_weights(mass, np.zeros(mass.shape), pairs, branches.discount, dt, self.shift)
        s = branches.fraction[stopped, None]
        met = branches.start[stopped] + s * (branches.noise[stopped] + s * branches.drift[stopped])
        contacts = Contacts(
            row=stopped // pairs.shape[1],
            weight=weights.ravel()[stopped],
            delay=fraction[stopped] ** 2 * dt,
            point=discretisation.mesh.domain.within_bounds(met),
            part=branches.part[stopped],
            tau=tau[stopped // pairs.shape[1]],
        )
        ends = branches.start + branches.noise
        ends += branches.drift
        ends[stopped], weights.ravel()[stopped] = branches.start[stopped], 0.0
        index, weight = discretisation.mesh.branch_weights(ends, branches.noise, branches.drift)
        _scale(weight, weights.ravel())
        shape = (len(discretisation.controls), -1, 2 * mass.size * index.shape[1])
        return Rows(index.reshape(shape), weight.reshape(shape), dt, contacts)


@kernel
def _paths(points: Floats, sigma: Floats, mu: Floats, eta: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
    """The start x, the noise +-sqrt(dt) sigma eta_j and the drift dt mu of every branch."""
    dimension, columns, controls, count = sigma.shape
    shape = (count * controls * 2 * len(eta), dimension)
    start, noise, drift = np.empty(shape), np.empty(shape), np.empty(shape)
    for a in range(controls):
        for i in range(count):
            for j in range(len(eta)):
                plus = np.uint64(2 * ((a * count + i) * len(eta) + j))
                minus = plus + np.uint64(1)
                for k in range(dimension):
                    z = 0.0
                    for column in range(columns):
                        z += sigma[k, column, a, i] * eta[j, column]
                    start[plus, k] = start[minus, k] = points[i, k]
                    noise[plus, k], noise[minus, k] = math.sqrt(dt) * z, -math.sqrt(dt) * z
                    drift[plus, k] = drift[minus, k] = dt * mu[k, a, i]
    return start, noise, drift


@kernel
def _scale(rows: Floats, factors: Floats) -> None:
    """rows *= factors[:, None], which NumPy does slowly when rows are short."""
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            rows[i, j] *= factors[i]
