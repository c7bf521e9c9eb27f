"""Whether each edge suits the process, and whether `exact` meets those without Dirichlet data."""

from collections.abc import Collection

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import blame
from hjbstop.checks.sample import Sample, Worst, figure
from hjbstop.expr.tree import SPACE, Node, variable
from hjbstop.problem.edges import Edge
from hjbstop.problem.field import Field
from hjbstop.problem.survey.crossing import edge_notices, sample_walls
from hjbstop.results.finding import Finding, verdict

_WRONG = 1e-6


def edge_findings(sample: Sample, measured_parts: Collection[int]) -> list[Finding]:
    """A run measures the error of the `measured_parts`, and speaks of it if it matters."""
    problem = sample.problem
    notices = edge_notices(problem, measured_parts)
    findings = [verdict("edges suit the process", False, notice) for _, notice in notices]
    if problem.exact is None or problem.has_dirichlet_edges_only:
        return findings
    walls = sample_walls(problem)
    size = sample.size(problem.exact.node, sample.inside, sample.times[:-1]).value
    worst = Worst(0.0, "")
    for part, edge in enumerate(problem.edges):
        own = (walls.part == part) & (edge.reflects or (edge.type == "free") & walls.is_crossed)
        for t in sample.times[:-1:3] if own.any() and edge.value else ():
            misfit = abs(_misfit(sample, edge, problem.exact.node, t, walls.points[own], walls.normals[own]))
            worst = max(worst, Worst(misfit.max(), problem.notation.describe(t, walls.points[own][misfit.argmax()])))
    detail = f"the largest misfit, in units of u, is {figure(worst)}"
    return [
        *findings,
        verdict(
            "exact meets the edges",
            worst.value <= _WRONG * size,
            detail,
            "the error will stall there",
            worst.value > 1e-3 * size,
        ),
    ]


def _misfit(sample: Sample, edge: Edge, exact: Node, t: float, points: Floats, normals: Floats) -> Floats:
    """Of a reflecting edge's condition, or the curvature across a free edge that cuts off a far field."""
    problem = sample.problem
    length = sample.problem.domain.size

    def at(node: Node) -> Floats:
        return np.broadcast_to(Field(node, (), problem.notation).sampled(t, points, sample.controls), (1, len(points)))[
            0
        ]

    def gradient(node: Node) -> list[Node]:
        with blame("exact"):
            return [problem.scope.differentiate(node, variable(SPACE, k)) for k in range(points.shape[1])]

    if not edge.reflects:
        hessian = [[at(entry) for entry in gradient(slope)] for slope in gradient(exact)]
        return np.asarray(np.einsum("jkm,mj,mk->m", hessian, normals, normals) * (length / 10) ** 2)
    assert edge.value is not None
    direction = np.array([at(entry.node) for entry in edge.direction]) if edge.direction else normals.T
    left = (direction * [at(slope) for slope in gradient(exact)]).sum(axis=0)
    left += at(edge.coefficient.node * exact) if edge.coefficient else 0.0
    return np.asarray((left - at(edge.value.node)) * length / np.linalg.norm(direction, axis=0))
