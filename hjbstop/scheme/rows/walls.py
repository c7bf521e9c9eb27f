"""What a control may do at the nodes next to a constrained or a free edge.

A free edge takes u to be linear across it, so a noise across it costs nothing there, whatever it costs inside. A
control that buys a drift or an income with such a noise would gain without end. So it must make that noise as small as
it can. That takes options from the controller and never adds one, and keeps the rows as they are.
"""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.expr.tree import CONTROL, variables_of
from hjbstop.problem.edges import of_type
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import Contacts, data_contacts

# What a search charges for a noise across a free edge, in slopes of u. It leaves a control a thousandth of its worth.
FEE = 1e3
_ROUNDING = 1e-6
_JUST_INSIDE = 1e-3  # of a cell: a node on another wall starts its paths a little off its place


def constrained_sides(discretisation: Discretisation, nodes: Ints) -> Floats:
    """Shape (N, m): +1 or -1 where the jump forward or backward along an axis crosses such an edge, and else 0."""
    mesh = discretisation.mesh
    cells = mesh.cell_sides(discretisation.points(nodes))
    sides = np.zeros(cells.T.shape)
    is_constrained = of_type(discretisation.problem.edges, "constrained")
    near = np.flatnonzero(mesh.clearance[nodes] < cells.max(axis=1))
    starts = discretisation.starts[nodes[near]]
    for axis, unit in enumerate(np.eye(len(sides))):
        for side in (1.0, -1.0):
            fraction, part, _ = mesh.domain.first_wall(starts, side * unit * cells[near])
            sides[axis, near[is_constrained[part] & (fraction < 1 - _ROUNDING)]] = side
    return sides


def constrained_contacts(discretisation: Discretisation, nodes: Ints, axis: int, way: int) -> tuple[Floats, Floats]:
    """Where the jump this way along an axis crosses such an edge, and the normal there; or the node, and zeros.

    Both have the shape (N, m).
    """
    mesh = discretisation.mesh
    places = discretisation.points(nodes)
    normals = np.zeros(places.shape)
    near = np.flatnonzero(mesh.clearance[nodes] < mesh.h)
    starts = discretisation.starts[nodes[near]]
    steps = way * np.eye(mesh.domain.dimension)[axis] * mesh.cell_sides(starts)
    fraction, part, normal = mesh.domain.first_wall(starts, steps)
    crosses = of_type(discretisation.problem.edges, "constrained")[part] & (fraction < 1 - _ROUNDING)
    places[near[crosses]] = (starts + fraction[:, None] * steps)[crosses]
    normals[near[crosses]] = normal[crosses]
    return places.T, normals.T


def room_to_free_edges(discretisation: Discretisation, nodes: Ints) -> Floats:
    """Along each tempting axis, the distance to the nearer one, or inf: shape (axes, m)."""
    problem = discretisation.problem
    domain = problem.domain
    is_free = of_type(problem.edges, "free")

    def room(step: Floats) -> Floats:
        fraction, part, _ = domain.first_wall(discretisation.starts[nodes], np.tile(step, (len(nodes), 1)))
        return np.where(is_free[part], fraction * abs(step).max(), np.inf)

    steps = 2 * np.diag(domain.sides)[tempting_axes(problem)]
    return np.reshape([np.minimum(room(step), room(-step)) for step in steps], (-1, len(nodes)))


def cells_to_free_edges(discretisation: Discretisation, nodes: Ints) -> Floats:
    """The same in cells. A longer jump crosses the edge."""
    cells = discretisation.mesh.cell_sides(discretisation.points(nodes)).T[tempting_axes(discretisation.problem)]
    return room_to_free_edges(discretisation, nodes) / cells + _JUST_INSIDE


@once_per_problem
def tempting_axes(problem: Problem) -> list[int]:
    """Those whose noise has a control in it that also does something else, if there is a free edge.

    In a game there is no saying whose noise it is.
    """
    if problem.players.answers or all(edge.type != "free" for edge in problem.edges):
        return []
    others = [*problem.drift, problem.discount, problem.source, *(jump.rate for jump in problem.jumps)]
    others += [problem.reaction.value] if problem.reaction else []
    elsewhere = {k for field in (*others, *problem.move_fields) for k in variables_of(field.node, CONTROL)}
    return [
        axis
        for axis, row in enumerate(problem.sigma)
        if any(variables_of(entry.node, CONTROL) & elsewhere for entry in row)
    ]


def too_noisy(discretisation: Discretisation, nodes: Ints, noise: Floats, tau: Floats | None = None) -> Contacts:
    """Penalties for the rows of listed controls that send more `noise` (A, m) across than the quietest."""
    (rows,) = np.nonzero((noise > noise.min(axis=0) + 1e-12 * noise.max(axis=0)).ravel())
    none = np.zeros(len(rows))
    penalty = np.full(len(rows), len(discretisation.problem.edges))
    points = discretisation.points(nodes[rows % len(nodes)])
    return data_contacts(rows, none + 1, none, points, penalty, none if tau is None else tau[rows])
