"""How fast a problem's solution spreads, moves and changes, judged from a seeded sample of points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.forks import cached_property
from hjbstop.expr.separate import separate
from hjbstop.expr.tree import SPACE, TIME, ZERO
from hjbstop.problem.controls.control_set import evenly_chosen
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem

_TIMES = 1024
_CONTROLS = 64
_PULSE = 1 / 20  # of the horizon: so short a time between two breaks has steps enough of its own
_TURNING_POINTS = 16
_TURNS_IN_A_DECAY = 4  # radians for each factor of e; a motion that dies out sooner makes u swing only once


def scales_of(problem: Problem, controls: Floats, breaks: Sequence[float] = ()) -> "Scales":
    """For a level with these controls. A jump or a turn at one of the `breaks` is no swing: a layer is there."""
    return _scales(problem, evenly_chosen(controls, _CONTROLS), breaks)


@once_per_problem
def _scales(problem: Problem, controls: Floats, breaks: Sequence[float]) -> "Scales":
    return Scales(problem, controls, breaks)


class Scales:
    def __init__(self, problem: Problem, controls: Floats, breaks: Sequence[float]) -> None:
        self._problem = problem
        self._controls = controls
        self._breaks = breaks
        count = max(min(2048, 2**15 // len(self._controls)), 512)
        self._points = problem.domain.sample(count if problem.rows_use(SPACE) else 8, np.random.default_rng(0))

    @cached_property
    def _squares(self) -> Floats:
        """sigma_k . sigma_k and drift_k^2 for each axis k, and discount^2 with the rates.

        At three times: shape (3, 2 N + 1, A, m).
        """
        problem = self._problem
        groups = [*problem.sigma, *([field] for field in problem.drift)]
        groups.append([problem.discount, *(jump.rate for jump in problem.jumps)])
        times = (problem.horizon * np.array([0, 0.5, 0.9]) if problem.rows_use(TIME) else np.zeros(1))[:, None, None]
        squares = np.zeros((len(times), len(groups), len(self._controls), len(self._points)))
        with np.errstate(over="ignore"):
            for k, group in enumerate(groups):
                for field in group:
                    squares[:, k] += field.sampled(times, self._points, self._controls) ** 2
        return np.minimum(squares, 1e300)

    def sizes(self, where_rough: bool = False) -> Floats:
        """Of sigma, the drift and the discount: the largest over controls and times, and the root mean square over
        the domain, or over the places where the data bend."""
        weights = self._roughness if where_rough else None
        return np.sqrt(np.average(self._norms, axis=2, weights=weights).max(axis=0))

    @cached_property
    def _norms(self) -> Floats:
        """Their squares, at the control that makes each largest: shape (times, 3, m)."""
        dimension = self._problem.domain.dimension
        return np.asarray(np.add.reduceat(self._squares, [0, dimension, 2 * dimension], axis=1).max(axis=2))

    @cached_property
    def _roughness(self) -> Floats:
        return roughness(self._problem, self._points, self._controls)

    @cached_property
    def sigma(self) -> Floats:
        """Shape (N, p, A, m), with each point at its own time."""
        problem = self._problem
        shape = (len(self._controls), len(self._points))
        t = np.linspace(0, problem.horizon, shape[1], endpoint=False) if problem.rows_use(TIME) else 0.0
        return np.array(
            [
                [np.broadcast_to(entry.sampled(t, self._points, self._controls), shape) for entry in row]
                for row in problem.sigma
            ]
        )

    @property
    def noise_by_axis(self) -> Floats:
        """The root mean square of each row of sigma: shape (N,)."""
        return np.sqrt(self._squares[:, : self._problem.domain.dimension].mean(axis=(0, 2, 3)))

    def upwind_share(self, cells: Floats) -> float:
        """Of the domain: where, with cells of these sides (N,), the fastest drift outweighs the strongest noise."""
        diffusion, drift = np.split(self._squares[:, :-1].max(axis=2), 2, axis=1)
        return float((np.sqrt(drift) * cells[:, None] > diffusion).any(axis=(0, 1)).mean())

    def fastest_jumps(self, spacing: float) -> float:
        """About the largest rate of jumps on a lattice: sum of sigma_k^2 / h^2 or |drift_k| / h."""
        diffusion, drift = np.split(self._squares[:, :-1], 2, axis=1)
        return float(np.maximum(diffusion / spacing**2, np.sqrt(drift) / spacing).sum(axis=1).max())

    @cached_property
    def shortest_swing(self) -> float:
        """The least time from a rise of any coefficient or datum to its next fall, or back; or for half a turn of the
        state, which makes u do the same. It is inf if over T / 4."""
        problem = self._problem
        fields = problem.running_fields
        # Where time can be taken out of a formula, its factors are far cheaper to follow.
        parts = {node: field for field in fields for node in separate(field.node) or [field.node] if node.uses & TIME}
        swing = min((self._swing(replace(field, node=node)) for node, field in parts.items()), default=np.inf)
        swing = swing if problem.is_stationary else min(swing, self.half_turn)
        return swing if swing < problem.horizon / 4 else np.inf

    @cached_property
    def half_turn(self) -> float:
        """The time in which the drift takes the state half way round a centre, or a periodic axis; if that goes on."""
        problem = self._problem
        domain = problem.domain
        if not (domain.dimension > 1 or domain.periodic.any()):
            return np.inf
        points = self._points[:_TURNING_POINTS]
        shape = len(self._controls), len(points)

        def drift(at: Floats) -> Floats:
            return np.stack([np.broadcast_to(f.sampled(0.0, at, self._controls), shape) for f in problem.drift], -1)

        here = drift(points)
        nudges = np.diag(1e-6 * domain.sides)
        roots = np.linalg.eigvals(np.stack([(drift(points + step) - here) / step.max() for step in nudges], -1))
        waves = 2 * np.pi / domain.sides * domain.periodic
        turning = np.concatenate([abs(roots.imag), abs(here) * waves], axis=2)
        spreading = np.broadcast_to((self.noise_by_axis * waves) ** 2 / 2, here.shape)
        goes_on = turning > _TURNS_IN_A_DECAY * np.concatenate([-roots.real, spreading], axis=2)
        rate = np.median((turning * goes_on).max(axis=(0, 2)))
        return float(np.pi / rate) if rate else np.inf

    def _swing(self, field: Field) -> float:
        # Uneven times, so that no frequency hides between them.
        times = (
            self._problem.horizon * (np.arange(_TIMES) + np.random.default_rng(0).uniform(0.2, 0.8, _TIMES)) / _TIMES
        )
        values = field.sampled(times[:, None, None], self._points[:4], self._controls[:: len(self._controls) // 3 + 1])
        series = values.reshape(_TIMES, -1).T
        floor = max(1e-2 * np.ptp(series, axis=1).max(), 1e-9 * abs(series).max())
        shortest = np.inf
        legs = np.searchsorted(self._breaks, times)
        is_pulse = np.diff([0, *self._breaks, self._problem.horizon])[legs] < _PULSE * self._problem.horizon
        is_broken = (np.diff(legs) > 0) | is_pulse[1:]
        for changes in np.diff(series) * ~is_broken:
            moving = np.flatnonzero(changes)
            run = np.cumsum(np.diff(np.sign(changes[moving]), prepend=0) != 0) - 1
            heights = np.bincount(run, abs(changes[moving]))
            middles = np.bincount(run, abs(changes[moving]) * times[moving]) / heights
            middles = middles[heights > floor]
            is_in_one_leg = np.diff(np.searchsorted(self._breaks, middles)) == 0
            shortest = min(shortest, np.diff(middles).min(initial=np.inf, where=is_in_one_leg))
        return float(shortest)


def roughness(problem: Problem, points: Floats, controls: Floats, h: float = 0.0) -> Floats:
    """Weights (m,) for where the solution will bend: the second differences of the terminal data and the obstacles.

    They are equal if these are flat, or if there is a source.
    """
    domain = problem.domain
    weights = np.zeros(len(points))
    for step in np.diag(np.maximum(domain.sides / 64, h)) if problem.source.node is ZERO else ():
        inside = domain.contains(points + step) & domain.contains(points - step)
        three = domain.within_bounds(np.vstack([points[inside] + k * step for k in (-1, 0, 1)]))
        for field in (problem.terminal, *problem.obstacle.values()) if inside.any() else ():
            values = np.broadcast_to(
                field.sampled(0.0 if problem.is_stationary else problem.horizon, three, controls), (1, len(three))
            ).reshape(3, -1)
            bend = abs(values[0] - 2 * values[1] + values[2])
            weights[inside] += bend * (bend > 1e-9 * abs(values).max())
    return weights / weights.max() if weights.any() else np.ones(len(points))
