"""The same problems with agd: Selling stencils, cut cells, and explicit Euler at its monotone limit.

Decompositions and sources are computed once. Each function returns the error and the seconds, without the
time taken to evaluate the error.
"""

import math
import time
from collections.abc import Callable

import numpy as np
from agd import AutomaticDifferentiation as ad
from agd import Domain, FiniteDifferences, Selling
from scipy.sparse import csr_array

from benchmarks import examples
from benchmarks.examples import Array


def example2(n: int, assembled: bool = False) -> tuple[float, float]:
    """With `assembled`, agd's automatic differentiation turns the operator into a SciPy matrix beforehand."""
    started, unclocked = time.perf_counter(), 0.0
    grid = np.array(np.meshgrid(*[np.linspace(-1, 1, n + 1)] * 2, indexing="ij"))
    # Nodes within half a cell of the circle are left out, or they would dictate a tiny step.
    bc = Domain.Dirichlet(Domain.Ball(), 0.0, grid, interior_radius=1 / n)
    sigmas = [examples.example2_sigma(a) for a in examples.EXAMPLE2_CONTROLS]
    weights, offsets = Selling.Decomposition(np.stack([sigma @ sigma.T / 2 for sigma in sigmas], axis=-1))
    weights, inside = weights[..., None, None], bc.interior
    shape = examples.example2_shape(*grid)
    arms = [bc.DiffUpwind(shape, sign * offsets, reth=True)[1] for sign in (1, -1)]
    rate = (2 * weights / (arms[0] * arms[1])).sum(axis=0)[:, inside].max() + examples.EXAMPLE2_DISCOUNT
    steps = math.ceil(examples.EXAMPLE2_HORIZON * rate)
    dt = examples.EXAMPLE2_HORIZON / steps
    sources = [examples.example2_source(*grid[:, inside], a) for a in examples.EXAMPLE2_CONTROLS]
    decaying, steady = np.moveaxis(np.array(sources), 1, 0)

    def diffusion(u: Array, decay: float) -> Array:
        bc.value = lambda x: decay * examples.example2_shape(*x)
        return (weights * bc.Diff2(u, offsets)).sum(axis=0)[:, inside]

    apply: Callable[[Array, float], Array] = diffusion
    if assembled:
        affine = diffusion(ad.Sparse.identity(constant=np.zeros(shape.shape)), 1.0).reshape(-1)
        matrix = csr_array(affine.triplets(), shape=(affine.size, shape.size))

        def apply(u: Array, decay: float) -> Array:
            return (matrix @ u.ravel() + decay * affine.value).reshape(steady.shape)

    u, error = math.exp(-examples.EXAMPLE2_HORIZON) * shape, 0.0
    for layer in reversed(range(steps)):
        decay = math.exp(-(layer + 1) * dt)
        best = (apply(u, decay) + decay * decaying + steady).min(axis=0)
        u[inside] += dt * (best - examples.EXAMPLE2_DISCOUNT * u[inside])
        paused = time.perf_counter()
        error = max(error, float(abs(u - math.exp(-layer * dt) * shape)[inside].max()))
        unclocked += time.perf_counter() - paused
    return error, time.perf_counter() - started - unclocked


def example3(n: int) -> tuple[float, float]:
    """Each volatility lies along a lattice direction, so it needs one second difference."""
    started = time.perf_counter()
    offsets = np.sign(examples.EXAMPLE3_SIGMAS).astype(int).T
    weights = abs(examples.EXAMPLE3_SIGMAS).max(axis=1)[:, None, None] ** 2 / 2
    psi, source = examples.example3_fields(*np.indices((n, n)) / n)
    steps = math.ceil(2 * weights.max() * n**2)
    u = psi
    for layer in reversed(range(steps)):
        best = (weights * FiniteDifferences.Diff2(u, offsets, 1 / n, padding=None)).max(axis=0)
        u = u + (best + math.exp(1 - layer / steps) * source) / steps
    return float(abs(u - math.e * psi).max()), time.perf_counter() - started


def butterfly(n: int) -> tuple[float, float]:
    """Central differences; the error is that of the price at S = 100."""
    started = time.perf_counter()
    price, rate, horizon = np.linspace(0, 200, n + 1), 0.1, 0.25
    h, unit = 200 / n, np.array([1])
    u = np.maximum(10 - abs(price - 100), 0)
    steps = math.ceil(horizon * ((0.25 * price[-2] / h) ** 2 + rate))
    for _ in range(steps):
        curvature = FiniteDifferences.Diff2(u, unit, h, padding=0.0) * price**2 / 2
        slope = FiniteDifferences.DiffCentered(u, unit, h, padding=0.0)
        change = np.minimum(0.15**2 * curvature, 0.25**2 * curvature) + rate * (price * slope - u)
        u[1:-1] += horizon / steps * change[1:-1]
    return abs(float(u[n // 2]) - examples.BUTTERFLY_PRICE), time.perf_counter() - started
