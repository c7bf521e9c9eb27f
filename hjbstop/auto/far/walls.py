"""The walls of a box that cut off a far field, and how far the formulas let each move out."""

import math
from typing import NamedTuple

import numpy as np

from hjbstop.auto.reach import Reach
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import CONTROL
from hjbstop.geometry.meshes.graded import Focus
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import cut_off_parts
from hjbstop.problem.survey.motion import noisy_axes

_FARTHEST = 1e6  # times the box: formulas are looked at so far out
_SAMPLES = 600
_ROUND_PLACES = np.array([-1.0, 0.0, 1.0])  # where a pole mostly is, and samples would miss it
_QUIET = 1e-4  # of the variance at a wall: where it has fallen to this and rises again, the process goes no farther
_LOGARITHMIC = 1e-6  # of the distance to such a place: the width of its focus
_NEAR = 0.2  # of the distance from which a path sets out
_FADED = 0.05  # of the variance with which a path sets out
_FACTOR = 3.0  # on the distance of a wall from the process, at each move
_MOST_GROWTH = 30  # of any formula at each move; one that grows exponentially would leave the far cells behind


class FarWall(NamedTuple):
    part: int
    axis: int
    end: int  # 0 for the lower, 1 for the upper
    limit: float  # up to which the formulas hold, and the process can go; or infinite
    places: Floats  # (m,), from the wall outward
    sizes: Floats  # (formulas, m): the largest of each, from the process up to there

    @property
    def outward(self) -> int:
        return 2 * self.end - 1

    def next_place(self, now: float, process: Focus) -> float:
        step = (_FACTOR - 1) * max(abs(now - process.at), process.width)
        step = min(step, abs(self.limit - now) * (1 - 1 / _FACTOR**2))
        distances = self.outward * (self.places - now)
        here = self.sizes[:, [max(int(np.searchsorted(distances, 0.0, side="right")) - 1, 0)]]
        is_too_large = ((self.sizes > _MOST_GROWTH * here) & (here > 0)).any(axis=0)
        return now + self.outward * float(distances[is_too_large].min(initial=step))

    def approach(self, problem: Problem) -> tuple[Focus, ...]:
        """A focus that lets it come ever closer to a near limit, with cells in proportion to the distance."""
        gap = abs(self.limit - self.places[0])
        return (Focus(self.limit, _LOGARITHMIC * gap, 0.5),) if 0 < gap < problem.domain.sides[self.axis] else ()


def far_walls(problem: Problem, reach: Reach, centre: Floats, only_infinite: bool) -> list[FarWall]:
    """Those that stand for infinity, and the free edges that the process may cross. `centre` is where it mostly is."""
    parts = set(problem.domain.infinite_parts())
    if not only_infinite:
        felt = set(cut_off_parts(problem)) - set(unfelt_parts(problem, reach))
        parts |= {part for part in felt if not _is_shunned(problem, reach, *side_of(problem, part))}
    return [_surveyed(problem, centre, part, *side_of(problem, part)) for part in sorted(parts)]


def unfelt_parts(problem: Problem, reach: Reach) -> tuple[int, ...]:
    """Free edges that cut off a far field which the probes cannot feel."""
    return tuple(part for part in cut_off_parts(problem) if not _may_be_felt(problem, reach, *side_of(problem, part)))


def side_of(problem: Problem, part: int) -> tuple[int, int]:
    """Its axis, and its end."""
    return int(np.flatnonzero(~problem.domain.periodic)[part // 2]), part % 2


def _may_be_felt(problem: Problem, reach: Reach, axis: int, end: int) -> bool:
    """With no noise and no moves the paths are all there is, and a coarse trial would only feel its own smearing."""
    if any(noisy_axes(problem)) or problem.moves:
        return True
    distances = abs(reach.points[axis, ~reach.has_stopped] - problem.domain.core[end, axis])
    return bool(distances.min() < _NEAR * distances[0] + problem.domain.tolerance[axis])


def _is_shunned(problem: Problem, reach: Reach, axis: int, end: int) -> bool:
    """The controller lets the noise fade toward it, as an investor does toward ruin. Beyond it lies another problem."""
    if not any(entry.node.uses & CONTROL for entry in problem.sigma[axis]):
        return False
    distances = abs(reach.points[axis, ~reach.has_stopped] - problem.domain.core[end, axis])
    variances = reach.variances[axis, ~reach.has_stopped]
    return bool(variances[distances.argmin()] < _FADED * variances[0])


def _surveyed(problem: Problem, centre: Floats, part: int, axis: int, end: int) -> FarWall:
    """Along the line through the centre."""
    box = problem.domain
    wall = (box.lower, box.upper)[end][axis]
    outward = 2 * end - 1
    spread = wall + outward * box.sides[axis] * np.geomspace(1 / _FARTHEST, _FARTHEST, _SAMPLES)
    beyond = np.sort(np.append(spread, _ROUND_PLACES[outward * (_ROUND_PLACES - wall) > 0]))[::outward]
    points = np.tile(centre, (len(beyond) + 2, 1))
    x = np.append(wall, beyond)
    points[1:, axis] = x
    try:
        values, variance = _formulas_at(problem, points, axis)
    except InputError:  # a Python function need not be defined outside the domain
        return FarWall(part, axis, end, float(wall), x, np.zeros((0, len(x))))

    is_sound = np.asarray(np.isfinite(values[:, 1:]).all(axis=0))
    if not is_sound[0]:  # the formulas may hold again beyond their pole, but the process cannot get there
        return FarWall(part, axis, end, float(wall), x, np.zeros((0, len(x))))
    variance = variance[1:]
    is_quiet = (variance < _QUIET * variance[0]) & (variance < np.append(variance[1:], 0.0))
    stops = np.flatnonzero((~is_sound | is_quiet)[1:]) + 1
    limit = outward * math.inf
    if len(stops):
        limit = x[stops[0] if x[stops[0]] in _ROUND_PLACES or is_sound[stops[0]] else stops[0] - 1]
    sizes = np.maximum.accumulate(np.nan_to_num(abs(values)), axis=1)[:, 1:]
    return FarWall(part, axis, end, float(limit), x, sizes)


def _formulas_at(problem: Problem, points: Floats, axis: int) -> tuple[Floats, Floats]:
    """Their values (formulas, m), for a few controls; and the largest variance (m,) along the axis."""
    values = []
    variance = np.zeros(len(points))
    for regime in problem.regimes:
        controls = regime.controls.a_few(4, problem.domain.size)
        shape = len(controls), len(points)
        timed = [(field, 0.0) for field in regime.running_fields]
        timed += [] if regime.is_stationary else [(regime.terminal, regime.horizon)]
        values += [
            abs(np.broadcast_to(field.sampled(t, points, controls, np.nan), shape)).max(axis=0) for field, t in timed
        ]
        noises = [np.broadcast_to(entry.sampled(0.0, points, controls), shape) for entry in regime.sigma[axis]]
        variance = np.maximum(variance, np.square(noises).sum(axis=0).max(axis=0))
    return np.array(values), variance
