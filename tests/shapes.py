"""One domain of every type, each with a test for being inside that shares no code with the package."""

import itertools

import numpy as np
import shapely

from hjbstop import Annulus, Ball, Box, Disk, Ellipse, Polygon
from hjbstop.geometry.domains.polytope import Polytope

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
SLOT = [[0.3, 0.55], [1.4, 0.55], [1.4, 0.56], [0.3, 0.56]]


def cubes(cells):
    """Unit cubes at the given corners, as points and six tetrahedra each."""
    paths = [np.cumsum([(0, 0, 0), *order], axis=0) for order in itertools.permutations(np.eye(3, dtype=int))]
    corners = np.array([np.add(cell, path) for cell in cells for path in paths])
    points, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    return points.astype(float), numbers.reshape(-1, 4)


def radius(x, center=0.0, axes=1.0):
    return np.linalg.norm((x - center) / axes, axis=1)


def within(x, lower, upper):
    return ((x > lower) & (x < upper)).all(axis=1)


SHAPES = {
    "disk": (Disk([0.5, -1], 1.2), lambda x: radius(x, [0.5, -1]) < 1.2),
    "ellipse": (Ellipse(semi_axes=[1.5, 0.7]), lambda x: radius(x, 0, [1.5, 0.7]) < 1),
    "annulus": (Annulus(inner=0.3, outer=1), lambda x: abs(radius(x) - 0.65) < 0.35),
    "ball": (Ball(), lambda x: radius(x) < 1),
    "interval": (Box([[-1, 1]]), lambda x: within(x, -1, 1)),
    "box": (Box([[0, 2], [0, 1.3]]), lambda x: within(x, 0, [2, 1.3])),
    "channel": (Box([[0, 2], [0, 1]], [True, False]), lambda x: within(x[:, 1:], 0, 1)),
    "box4": (Box([[0, 2]] * 4, [False, True, False, False]), lambda x: within(x[:, [0, 2, 3]], 0, 2)),
    "polygon": (
        Polygon(L_SHAPE, [SLOT]),
        lambda x: shapely.contains_xy(shapely.Polygon(L_SHAPE, [SLOT]), *x.T),
    ),
    "tetrahedra": (
        Polytope(*cubes([(0, 0, 0), (1, 0, 0), (0, 1, 0)])),
        lambda x: within(x, 0, [2, 1, 1]) | within(x, 0, [1, 2, 1]),
    ),
}


def points_in(name, count, seed=0):
    domain, inside = SHAPES[name]
    points = domain.lower + domain.sides * np.random.default_rng(seed).random((4 * count, domain.dimension))
    return points[inside(points)][:count]


def slope(h, errors):
    return np.polyfit(np.log(np.asarray(h, float)), np.log(np.asarray(errors, float)), 1)[0]
