"""Averaging terminal data, and u before a date, over the cells in which they kink or jump.

Values at the nodes alone do not say where in a cell that happens, which costs an order at a jump and makes the error
erratic at a kink. The plain average of a cell mends a kink. A jump needs the hat function's, which keeps the first
moment too. Both have positive weights.
"""

from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.expr.tree import is_smooth, may_jump
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.scheme.rows.discretisation import Discretisation

FEWEST_POINTS = 64  # of an average
_MOST_VALUES = 2**23


def smoothed_terminal(discretisation: Discretisation, values: Floats) -> Floats:
    """`values` are the terminal data at the nodes."""
    problem, lattice = discretisation.problem, discretisation.mesh
    assert isinstance(lattice, Lattice)
    if is_smooth(problem.terminal.node):
        return values

    def terminal(nodes: Ints, points: Floats) -> Floats:
        found = problem.terminal.sampled(problem.horizon, points, discretisation.controls, np.nan)
        return np.broadcast_to(found, (1, len(points)))[0]

    jumps = may_jump(problem.terminal.node)
    return smoothed(lattice, discretisation.unknowns, values, terminal, jumps, 0.5 if jumps else 0.25, _MOST_VALUES)


def smoothed(
    lattice: Lattice,
    nodes: Ints,
    values: Floats,
    function: Callable[[Ints, Floats], Floats],
    jumps: bool,
    stride: float,
    most_values: int,
    fewest_points: int = FEWEST_POINTS,
) -> Floats:
    """`values` are those of function(nodes, points near them). Roughness is judged at this `stride`, in cells."""
    domain = lattice.domain
    half_width = lattice.axes.spacing * (1.0 if jumps else 0.5)

    def around(nodes: Ints, offsets: Floats) -> Floats:
        points = lattice.points[nodes, None] + offsets
        flat = domain.within_bounds(points.reshape(-1, domain.dimension))
        return function(nodes.repeat(points.shape[1]), flat).reshape(points.shape[:-1])

    rough = np.zeros(len(nodes), bool)
    for span in slices(len(nodes), 2**14):
        for step in np.diag(domain.dimension * stride * lattice.axes.spacing):  # to see what only clips a corner
            line = around(nodes[span], np.outer([-2, -1, 1, 2], step))
            rough[span] |= _is_rough(np.insert(line.T, 2, values[nodes[span]], axis=0))
    nodes = nodes[rough]
    result = values.copy()
    # A jump's place must be found to a share of a cell that falls with h.
    count = max(min(16 * max(lattice.axes.shape) if jumps else 0, most_values // max(len(nodes), 1)), fewest_points)
    offsets = _even_points(count | 1, domain.dimension, hat=jumps)
    for span in slices(len(nodes), 2**16 // count):
        points = lattice.points[nodes[span]]
        fits = [domain.contains(points + step) & domain.contains(points - step) for step in np.diag(half_width)]
        means = around(nodes[span], offsets * (np.column_stack(fits) * half_width)[:, None]).mean(axis=1)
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
    for share in {1: (), 2: (0.618034,), 3: (0.754878, 0.569840)}[dimension]:
        steps.append(next(z for z in range(round(share * count), count) if np.gcd(z, count) == 1))
    even = 2 * ((np.outer(np.arange(count), steps) + count // 2) % count - count // 2) / count
    return np.asarray(np.sign(even) * (1 - np.sqrt(1 - abs(even))) if hat else even)
