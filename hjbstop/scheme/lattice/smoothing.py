"""Averaging terminal data, and what a date changes, over the cells in which they kink or jump.

Values at the nodes alone do not say where in a cell that happens, which costs an order at a jump and makes the error
erratic at a kink. The plain average of a cell mends a kink. A jump needs the hat function's, which keeps the first
moment too. Both have positive weights.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.expr.tree import SPACE, is_smooth, may_jump, variables_of
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.survey.motion import moving_axes
from hjbstop.scheme.rows.discretisation import Discretisation

_FEWEST_POINTS = 64  # of an average
_FEWEST_FOR_A_JUMP = 2048  # so coarse meshes all have the same, and their difference is no noise of counting
_MOST_VALUES = 2**23
_STEPS_OF_A_LINE = np.array([[-2], [-1], [1], [2]])


class Averaging(NamedTuple):
    may_jump: bool
    stride: float  # in cells, at which roughness is judged
    most_values: int  # of the function, for all averages


def smoothed_terminal(discretisation: Discretisation, values: Floats) -> Floats:
    """`values` are the terminal data at the nodes."""
    problem = discretisation.problem
    if is_smooth(problem.terminal.node):
        return values

    def terminal(nodes: Ints, points: Floats) -> Floats:
        found = problem.terminal.sampled(problem.horizon, points, discretisation.controls, np.nan)
        return np.broadcast_to(found, (1, len(points)))[0]

    jumps = may_jump(problem.terminal.node)
    averaging = Averaging(jumps, 0.5 if jumps else 0.25, _MOST_VALUES)
    lattice = discretisation.mesh
    assert isinstance(lattice, Lattice)
    if not lattice.is_whole:
        return smoothed(discretisation, values, terminal, averaging)
    # Along an axis that the data do not use, one site stands for all.
    shape = lattice.axes.shape
    used = variables_of(problem.terminal.node, SPACE)
    some = tuple(slice(None) if k in used else slice(count // 2, count // 2 + 1) for k, count in enumerate(shape))
    nodes = np.intersect1d(lattice.sites.reshape(shape)[some], discretisation.unknowns, assume_unique=True)
    moves = moving_axes(problem) & np.isin(range(len(shape)), list(used))
    means = smoothed_along(moves, lattice, nodes, values, terminal, averaging)
    result = np.broadcast_to(means.reshape(shape)[some], shape).flatten()
    result[discretisation.fixed] = values[discretisation.fixed]
    return result


def smoothed(
    discretisation: Discretisation, values: Floats, function: Callable[[Ints, Floats], Floats], averaging: Averaging
) -> Floats:
    """`values` are those of function(nodes, points near them). An axis with no noise and no drift is left alone."""
    lattice = discretisation.mesh
    assert isinstance(lattice, Lattice)
    moves = moving_axes(discretisation.problem)
    return smoothed_along(moves, lattice, discretisation.unknowns, values, function, averaging)


def smoothed_along(
    moves: Flags,
    lattice: Lattice,
    nodes: Ints,
    values: Floats,
    function: Callable[[Ints, Floats], Floats],
    averaging: Averaging,
) -> Floats:
    """The same at these `nodes`, along the axes that `moves` (N,) picks."""
    domain = lattice.domain
    jumps = averaging.may_jump
    directions = np.eye(domain.dimension)[moves]

    def around(nodes: Ints, offsets: Floats) -> Floats:
        points = lattice.points[nodes, None] + offsets
        flat = domain.within_bounds(points.reshape(-1, domain.dimension))
        return function(nodes.repeat(points.shape[1]), flat).reshape(points.shape[:-1])

    rough = np.zeros(len(nodes), bool)
    for span in slices(len(nodes), 2**14):
        # The more dimensions, the longer the step, so as to see what only clips a corner of the cell.
        steps = len(directions) * averaging.stride * lattice.cell_sides(lattice.points[nodes[span]])
        for direction in directions:
            line = around(nodes[span], _STEPS_OF_A_LINE * (steps * direction)[:, None])
            rough[span] |= _is_rough(np.insert(line.T, 2, values[nodes[span]], axis=0))
    nodes = nodes[rough]
    result = values.copy()
    # A jump's place must be found to a share of a cell that falls with h.
    wanted = max(16 * max(lattice.axes.shape), _FEWEST_FOR_A_JUMP) if jumps else 0
    count = max(min(wanted, averaging.most_values // max(len(nodes), 1)), _FEWEST_POINTS)
    shares = _even_points(count | 1, len(directions), hat=jumps) @ directions if len(nodes) else directions
    for span in slices(len(nodes), 2**16 // count):
        points = lattice.points[nodes[span]]
        ahead, behind = (
            arm * (1.0 if jumps else 0.5)
            for arm in lattice.axes.arms(lattice.axes.position(lattice.sites[nodes[span]]))
        )
        axes = np.eye(domain.dimension)
        fits = np.column_stack(
            [domain.contains(points + ahead * e) & domain.contains(points - behind * e) for e in axes]
        )
        reach = np.where(shares > 0, ahead[:, None], behind[:, None])
        weights = np.prod(reach / behind[:, None], axis=2)  # the wider side of a node has more of its mass
        means = np.average(around(nodes[span], shares * reach * fits[:, None]), axis=1, weights=weights)
        result[nodes[span]] = np.where(np.isfinite(means), means, values[nodes[span]])
    return result


def _is_rough(line: Floats) -> Flags:
    """On five values (5, m) of a smooth function, third differences are far smaller than second ones."""
    second = np.diff(line, 2, axis=0)
    return np.asarray(
        abs(np.diff(second, axis=0)).max(axis=0) > 0.2 * abs(second).max(axis=0) + 1e-12 * abs(line).max(axis=0)
    )


def _even_points(count: int, dimension: int, hat: bool) -> Floats:
    """An odd number of points of a rank-one lattice in [-1, 1]^N, symmetric about 0; spread as the hat if `hat`."""
    steps = [1]
    golden = np.roots([1, *[0] * (dimension - 2), -1, -1]).real.max()  # the root of x^N = x + 1
    for share in golden ** -np.arange(1.0, dimension):
        steps.append(next(z for z in range(round(share * count), count) if np.gcd(z, count) == 1))
    even = 2 * ((np.outer(np.arange(count), steps) + count // 2) % count - count // 2) / count
    return np.asarray(np.sign(even) * (1 - np.sqrt(1 - abs(even))) if hat else even)
