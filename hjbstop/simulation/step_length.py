"""How long each path's next step is."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.simulation.guide import Guide
from hjbstop.simulation.paths import Paths
from hjbstop.simulation.walls import Walls

_STEPS = 200  # at least, to the horizon
_STRIDE = 0.04  # of the domain's sides, for one deviation of the noise; the drift gets a quarter
_MARGIN = 3  # deviations of a step that fit between a path and a Dirichlet part
_NEAREST = 2e-4  # of the domain's sides: steps are no shorter, so an exit this shallow can be missed
_DECAY = 0.02  # of the weight in one step
_BEND = 0.07  # of the drift's change with x, times a step
_LAYER = 0.02  # of the time to cross a boundary layer
_MOST_SHORTENING = 16  # by those two, either of which can be zero, as for a control that switches
_NEAR_IMPULSES = 6  # times shorter strides: each impulse that comes late is a loss


class StepLength:
    """Steps shrink next to Dirichlet data and sharp obstacles, so that no exit between two of them goes unseen."""

    def __init__(self, guide: Guide, walls: Walls, until: float | None) -> None:
        self._horizon = guide.problem.horizon if until is None else until
        self._is_for_a_mean = until is not None
        self._guide = guide
        self._walls = walls
        self._problem = guide.problem
        self._breaks = np.append(time_breaks(self._problem), np.inf)
        self.stiffness = np.inf  # the drift's change with x under the control, in the median of the last step

    def __call__(self, paths: Paths, noise: Floats, drift: Floats, discount: Floats) -> Floats:
        """Shape (m,), for the sizes of the noise and the drift along each axis (N, m)."""
        to_walls = self._walls.room(paths.x).T
        stride = self._stride(paths, to_walls)
        longest = [((stride / noise) ** 2).min(axis=0), (stride / 4 / abs(drift)).min(axis=0), _DECAY / abs(discount)]
        dt = np.minimum(np.min(longest, axis=0), min(self._horizon / _STEPS, 1e30))

        # By a mirror, a drift makes a layer that a path crosses in the time (noise / drift)^2.
        crossing = np.fmin.reduce(np.where(self._walls.is_by_a_mirror(to_walls), noise / drift, np.inf) ** 2)
        dt = np.clip(np.fmin(_BEND / self.stiffness, _LAYER * crossing), dt / _MOST_SHORTENING, dt)
        next_break = self._breaks[np.searchsorted(self._breaks, paths.t, "right")]
        return np.asarray(np.minimum(dt, next_break - paths.t))

    def _stride(self, paths: Paths, to_walls: Floats) -> Floats:
        problem = self._problem
        sides = self._problem.domain.sides[:, None]
        widest = _STRIDE * sides
        if problem.impulses:  # with a finite horizon their region moves, so it may be anywhere
            free = self._guide.room_to_intervene(paths.x) / _MARGIN if problem.is_stationary else 0.0
            widest = np.clip(free, widest / _NEAR_IMPULSES, widest)
        room = np.minimum(to_walls, self._guide.room_to_stop(paths.x))
        if self._is_for_a_mean and (problem.obstacle or problem.impulses):
            room = np.minimum(room, self._guide.room_to_halt(paths.t, paths.x))
        return np.asarray(np.clip(room / _MARGIN, _NEAREST * sides, widest))
