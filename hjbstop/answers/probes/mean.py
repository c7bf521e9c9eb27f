"""The probe that takes a mean under the distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hjbstop.answers.probes.atoms import gathering_axes
from hjbstop.answers.probes.probe import ErrorKind, Probe, has_resting_free_boundary, worst_of
from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import Node, may_jump
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.solution.mass.means import distribution_of, mean_of, split_atoms
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import as_chosen

_SLIGHT = 1e-3  # of the mass
_SWITCH = 0.3  # of a control's spread: a change so large from one node to the next


@dataclass(frozen=True, eq=False)
class Mean(Probe):
    of: Sequence[Node]  # one for each regime

    @property
    def formulas(self) -> list[Node]:
        return list(self.of)

    def read(self, solution: Snapshots) -> float:
        return mean_of(self.of, solution, self.time)

    def unresolved(self, problem: Problem, solution: Snapshots) -> float:
        return split_atoms(self.of, solution, self.time, gathering_axes(problem))

    def error_kind(self, problem: Problem, solution: Snapshots) -> ErrorKind:
        """The chain stops, intervenes and switches its control at nodes, which u is far less sensitive to."""
        pairs = zip(problem.regimes, solution.regimes, strict=True)
        regimes = [(regime, as_chosen(own, regime)) for regime, own in pairs]
        switches = any(_has_switch(snapshots) for snapshots in solution.regimes)
        is_unaveraged = any(map(may_jump, self.of)) and not isinstance(solution.mesh, Lattice)
        snaps = has_resting_free_boundary(problem) or switches or is_unaveraged
        own = ErrorKind(is_noisy=snaps or problem.can_stop or bool(problem.impulses), snapping_order=int(snaps))
        return worst_of([own, *(_of_upwinding(*pair) for pair in regimes)])


def _visited(snapshots: Snapshots) -> Floats:
    """The mass at each node, in the mean over the layers."""
    return np.asarray(distribution_of(snapshots).mass.mean(axis=0))


def _of_upwinding(problem: Problem, snapshots: Snapshots) -> ErrorKind:
    mesh = snapshots.mesh
    controls = snapshots.controls[snapshots.policy[0]][None]

    def at_nodes(field: Field) -> Floats:
        return np.broadcast_to(field.sampled(0.0, mesh.points, controls), (1, len(mesh.points)))[0]

    variances = np.array([sum(at_nodes(entry) ** 2 for entry in row) for row in problem.sigma])
    is_upwind = abs(np.array(list(map(at_nodes, problem.drift)))) * mesh.cell_sides(mesh.points).T > variances
    mass = _visited(snapshots)
    upwind, smeared = (mass[each.any(axis=0)].sum() > _SLIGHT for each in (is_upwind, is_upwind & (variances > 0)))
    is_sharpened = snapshots.is_high_order and not problem.is_stationary
    return ErrorKind(1 if upwind and not is_sharpened else 2, hides_noise=bool(smeared))


def _has_switch(snapshots: Snapshots) -> bool:
    """Of a control at t = 0, where there is mass."""
    mesh = snapshots.mesh
    controls = snapshots.controls[snapshots.policy[0]].T
    spreads = np.ptp(controls, axis=1)[:, None]
    for unit in np.eye(mesh.domain.dimension) if spreads.any() else ():
        beside = mesh.domain.within_bounds(mesh.points + unit * mesh.cell_sides(mesh.points))
        is_inside = mesh.domain.contains(beside)
        changes = abs(mesh.interpolate(controls, beside[is_inside]) - controls[:, is_inside])
        if _visited(snapshots)[is_inside] @ (changes > _SWITCH * spreads).any(axis=0) > _SLIGHT * mesh.relative_h:
            return True
    return False
