"""How many time steps a level gets."""

import math
from dataclasses import dataclass

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import round_up
from hjbstop.geometry.meshes.quadratic import QuadraticMesh
from hjbstop.problem.level_law import LevelLaw
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.discretisation import Discretisation


@dataclass(frozen=True)
class StepLaw:
    """The user's law: for the number of steps, or for dt."""

    law: LevelLaw
    gives_dt: bool

    def unrounded(self, horizon: float, n: float, h: float) -> float:
        return horizon / self.law(n, h) if self.gives_dt else self.law(n, h)

    def steps(self, horizon: float, n: float, h: float) -> int:
        count = self.unrounded(horizon, n, h)
        limits.require_at_most(count, limits.STEPS, "time steps", self.law.key)
        return max(round_up(count), 1)


def default_exponent(options: Options) -> float:
    """The q of the default law dt ~ h^q."""
    if options.layout != "quadratic":
        return 1.0
    return 1.5 if options.extrapolate else 2.0


def default_steps(discretisation: Discretisation, options: Options) -> int:
    """dt = (d / L)^q times a time scale of the problem, for nodes d apart in a domain of size L."""
    mesh, exponent = discretisation.mesh, default_exponent(options)
    spacing = mesh.h / 2 if isinstance(mesh, QuadraticMesh) else mesh.h
    rate = 1 / discretisation.problem.horizon if options.method.on_lattice else _fastest_rate(discretisation, exponent)
    count = discretisation.problem.horizon * rate * (mesh.domain.size / spacing) ** exponent
    limits.require_at_most(count, limits.STEPS, "time steps by the default law", ("time",))
    return max(round_up(count * (1 - 1e-7)), 1)


def _fastest_rate(discretisation: Discretisation, exponent: float) -> float:
    """1 / min(L^2 / s^2, 4 L / m, 4 / r, c), where c is 64 T if q = 2, and else min(4 T, L sqrt(T) / s).

    s, m and r are the sizes of sigma, the drift and the discount: the largest over the controls and three
    times, and the root mean square over a sample of the nodes.
    """
    horizon, size, interior = (
        discretisation.problem.horizon,
        discretisation.mesh.domain.size,
        discretisation.mesh.interior,
    )
    most = max(min(4096, 2**18 // len(discretisation.controls)), 16)
    nodes = interior if len(interior) <= most else np.random.default_rng(0).choice(interior, most)
    squares = np.zeros(3)
    with np.errstate(over="ignore"):
        for t in (0.0, horizon / 2, 0.9 * horizon):
            for k, values in enumerate(discretisation.coefficients(nodes, t)):
                norms = (values**2).reshape(-1, *values.shape[-2:]).sum(axis=0)
                squares[k] = max(squares[k], norms.max(axis=0).mean())
    s, m, r = np.sqrt(squares)
    # The error of linear interpolation jumps about with where branches land, so the steady error of the time step
    # is left to dominate. Quadratic interpolation can afford shorter branches.
    s *= 1 if exponent == 1 else 2
    # Kinks in the data spread to the width s sqrt(T); a law of first order must resolve that too.
    by_horizon = 1 / (64 * horizon) if exponent == 2 else max(1 / (4 * horizon), s / (size * math.sqrt(horizon)))
    return float(max((s / size) ** 2, m / (4 * size), r / 4, by_horizon))
