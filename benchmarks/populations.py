"""A transition against the usual script, and queries of a solution against SciPy's interpolator."""

import time
import timeit
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

import hjbstop
from benchmarks.measure import ROOT
from hjbstop.base.arrays import Floats

_SOON = 6.8911  # mean assets at t = 5
_DISCOUNT = 0.05
_HORIZON = 120


class _Economy:
    """Implicit upwind differences, as in Achdou, Han, Lasry, Lions and Moll, Review of Economic Studies 89, 2022."""

    def __init__(self, nodes: int) -> None:
        self.assets, self._h = np.linspace(0, 60, nodes, retstep=True)
        self._switching = sparse.kron([[-0.25, 0.25], [0.25, -0.25]], sparse.eye(nodes))
        self.identity = sparse.eye(2 * nodes)

    def income(self, capital: float, productivity: float) -> Floats:
        wage, rate = 2 / 3 * productivity * capital ** (1 / 3), productivity * capital ** (-2 / 3) / 3 - 0.05
        return wage * np.array([[0.5], [1.5]]) + rate * self.assets

    def step(self, u: Floats, income: Floats, dt: float) -> tuple[Floats, sparse.spmatrix]:
        """The earlier u, and the generator."""
        wanted = np.maximum(np.diff(u) / self._h, 1e-10) ** -0.5
        saving = np.maximum(income - np.hstack([wanted, income[:, -1:]]), 0)
        spending = np.minimum(income - np.hstack([income[:, :1], wanted]), 0) * (saving == 0)
        up, down = saving.ravel() / self._h, -spending.ravel() / self._h
        generator = sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1]) + self._switching
        known = u / dt - 1 / (income - saving - spending)
        return spsolve(((_DISCOUNT + 1 / dt) * self.identity - generator).tocsc(), known.ravel()).reshape(
            2, -1
        ), generator

    def at_rest(self, capital: float) -> tuple[Floats, Floats]:
        """u, and the masses."""
        income = self.income(capital, 1.0)
        u, change = -1 / income / _DISCOUNT, np.inf
        while change > 1e-8:
            new, generator = self.step(u, income, 1000.0)
            u, change = new, abs(new - u).max()
        mass = spsolve((generator.T - 1e-12 * self.identity).tocsc(), np.ones(u.size))
        return u, mass / mass.sum()

    def mean(self, mass: Floats) -> float:
        return float(mass @ np.tile(self.assets, 2))


def transition_by_hand(nodes: int, steps: int) -> float:
    """Mean assets at t = 5. Capital moves a fifth of the way to the households' assets in each round."""
    economy = _Economy(nodes)
    resting = brentq(lambda capital: economy.mean(economy.at_rest(capital)[1]) - capital, 6.2, 9, xtol=1e-6)
    final, first = economy.at_rest(resting)
    times, dt = np.linspace(0, _HORIZON, steps + 1, retstep=True)
    capital = np.full(steps + 1, resting)
    while True:
        u, generators = final, []
        for k in reversed(range(steps)):
            u, generator = economy.step(u, economy.income(capital[k], 1 - 0.1 * np.exp(-0.2 * times[k])), dt)
            generators.append(generator)
        mass, assets = first, [resting]
        for generator in reversed(generators):
            mass = spsolve((economy.identity - dt * generator.T).tocsc(), mass)
            assets.append(economy.mean(mass))
        if abs(assets - capital).max() < 5e-4:
            return float(np.interp(5, times, assets))
        capital += (assets - capital) / 5


def transition() -> Iterator[str]:
    """The script is timed on its last mesh alone, and does not know that it has reached the error."""
    started = time.perf_counter()
    answer = hjbstop.solve(ROOT / "configs/transition.yaml", tolerance=5e-3).answers["soon"]
    ours = time.perf_counter() - started
    yield f"Transition, hjbstop: {answer}, error {abs(answer.value - _SOON):.1e}, {ours:.1f} s"
    for nodes, steps in ((2000, 240), (4000, 480), (8000, 960)):
        started = time.perf_counter()
        error = abs(transition_by_hand(nodes, steps) - _SOON)
        taken = time.perf_counter() - started
        yield f"Transition, by hand: {nodes} x {steps}, error {error:.1e}, {taken:.1f} s, x{taken / ours:.1f}"
        if error <= 5e-3:
            return


def queries() -> Iterator[str]:
    solution = hjbstop.solve(ROOT / "configs/pendulum.yaml")
    axes = [np.unique(x) for x in solution.points.T]
    peer = RegularGridInterpolator(axes, solution.values[0].reshape(*map(len, axes)))
    million = np.random.default_rng(0).uniform(-2.5, 2.5, (10**6, 2))
    readers = {"SciPy": peer, "u": solution, "control": solution.control, "gradient": solution.gradient}
    for points, repeats in (([0.3, 0.2], 200), (million, 1)):
        seconds = {
            name: min(timeit.repeat(lambda read=read, points=points: read(points), number=repeats, repeat=5)) / repeats
            for name, read in readers.items()
        }
        ratios = (f"{name} {taken * 1e3:.3g} ms, x{taken / seconds['SciPy']:.2f}" for name, taken in seconds.items())
        yield f"{np.size(points) // 2:,} points: {'; '.join(ratios)}"
