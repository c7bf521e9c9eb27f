"""The distribution that a spec asks for: from its start, through time or to the long run."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.answers.stationary import require_stationary, without_false_traps
from hjbstop.base.arrays import Floats, all_combinations
from hjbstop.base.errors import InputError
from hjbstop.geometry.meshes.integrals import nodal_integrals
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.field import Field
from hjbstop.problem.layers.clock import SAME_TIME
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.problem.survey.motion import moving_axes, noisy_axes
from hjbstop.scheme.forward.chain import Chains
from hjbstop.scheme.forward.evolution import evolve, evolve_steadily
from hjbstop.scheme.forward.history import History
from hjbstop.scheme.forward.long_run import long_run, steady_correction
from hjbstop.scheme.forward.sharpening import corrected, sharpening_of
from hjbstop.scheme.methods.options import Options
from hjbstop.solution.snapshots import Distribution

_ACROSS_A_CELL = (np.arange(8)[:, None] - 3.5) / 8
_SAMPLES = 4096  # of a density, to find where it is
_BULK = 0.1, 0.5, 0.9  # quantiles


class Initial(NamedTuple):
    """A `start`, a density for each regime that has one, or masses; or none, for the stationary distribution."""

    start: Start | None = None
    densities: Sequence[Field | None] = ()
    masses: tuple[Floats, Floats] | None = None  # at points (m, N), in each regime: shape (regimes, m)
    is_found_later: bool = False  # those of a stationary equilibrium, on each level

    @property
    def is_stationary(self) -> bool:
        return self.start is None and not (self.densities or self.masses or self.is_found_later)

    def starts(self, problem: Problem) -> list[Start]:
        points = problem.domain.sample(_SAMPLES, np.random.default_rng(0))
        found = [self.start] if self.start else []
        for regime, field in enumerate(self.densities):
            if field and (weights := density_of(field, points)).any():
                found += [Start(point, regime) for point in bulk_of(points, weights)]
        return found


def bulk_of(points: Floats, weights: Floats) -> Floats:
    """A few of the points (m, N), which span most of the weight along each axis. The first is a median."""
    chosen = []
    for x in points.T:
        order = x.argsort()
        chosen += order[np.searchsorted(weights[order].cumsum(), np.multiply(_BULK, weights.sum()))[[1, 0, 2]]].tolist()
    if points.shape[1] > 1:  # a point that is typical along one axis may be far out along another
        middle = points[chosen[::3], range(points.shape[1])]
        return np.array([np.where(np.arange(len(middle)) == k // 3, points[at], middle) for k, at in enumerate(chosen)])
    return points[chosen]


def distributions(
    initial: Initial, history: History, options: Options, n: int, times: Sequence[float], begins_a_march: bool
) -> list[Distribution]:
    """One for each regime, at the rising `times`. With an infinite horizon, the last may be infinite."""
    problem = history.regimes[0].problem
    # A long run has atoms and infinite peaks. Its error of first order extrapolates better than what sharpening leaves.
    chains = Chains(history, options, n, may_sharpen=not problem.is_stationary or begins_a_march)
    if initial.is_stationary:
        times = [math.inf]
        masses = [require_stationary(chains, chain := without_false_traps(chains))]
        if (sharpening := sharpening_of(chains)) and (source := sharpening.source(chain, masses[0])).any():
            masses = [corrected(masses[0], steady_correction(chain, masses[0], source, problem.domain.dimension))]
    elif problem.is_stationary:
        start = _initial_mass(initial, problem, chains.space.mesh)
        masses = [mass for _, mass in evolve_steadily(chains, [t for t in times if t < math.inf], start)]
        if times[-1] == math.inf:
            masses.append(long_run(without_false_traps(chains), start, problem.domain.dimension).mass)
    else:
        masses = _at_times(evolve(chains, history, _initial_mass(initial, problem, chains.space.mesh)), times)
    mass = np.array(list(map(_without_negatives, masses))).reshape(len(times), -1, len(problem.regimes))
    return [Distribution(np.array(times), own.copy(), moving_axes(problem)) for own in np.moveaxis(mass, 2, 0)]


def _at_times(layers: Iterator[tuple[float, Floats]], times: Sequence[float]) -> list[Floats]:
    """Linear between two layers. Of several at one time, the last counts."""
    slack = SAME_TIME * times[-1]
    found: list[Floats] = []
    t_before, before = next(layers)
    for t, mass in layers:
        for wanted in times[len(found) :]:
            if wanted < t - slack:
                found.append(before + max(wanted - t_before, 0) / (t - t_before) * (mass - before))
        t_before, before = t, mass
        if len(found) == len(times):
            break
    return found + [before] * (len(times) - len(found))


def _without_negatives(mass: Floats) -> Floats:
    """BDF2 and cross differences can undershoot by a little. The total stays what it was."""
    positive = mass.clip(min=0)
    return np.asarray(positive * max(mass.sum(), 0.0) / (positive.sum() or 1.0))


def _initial_mass(initial: Initial, problem: Problem, mesh: Mesh) -> Floats:
    mass = np.zeros((len(mesh.points), len(problem.regimes)))
    if initial.start:
        mass[:, initial.start.regime] = _around(initial.start.point, problem, mesh)
    if initial.masses:
        nodes, weights = mesh.scheme_weights(mesh.domain.within_bounds(initial.masses[0]))
        for regime, own in enumerate(initial.masses[1]):
            mass[:, regime] = np.bincount(nodes.ravel(), (weights * own[:, None]).ravel(), len(mass))
    for regime, field in enumerate(initial.densities):
        if field:
            mass[:, regime] = nodal_integrals(mesh, lambda points, field=field: density_of(field, points))  # type: ignore[misc]
    if not mass.sum() > 0:
        raise InputError("is zero wherever it was read; give a `start`, or finer levels", ("distribution", "density"))
    return np.asarray(mass.ravel() / mass.sum())


def _around(point: Floats, problem: Problem, mesh: Mesh) -> Floats:
    """Spread over one cell along each axis with noise. That adds the variance h^2 / 4 wherever the nodes fall."""
    steps = mesh.cell_sides(point[None])[0] * noisy_axes(problem)
    has_room = [mesh.domain.contains(np.array([point - step, point + step])).all() for step in np.diag(steps)]
    points = point + steps * has_room * all_combinations([_ACROSS_A_CELL] * len(point))
    nodes, weights = mesh.scheme_weights(mesh.domain.within_bounds(points))
    return np.bincount(nodes.ravel(), weights.ravel(), len(mesh.points)).astype(float)


def density_of(field: Field, points: Floats) -> Floats:
    values = field(0.0, points, np.zeros((1, len(field.notation.controls))))[0]
    if (values < 0).any():
        raise InputError(f"is negative at {field.notation.describe(None, points[values.argmin()])}", field.key)
    return np.asarray(values)
