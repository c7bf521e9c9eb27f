"""Averaging terminal data, and what a date changes, over the cells in which they kink or jump.

Values at the nodes alone do not say where in a cell that happens, which costs an order at a jump and makes the error
erratic at a kink. The average with the node's hat function keeps the first moment too, so what is left of that is of
third order at a jump, and of fourth at a kink. Its weights are positive.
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
_STEPS_OF_A_LINE = -2, -1, 1, 2
_GOLDEN = 0.618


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

    averaging = Averaging(may_jump(problem.terminal.node), 0.5, _MOST_VALUES)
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
    """The same at these `nodes`, along the axes that `moves` (N,) picks. Of many, the two that bend most are enough."""
    domain = lattice.domain
    axes = np.flatnonzero(moves)
    if not len(axes):
        return values.copy()
    averaged = min(len(axes), 2)

    def around(nodes: Ints, offsets: Floats) -> Floats:
        """From (N, m, k) to (m, k). Each coordinate is kept in one piece, as a formula reads it."""
        offsets += lattice.points[nodes].T[..., None]
        points = domain.within_bounds(offsets.reshape(domain.dimension, -1).T)
        return function(nodes.repeat(offsets.shape[2]), points).reshape(offsets.shape[1:])

    bends = np.zeros((len(axes), len(nodes)))
    for span in slices(len(nodes), 2**13):
        # With two axes the step is longer, so as to see what only clips a corner of the cell.
        steps = averaged * averaging.stride * lattice.cell_sides(lattice.points[nodes[span]])
        for own, axis in zip(bends, axes, strict=True):
            offsets = np.zeros((domain.dimension, len(steps), len(_STEPS_OF_A_LINE)))
            offsets[axis] = np.outer(steps[:, axis], _STEPS_OF_A_LINE)
            own[span] = _roughness(np.insert(around(nodes[span], offsets).T, 2, values[nodes[span]], axis=0))
    is_rough = bends.any(axis=0)
    nodes = nodes[is_rough]
    chosen = np.sort(axes[(-bends[:, is_rough]).argsort(axis=0)[:averaged]], axis=0)

    result = values.copy()
    # A jump's place must be found to a share of a cell that falls with h.
    wanted = max(16 * max(lattice.axes.shape), _FEWEST_FOR_A_JUMP) if averaging.may_jump else 0
    count = max(min(wanted, averaging.most_values // max(len(nodes), 1)), _FEWEST_POINTS)
    shares = _even_points(count | 1, averaged).T
    for span in slices(len(nodes), max(2**15 // count, 1)):
        points = lattice.points[nodes[span]]
        each = np.arange(len(points))
        arms = lattice.axes.arms(lattice.axes.position(lattice.sites[nodes[span]]))
        offsets = np.zeros((domain.dimension, len(points), shares.shape[1]))
        weights = np.ones(offsets.shape[1:])
        for own, axis in zip(shares, chosen[:, span], strict=True):
            ahead, behind = (arm[each, axis, None] for arm in arms)
            unit = np.eye(domain.dimension)[axis]
            fits = domain.contains(points + ahead * unit) & domain.contains(points - behind * unit)
            reach = np.where(own > 0, ahead, behind)
            offsets[axis, each] = own * reach * fits[:, None]
            weights *= _balanced(own * reach, reach)
        means = np.average(around(nodes[span], offsets), axis=1, weights=weights)
        result[nodes[span]] = np.where(np.isfinite(means), means, values[nodes[span]])
    return result


def _balanced(offsets: Floats, masses: Floats) -> Floats:
    """The `masses` (m, k), tilted so that a straight line keeps its value, as it does at the other nodes."""
    middle = np.average(offsets, axis=1, weights=masses, keepdims=True)
    variance = np.average((offsets - middle) ** 2, axis=1, weights=masses, keepdims=True)
    return np.asarray(masses * (1 - middle * (offsets - middle) / variance).clip(min=0))


def _roughness(line: Floats) -> Floats:
    """The largest third difference of five values (5, m); or 0 if they are smooth, as a far larger second shows."""
    second = np.diff(line, 2, axis=0)
    third = abs(np.diff(second, axis=0)).max(axis=0)
    return np.where(third > 0.2 * abs(second).max(axis=0) + 1e-12 * abs(line).max(axis=0), third, 0.0)


def _even_points(count: int, dimension: int) -> Floats:
    """An odd number of points of a rank-one lattice in [-1, 1] or its square, symmetric and spread as the hat."""
    steps = [1, next(z for z in range(round(_GOLDEN * count), count) if np.gcd(z, count) == 1)][:dimension]
    even = 2 * ((np.outer(np.arange(count), steps) + count // 2) % count - count // 2) / count
    return np.asarray(np.sign(even) * (1 - np.sqrt(1 - abs(even))))
