"""Coarse solves of a case, on a mesh that is being tried."""

from collections.abc import Mapping

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.geometry.meshes.shape import shaped_cells
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.reach import Feedback, Stopping
from hjbstop.scheme.methods.fit import Fit
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import solve_level
from hjbstop.spec.probes import Probe
from hjbstop.study.deadline import Deadline

_KEPT = np.array([0, 0.2, 0.5, 0.7, 0.9, 0.97])  # of the horizon: the layers from which paths take their controls


class Trials:
    def __init__(self, problem: Problem, probes: Mapping[str, Probe], deadline: Deadline) -> None:
        self.problem = problem
        self.probes = probes
        self._deadline = deadline
        self._problems: dict[object, Problem] = {}
        self._solved: dict[object, tuple[Snapshots, int]] = {}

    def solve(self, fit: Fit, cells: tuple[int, ...] | None = None, steps: int | None = None) -> Snapshots:
        """By default on the first level of the fit."""
        return self._solve(fit, cells, steps)[0]

    def steps(self, fit: Fit, cells: tuple[int, ...] | None = None) -> int:
        """That such a solve takes."""
        return self._solve(fit, cells, None)[1]

    def _solve(self, fit: Fit, cells: tuple[int, ...] | None, steps: int | None) -> tuple[Snapshots, int]:
        key = fit.bounds, fit.shape, fit.is_high_order, fit.decay, cells or first_cells(fit), steps or fit.step_share
        if key not in self._solved:
            if fit.bounds not in self._problems:
                self._problems[fit.bounds] = fit.widened(self.problem)
            problem = self._problems[fit.bounds]
            options = fit.options(problem).with_cells(cells or first_cells(fit), fit.first_n)
            times = [0.0] if problem.is_stationary else (problem.horizon * _KEPT).tolist()
            outcome = solve_level(
                problem,
                options,
                fit.first_n,
                None if problem.is_stationary else steps,
                times=times,
                error_times=None,
                on_progress=lambda _: self._deadline.require_time(),
                with_notes=False,
            )
            self._solved[key] = outcome.snapshots, outcome.updates
        return self._solved[key]

    def readings(self, snapshots: Snapshots) -> Floats:
        return np.array([probe.read(snapshots) for probe in self.probes.values()])


def first_cells(fit: Fit) -> tuple[int, ...]:
    cells = shaped_cells(fit.shape, fit.first_n)
    assert isinstance(cells, tuple)
    return cells


def feedback_of(snapshots: Snapshots) -> Feedback:
    """The controls of the nearest node and layer."""
    mesh = snapshots.mesh

    def feedback(regime: int, t: float, points: Floats) -> Floats:
        own = snapshots.regimes[regime]
        nodes, weights = mesh.scheme_weights(np.ascontiguousarray(points))
        controls = own.controls[own.policy[abs(own.times - t).argmin(), nodes]]
        if is_inner is not None:
            weights = weights + (weights > 0) * is_inner[nodes]  # no control is chosen where there are data
        return np.asarray(controls[np.arange(len(points)), weights.argmax(axis=1)])

    is_inner = mesh.part < 0 if len(mesh.boundary) else None
    return feedback


def stopping_of(snapshots: Snapshots) -> Stopping | None:
    """Likewise. None without an obstacle."""

    def stopping(regime: int, t: float, points: Floats) -> Flags:
        own = snapshots.regimes[regime]
        assert own.stopping is not None
        nodes, weights = snapshots.mesh.scheme_weights(np.ascontiguousarray(points))
        nearest = nodes[np.arange(len(points)), weights.argmax(axis=1)]
        return np.asarray(own.stopping[abs(own.times - t).argmin(), nearest])

    return None if snapshots.stopping is None else stopping
