"""Coefficients that are not finite on a wall of a box, and only there: as 2/r is at r = 0, or S log(S) at S = 0."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import SPACE, Node, apply, substituted, variable
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem

_POINTS = 8  # on each wall
_DISTANCES = np.array([0, 1e-6, 1e-4, 1e-2])  # from it, as shares of the box
_VANISHING = 0.5  # from one of those to the next nearer


class _Wall(NamedTuple):
    axis: int
    at: float
    inward: int
    vanishes: bool  # the coefficient goes to 0 there


def off_singular_walls(problem: Problem, mesh: Mesh) -> Problem:
    """On such a wall a coefficient is 0 if it goes to 0; or else it is read in the middle of the node's half cell."""
    if not problem.domain.is_box or problem.has_dirichlet_edges_only:
        return problem
    if not (walls := _singular_walls(problem)):
        return problem

    def mended(field: Field) -> Field:
        node = field.node
        for axis, at, inward, vanishes in walls.get(field.node, ()):
            x = variable(SPACE, axis)
            on_the_wall = np.where(np.arange(mesh.domain.dimension) == axis, at, mesh.domain.core.mean(axis=0))
            inside = at + inward * float(mesh.cell_sides(on_the_wall[None])[0, axis]) / 4
            if vanishes:
                node = apply("where", apply("<" if inward > 0 else ">", x, inside), 0, node)
            else:
                (node,) = substituted([node], {x: apply("max" if inward > 0 else "min", x, inside)})
        return replace(field, node=node)

    return problem.with_coefficients(mended)


@once_per_problem
def _singular_walls(problem: Problem) -> dict[Node, list[_Wall]]:
    found = {}
    for regime in problem.regimes:
        for field in (*regime.row_fields, regime.row_source, *(jump.rate for jump in regime.jumps)):
            if field.node.uses & SPACE and field.node not in found:
                found[field.node] = list(_walls_of(regime, field))
    return {node: walls for node, walls in found.items() if walls}


def _walls_of(problem: Problem, field: Field) -> Iterator[_Wall]:
    box = problem.domain
    sample = box.sample(_POINTS, np.random.default_rng(0))
    controls = problem.controls.a_few(2, box.size)
    t = 0.0 if problem.is_stationary else problem.horizon / 2
    for number, axis in enumerate(np.flatnonzero(~box.periodic).tolist()):
        for part, at, inward in ((2 * number, box.lower[axis], 1), (2 * number + 1, box.upper[axis], -1)):
            if problem.is_dirichlet[part]:
                continue
            points = np.repeat(sample, len(_DISTANCES), axis=0)
            points[:, axis] = at + inward * np.ptp(box.core[:, axis]) * np.tile(_DISTANCES, len(sample))
            values = np.broadcast_to(field.sampled(t, points, controls, np.nan), (len(controls), len(points)))
            lines: Floats = abs(values.reshape(-1, len(_DISTANCES)))
            inside = lines[np.isnan(lines[:, 0]) & ~np.isnan(lines[:, 1:]).any(axis=1), 1:]
            if len(inside):
                goes_to_zero = (lines[:, 1:-1] <= _VANISHING * lines[:, 2:]).all()
                yield _Wall(axis, float(at), inward, bool(goes_to_zero))
