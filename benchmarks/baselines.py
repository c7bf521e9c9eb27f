"""The paper's scheme in plain SciPy (Example 2) and NumPy (Example 3). They share no code with hjbstop.

`python -m benchmarks.baselines` prints the errors of Example 2's six levels.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from benchmarks import examples
from benchmarks.examples import Array

EXAMPLE2_LEVELS = ((12, 4), (24, 11), (48, 28), (96, 76), (192, 203), (384, 546))


def _interpolation(points: Array, nodes: Array, rings: int, spokes: int) -> tuple[Any, Array]:
    """Three nodes and their weights for each point, on the polar mesh."""
    step = 2 * np.pi / spokes
    angle = np.arctan2(points[:, 1], points[:, 0]) % (2 * np.pi)
    j = np.minimum((angle / step).astype(np.int32), spokes - 1)
    height = rings * np.hypot(*points.T) * np.cos(angle - (j + 0.5) * step) / np.cos(step / 2)
    k = np.minimum(height.astype(np.int32), rings - 1)

    def node(ring: Any, spoke: Any) -> Any:
        return np.where(ring == 0, 0, 1 + (ring - 1) * spokes + spoke % spokes)

    def cross(u: Array, v: Array) -> Array:
        return u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]

    a, c = node(k, j), node(k + 1, j + 1)
    below = (cross(nodes[c] - nodes[a], points - nodes[a]) <= 0) | (k == 0) | (height > rings)
    b = np.where(below, node(k + 1, j), node(k, j + 1))
    ab, ac, ap = nodes[b] - nodes[a], nodes[c] - nodes[a], points - nodes[a]
    at_b, at_c = cross(ap, ac) / cross(ab, ac), cross(ab, ap) / cross(ab, ac)
    crescent, turn = height > rings, angle / step - j
    at_b, at_c = np.where(crescent, 1 - turn, at_b), np.where(crescent, turn, at_c)
    return np.column_stack([a, b, c]), np.column_stack([1 - at_b - at_c, at_b, at_c])


def _rows(nodes: Array, rings: int, spokes: int, a: float, dt: float) -> tuple[Any, Array, Array]:
    """The matrix of one control, its effective times, and what its contacts read at t_n = 0."""
    x = nodes[:-spokes]
    directions = [sign * examples.example2_sigma(a) @ eta for eta in ([1, 1], [1, -1]) for sign in (1, -1)]
    exits = np.array([(np.sqrt((x @ z) ** 2 + z @ z * (1 - (x**2).sum(axis=1))) - x @ z) / (z @ z) for z in directions])
    s = np.minimum(exits, math.sqrt(dt))
    tau = 1 / (0.5 / (s[0] * s[1]) + 0.5 / (s[2] * s[3]))
    columns, entries, boundary = [], [], np.zeros(len(x))
    for branch, z in enumerate(directions):
        weight = (
            0.5 * tau / (s[branch] * (s[branch] + s[branch ^ 1])) / (1 + examples.EXAMPLE2_DISCOUNT * s[branch] ** 2)
        )
        ends, stopped = x + s[branch, :, None] * z, exits[branch] <= math.sqrt(dt)
        data = np.exp(-(s[branch, stopped] ** 2)) * examples.example2_shape(*ends[stopped].T)
        boundary[stopped] += weight[stopped] * data
        corners, shares = _interpolation(ends, nodes, rings, spokes)
        columns.append(corners)
        entries.append(shares * (weight * ~stopped)[:, None])
    starts = np.arange(0, 12 * len(x) + 1, 12, dtype=np.int32)
    matrix = csr_array((np.hstack(entries).ravel(), np.hstack(columns).ravel(), starts), shape=(len(x), len(nodes)))
    return matrix, tau, boundary


def example2_error(rings: int, steps: int) -> float:
    """The largest error over all layers, with CSR matrices and sources assembled once."""
    spokes, dt = math.ceil(2 * np.pi * rings), examples.EXAMPLE2_HORIZON / steps
    angles = 2 * np.pi * np.arange(spokes) / spokes
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    nodes = np.vstack([[0, 0], *(k / rings * circle for k in range(1, rings + 1))])
    controls = []
    for a in examples.EXAMPLE2_CONTROLS:
        matrix, tau, boundary = _rows(nodes, rings, spokes, a, dt)
        decaying, steady = examples.example2_source(*nodes[:-spokes].T, a)
        controls.append((matrix, tau * decaying + boundary, tau * steady))
    shape = examples.example2_shape(*nodes.T)
    u, error = math.exp(-examples.EXAMPLE2_HORIZON) * shape, 0.0
    for layer in reversed(range(steps)):
        decay = math.exp(-layer * dt)
        rows = [matrix @ u + decay * decaying + steady for matrix, decaying, steady in controls]
        exact = decay * shape
        u = np.concatenate([np.minimum(np.minimum(rows[0], rows[1]), rows[2]), exact[-spokes:]])
        error = max(error, float(abs(u - exact).max()))
    return error


def example3_error(n: int) -> float:
    """The error at t = 0, with bilinear interpolation as four calls of np.roll for each branch."""
    steps = n // 4
    psi, source = examples.example3_fields(*np.indices((n, n)) / n)
    u = psi
    for layer in reversed(range(steps)):
        best = np.full((n, n), -np.inf)
        for sigma in examples.EXAMPLE3_SIGMAS:
            mean = np.zeros((n, n))
            for shift in (sigma * n / math.sqrt(steps), -sigma * n / math.sqrt(steps)):
                corner = np.floor(shift).astype(int)
                for offset in ((0, 0), (0, 1), (1, 0), (1, 1)):
                    if weight := np.where(offset, shift - corner, 1 - (shift - corner)).prod():
                        mean += weight / 2 * np.roll(u, -(corner + offset), axis=(0, 1))
            np.maximum(best, mean, out=best)
        u = best + math.exp(1 - layer / steps) / steps * source
    return float(abs(u - math.e * psi).max())


if __name__ == "__main__":
    for level in EXAMPLE2_LEVELS:
        print(*level, f"{example2_error(*level):.3e}")
