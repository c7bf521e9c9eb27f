"""A problem on one mesh: all that a method needs except the time step."""

from dataclasses import dataclass

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.forks import cached_property
from hjbstop.expr.tree import CONTROL, SPACE, TIME
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.coefficients import Coefficients
from hjbstop.problem.field import control_of
from hjbstop.problem.layers.boundary import BoundaryTimeline
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.problem import Problem


@dataclass(frozen=True)
class Discretisation:
    problem: Problem
    mesh: Mesh
    controls: Floats  # (A, C)
    slack: float = 1.0  # a factor on all that iterations and searches may leave undone
    leaves_at_once: bool = False  # where no control meets a constraint, an impulse or stopping may

    @cached_property
    def _dirichlet_part(self) -> Ints:
        """Of each node, or -1. Where parts meet, one with Dirichlet data wins."""
        part = self.mesh.part.copy()
        edge = self.mesh.boundary
        if not self.problem.has_dirichlet_edges_only:
            part[edge] = self.mesh.domain.part_among(self.points(edge), self.problem.is_dirichlet)
        return part

    @cached_property
    def unknowns(self) -> Ints:
        """The nodes that have rows."""
        return np.flatnonzero(self._dirichlet_part < 0)

    @cached_property
    def fixed(self) -> Ints:
        """The nodes that hold Dirichlet data."""
        return np.flatnonzero(self._dirichlet_part >= 0)

    @property
    def rows_vary_in_space(self) -> bool:
        """Away from the boundary of a Cartesian mesh."""
        is_graded = isinstance(self.mesh, CartesianMesh) and self.mesh.axes.is_graded
        return is_graded or self.problem.rows_use(SPACE)

    def terminal(self) -> Floats:
        return np.asarray(self.problem.terminal(self.problem.horizon, self.mesh.points, self.controls)[0])

    def lateral_data(self, clock: Clock) -> BoundaryTimeline:
        return BoundaryTimeline(
            self.problem.boundary, self.points(self.fixed), self._dirichlet_part[self.fixed], self.controls, clock
        )

    @cached_property
    def starts(self) -> Floats:
        """Where each node's branches start to look for the boundary: for a node on it, just inside."""
        if self.problem.has_dirichlet_edges_only:
            return self.mesh.points
        starts = self.mesh.points.copy()
        loose = np.setdiff1d(self.mesh.boundary, self.fixed)
        starts[loose] = self.mesh.just_inside(loose)
        return starts

    def points(self, nodes: Ints) -> Floats:
        return self.mesh.points.take(nodes, axis=0)

    def coefficients(self, nodes: Ints, t: float, controls: Floats | None = None) -> Coefficients:
        return self.problem.coefficients(t, self.points(nodes), self.controls if controls is None else controls)

    def describe_row(self, row: int, nodes: Ints, t: float, controls: Floats | None = None) -> str:
        """The (t, x, a) of row a m + i among the rows of m `nodes`."""
        control, node = divmod(row, len(nodes))
        return self.problem.notation.describe(
            t, self.mesh.points[nodes[node]], control_of(self.controls if controls is None else controls, control, node)
        )

    def try_fields(self, clock: Clock) -> None:
        """Evaluate every field on a few nodes and layers, so that a NaN in the last step does not wait for it."""
        problem, mesh = self.problem, self.mesh
        interior = np.flatnonzero(mesh.part < 0)
        points = self.points(interior[:: max(len(interior) * len(self.controls) // 2**10, 1)])
        if ends := problem.moving_ends:
            choices = problem.controls.far_apart(8, problem.domain.size)
            for t in clock.sample() if ends.uses & TIME else [None]:
                ends.require_some(t, self.points(self.unknowns), choices if ends.uses & CONTROL else choices[:1])
        for t in clock.sample(3):
            for field in (*problem.row_fields, problem.source, *problem.obstacle.values()):
                field(t, points, self.controls)
            for part, field in enumerate(problem.boundary):
                field(t, self.points(self.fixed[self._dirichlet_part[self.fixed] == part][:256]), self.controls)
