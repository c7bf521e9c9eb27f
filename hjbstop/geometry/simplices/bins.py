"""Boxes sorted into the bins of a grid, so that those near a point are found in constant time."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel

_CROWD = 32  # a bin with more small boxes than this gets a grid of its own
_DEEPEST = 8


class Bins:
    """Bin b holds the boxes items[start[b]:start[b + 1]]. Corners have the shape (count, N), N = 2 or 3.

    Grid g has the `origin[g]`, the bins per unit length `density[g]` and the `shape[g]`,
    and its bins are numbered from `first[g]`. Grid 0 covers everything; the others refine crowded bins.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
        dimension = lower.shape[1]
        origin = lower.min(axis=0)
        sides = upper.max(axis=0) - origin
        typical = np.sqrt(np.mean((upper - lower) ** 2, axis=0))
        shape = sides / np.maximum(0.6 * typical, sides / (4 * len(lower)))
        shape /= max(1.0, shape.prod() / (4 * len(lower))) ** (1 / dimension)
        grids: list[tuple[Floats, Floats, Ints, Ints, int]] = [
            (origin, sides, np.ceil(shape).astype(np.int64), np.arange(len(lower), dtype=np.int32), 0)
        ]
        sizes = []
        items = []
        children = []
        for origin, sides, counts, candidates, depth in grids:  # grows as crowded bins are found
            start, members, small = _fill(lower, upper, candidates, origin, counts / sides, counts)
            child = np.zeros(len(small), np.int32)
            for crowded in np.flatnonzero(small > _CROWD) if depth < _DEEPEST else ():
                child[crowded] = len(grids)
                corner = origin + sides / counts * np.unravel_index(crowded, tuple(counts))
                finer = np.full(dimension, min(16, round(small[crowded] ** (1 / dimension))))
                grids.append((corner, sides / counts, finer, members[start[crowded] : start[crowded + 1]], depth + 1))
            sizes.append(np.diff(start))
            items.append(members)
            children.append(child)
        self.origin = np.array([grid[0] for grid in grids])
        self.shape = np.array([grid[2] for grid in grids])
        self.density = self.shape / np.array([grid[1] for grid in grids])
        self.first = np.cumsum([0, *map(len, sizes)])
        self.start = np.concatenate([[0], np.cumsum(np.concatenate(sizes))])
        self.items = np.concatenate(items)
        self.child = np.concatenate(children)

    def find(self, points: Floats) -> Ints:
        """The finest bin at, or nearest to, each point."""
        return _find(points, self.origin, self.density, self.shape, self.first, self.child)


@kernel
def _index(x: float, origin: float, density: float, count: int) -> int:
    return int(min(max((x - origin) * density, 0.0), count - 1.0))


@kernel
def _fill(
    lower: Floats, upper: Floats, candidates: Ints, origin: Floats, density: Floats, shape: Ints
) -> tuple[Ints, Ints, Ints]:
    """A counting sort of the candidates into one grid. Also counts, for each bin, the boxes much smaller than it."""
    bins = 1
    for count in shape:
        bins *= count
    start = np.zeros(bins + 2, np.int64)
    small = np.zeros(bins, np.int64)
    members = np.zeros(0, np.int32)
    low, high = np.zeros(3, np.int64), np.zeros(3, np.int64)
    depth = shape[2] if len(shape) == 3 else 1
    for placing in (False, True):
        for item in candidates:
            is_small = True
            for k in range(len(shape)):
                low[k] = _index(lower[item, k], origin[k], density[k], shape[k])
                high[k] = _index(upper[item, k], origin[k], density[k], shape[k])
                is_small &= (upper[item, k] - lower[item, k]) * density[k] < 0.5
            for i in range(low[0], high[0] + 1):
                for j in range(low[1], high[1] + 1):
                    for k in range(low[2], high[2] + 1):
                        number = (i * shape[1] + j) * depth + k
                        if placing:
                            members[start[number + 1]] = item
                            start[number + 1] += 1
                        else:
                            start[number + 2] += 1
                            small[number] += is_small
        if not placing:
            for number in range(bins):
                start[number + 2] += start[number + 1]
            members = np.zeros(start[-1], np.int32)
    return start[:-1], members, small


@kernel
def _find(points: Floats, origin: Floats, density: Floats, shape: Ints, first: Ints, child: Ints) -> Ints:
    found = np.zeros(len(points), np.int64)
    for i in range(len(points)):
        grid = 0
        while True:
            number = 0
            for k in range(points.shape[1]):
                count = shape[grid, k]
                number = number * count + _index(points[i, k], origin[grid, k], density[grid, k], count)
            found[i] = first[grid] + number
            grid = child[found[i]]
            if grid == 0:
                break
    return found
