"""Averaging terminal data over the cells in which they kink or jump.

Values at the nodes alone do not say where in a cell that happens, which costs an order at a jump and makes the error
erratic at a kink. The plain average of a cell mends a kink. A jump needs the hat function's, which keeps the first
moment too. Both have positive weights.
"""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, slices
from hjbstop.expr.tree import is_smooth, may_jump
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.scheme.rows.discretisation import Discretisation

_MOST_VALUES = 2**23


def smoothed_terminal(discretisation: Discretisation, lattice: Lattice, values: Floats) -> Floats:
    """`values` are the terminal data at the nodes."""
    problem, domain = discretisation.problem, lattice.domain
    if is_smooth(problem.terminal.node):
        return values
    jumps, nodes = may_jump(problem.terminal.node), discretisation.unknowns
    half_width = lattice.axes.spacing * (1.0 if jumps else 0.5)

    def terminal(points: Floats) -> Floats:
        flat = domain.within_bounds(points.reshape(-1, domain.dimension))
        found = problem.terminal.sampled(problem.horizon, flat, discretisation.controls, np.nan)
        return np.broadcast_to(found, (1, len(flat))).reshape(points.shape[:-1])

    rough = np.zeros(len(nodes), bool)
    for span in slices(len(nodes), 2**14):
        points = lattice.points[nodes[span]]
        for step in np.diag(domain.dimension * half_width / 2):  # far enough to see what only clips a corner
            line = [terminal(points + k * step) if k else values[nodes[span]] for k in range(-2, 3)]
            rough[span] |= _is_rough(np.array(line))
    nodes, smoothed = nodes[rough], values.copy()
    # A jump's place must be found to a share of a cell that falls with h.
    count = max(min(16 * max(lattice.axes.shape) if jumps else 0, _MOST_VALUES // max(len(nodes), 1)), 64)
    offsets = _even_points(count | 1, domain.dimension, hat=jumps)
    for span in slices(len(nodes), 2**16 // count):
        points = lattice.points[nodes[span]]
        fits = [domain.contains(points + step) & domain.contains(points - step) for step in np.diag(half_width)]
        means = terminal(points[:, None] + offsets * (np.column_stack(fits) * half_width)[:, None]).mean(axis=1)
        smoothed[nodes[span]] = np.where(np.isfinite(means), means, values[nodes[span]])
    return smoothed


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
