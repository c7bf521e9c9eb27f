"""What a control may do at the nodes next to a constrained or a free edge.

A free edge takes u to be linear across it, so a noise across it costs nothing there, whatever it costs inside. A
control that buys a drift or an income with such a noise would gain without end. So it must make that noise as small as
it can. That takes options from the controller and never adds one, and keeps the rows as they are.
"""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.expr.tree import CONTROL, variables_of
from hjbstop.problem.problem import Problem
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import Contacts, data_contacts

_ROUNDING = 1e-6


def wall_sides(discretisation: Discretisation, spacing: Floats, nodes: Ints, edge_type: str) -> Floats:
    """Shape (N, m): +1 or -1 where the jump forward or backward along an axis crosses such an edge, and else 0."""
    mesh = discretisation.mesh
    sides = np.zeros((len(spacing), len(nodes)))
    has_type = np.array([*(edge.type == edge_type for edge in discretisation.problem.edges), False])
    near = np.flatnonzero(mesh.clearance[nodes] < spacing.max())
    starts = discretisation.starts[nodes[near]]
    for axis, step in enumerate(np.diag(spacing)):
        for side in (1.0, -1.0):
            fraction, part, _ = mesh.domain.first_wall(starts, np.tile(side * step, (len(near), 1)))
            sides[axis, near[has_type[part] & (fraction < 1 - _ROUNDING)]] = side
    return sides


def tempting_axes(problem: Problem) -> list[int]:
    """Those whose noise has a control in it that also does something else, if there is a free edge.

    In a game there is no saying whose noise it is.
    """
    if problem.players.answers or all(edge.type != "free" for edge in problem.edges):
        return []
    others = [*problem.drift, problem.discount, problem.source, *(jump.rate for jump in problem.jumps)]
    elsewhere = {k for field in (*others, *problem.move_fields) for k in variables_of(field.node, CONTROL)}
    return [
        axis
        for axis, row in enumerate(problem.sigma)
        if any(variables_of(entry.node, CONTROL) & elsewhere for entry in row)
    ]


def too_noisy(discretisation: Discretisation, spacing: Floats, nodes: Ints, t: float, controls: Floats) -> Contacts:
    """Penalties for the rows of those listed `controls` (A, C) that send more noise across than the quietest."""
    problem = discretisation.problem
    axes = tempting_axes(problem)
    crosses = wall_sides(discretisation, spacing, nodes, "free")[axes] != 0
    columns = np.flatnonzero(crosses.any(axis=0))
    noise = np.zeros((len(controls), len(columns)))
    if len(columns):
        variances = (discretisation.coefficients(nodes[columns], t, controls).sigma[axes] ** 2).sum(axis=1)
        noise += (variances * crosses[:, None, columns]).sum(axis=0)
    control, column = np.nonzero(noise > noise.min(axis=0) + 1e-12 * noise.max(axis=0))
    none = np.zeros(len(column))
    penalty = np.full(len(column), len(problem.edges))
    rows = control * len(nodes) + columns[column]
    return data_contacts(rows, none + 1, none, discretisation.points(nodes[columns[column]]), penalty, none)
