"""The forward equation dm/dt = L^T m, by BDF2 on the layers of the march."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.heartbeat import beat
from hjbstop.base.jit import load
from hjbstop.scheme.forward.chain import Chain, Chains
from hjbstop.scheme.forward.history import History
from hjbstop.scheme.forward.sharpening import Sharpening, corrected, sharpening_of
from hjbstop.scheme.linear.matrix import Matrix
from hjbstop.scheme.linear.solver import LinearSolver
from hjbstop.scheme.moves.dates import Dates
from hjbstop.scheme.rows.choices import Choices

_REDUCTION = 1e-9  # of the residual of a step's guess; the mass is conserved to as much
_STEPS_FOR_A_CELL = 0.5  # under a stationary policy, which has no layers of its own
_MOST_RESTARTS = 20


class _Stepper:
    """Solves (weight H - L^T) y = known, where H is 1 at the states that hold mass."""

    def __init__(self, dimension: int, sharpening: Sharpening | None = None) -> None:
        self.sharpening = sharpening
        self._solver = LinearSolver(dimension)
        self._chain: Chain | None = None
        self._weight = math.nan
        self._leaving: Floats
        self._matrix: Matrix
        self._picked: Ints

    def __call__(self, chain: Chain, weight: float, known: Floats, guess: Floats) -> Floats:
        """The mass H y."""
        beat()
        if chain is not self._chain:
            self._adopt(chain)
        diagonal = self._leaving + weight * chain.holds
        if weight != self._weight:
            self._weight = weight
            self._matrix.choices.diagonal[:, 0] = diagonal - weight
            self._matrix.update(self._picked, 1, weight)

        def apply(y: Floats) -> Floats:
            return np.asarray(diagonal * y - chain.near @ y - (chain.far @ y if chain.far.nnz else 0.0))

        def solve_near(b: Floats) -> Floats:
            return self._solver(self._matrix, b, _REDUCTION)[0]

        residual = known - apply(guess)
        if not chain.far.nnz or not residual.any():
            return np.asarray((guess + solve_near(residual)) * chain.holds)
        linalg = load("scipy.sparse.linalg")
        operator = linalg.LinearOperator(chain.near.shape, lambda b: apply(solve_near(b)), dtype=float)
        b, failed = linalg.gmres(operator, residual, rtol=_REDUCTION, restart=50, maxiter=_MOST_RESTARTS)
        if failed:
            raise RunError("a step of the distribution did not converge; try more time steps")
        return np.asarray((guess + solve_near(b)) * chain.holds)

    def _adopt(self, chain: Chain) -> None:
        self._chain = chain
        self._weight = math.nan
        self._leaving = chain.leaving
        near = chain.near
        size = len(self._leaving)
        rows = near.indptr.astype(np.int64), near.indices.astype(np.uint32), near.data
        self._matrix = Matrix(Choices(*rows, np.zeros((size, 1)), np.zeros((size, 1))), np.arange(size, dtype=np.int32))
        self._picked = np.zeros((size, 2), np.int32)


def at_once(chain: Chain, mass: Floats, dimension: int) -> Floats:
    """What is left after all stops and impulses that take no time."""
    if not mass[~chain.holds].any():
        return mass
    passes = ~chain.holds
    instant = Chain(chain.near * 0.0, (chain.far * passes).tocsr(), chain.lost * passes, chain.holds)
    return _Stepper(dimension)(instant, 1.0, mass, np.zeros(len(mass)))


def _steps(stepper: _Stepper, chains: Iterator[Chain], times: Sequence[float], mass: Floats) -> Iterator[Floats]:
    """The mass at each of the times after the first, with any correction in a second row. Euler makes step one."""
    older = mass
    dt_before = math.inf
    for chain, dt in zip(chains, np.diff(times), strict=True):
        w = dt / dt_before
        weight = (1 + 2 * w) / (1 + w) / dt
        known = ((1 + w) * mass - w**2 / (1 + w) * older) / dt
        older, mass = mass, mass + w * (mass - older)
        mass[0] = stepper(chain, weight, known[0], mass[0])
        if stepper.sharpening:
            mass[1] = stepper(chain, weight, known[1] + stepper.sharpening.source(chain, mass[0]), mass[1])
        dt_before = dt
        yield mass


def _with_room(stepper: _Stepper, mass: Floats) -> Floats:
    return np.array([mass, 0 * mass] if stepper.sharpening else [mass])


def _joined(mass: Floats) -> Floats:
    return corrected(*mass) if len(mass) > 1 else mass[0]


def evolve(chains: Chains, history: History, mass: Floats) -> Iterator[tuple[float, Floats]]:
    """Times and masses, from the `mass` at t = 0 to T. At a date, the later pair is the one after it."""
    clock = history.clock
    dimension = chains.space.mesh.domain.dimension
    stepper = _Stepper(dimension, sharpening_of(chains))
    dates = Dates(chains.space._replace(regimes=history.regimes))
    chains.expected = [(number, min(number, leg[-2])) for leg in history.legs for number in leg]
    mass = _with_room(stepper, mass)
    for leg in history.legs:
        times = [float(clock.time(number)) for number in leg]
        mass = _across_dates(chains, dates, history, leg[0], mass)
        mass = np.array([at_once(chains.at(leg[0], leg[0]), own, dimension) for own in mass])
        yield times[0], _joined(mass)
        each = (chains.at(number, min(number, leg[-2])) for number in leg[1:])
        for t, mass in zip(times[1:], _steps(stepper, each, times, mass), strict=True):  # noqa: B020
            yield t, _joined(mass)
    yield clock.horizon, _joined(_across_dates(chains, dates, history, clock.steps, mass))


def _across_dates(chains: Chains, dates: Dates, history: History, layer: int, mass: Floats) -> Floats:
    """To this layer, which is the one just after them."""
    if not chains.space.problem.dates:
        return mass
    for fates in dates.fates(float(history.clock.time(layer)), history.values[layer]):
        survives = np.column_stack([fate.survives for fate in fates]).ravel()
        leaps = [chains.leaps(regime, layer, fate.targets)[0] for regime, fate in enumerate(fates)]
        mass = chains.transposed(leaps, keeps_diagonal=True) @ (mass * survives).T
        mass = mass.T
    return mass


def evolve_steadily(chains: Chains, times: Sequence[float], mass: Floats) -> Iterator[tuple[float, Floats]]:
    """As `evolve`, under a stationary policy and through these rising times."""
    mesh = chains.space.mesh
    chain = chains.at(0, 0)
    stepper = _Stepper(mesh.domain.dimension, sharpening_of(chains))
    mass = _with_room(stepper, at_once(chain, mass, mesh.domain.dimension))
    yield 0.0, mass[0]
    count = math.ceil(_STEPS_FOR_A_CELL / mesh.relative_h)
    for first, last in pairwise(times):
        layers = first + (last - first) * np.linspace(0, 1, count + 1) ** 2  # the start is the fastest part
        *_, mass = _steps(stepper, iter([chain] * count), layers.tolist(), mass)
        yield last, _joined(mass)
