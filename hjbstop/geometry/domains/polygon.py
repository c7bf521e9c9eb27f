"""Polygons, convex or not, with holes."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.base.arrays import Floats, finite_array
from hjbstop.base.errors import InputError, Key, RunError
from hjbstop.geometry.domains.polytope import Polytope
from hjbstop.geometry.meshes import mesher
from hjbstop.geometry.meshes.level import Level, single
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.triangulation import SimplexMesh


class Polygon(Polytope):
    """The region within `vertices`, less the `holes`. Loops may run either way round."""

    kind = "polygon"

    def __init__(self, vertices: ArrayLike, holes: Sequence[ArrayLike] = ()) -> None:
        import shapely

        self._loops = [
            _loop(vertices, ("vertices",)),
            *(_loop(hole, ("holes", k)) for k, hole in enumerate(holes)),
        ]
        _check_holes(self._loops)
        shape = shapely.Polygon(self._loops[0], self._loops[1:])
        self._area = shape.area
        self._perimeter = shape.length
        ends = np.cumsum([0, *map(len, self._loops)])
        rings = [np.arange(start, stop) for start, stop in itertools.pairwise(ends)]
        edges = {f"hole{k}" if k else "outer": np.column_stack([r, np.roll(r, 1)]) for k, r in enumerate(rings)}
        try:
            super().__init__(*mesher.triangulate(self._loops), edges)
        except RunError as error:
            raise InputError(str(error), ("vertices",)) from None

    def mesh(self, n: Level) -> Mesh:
        spacing = self.size / single(n)
        loops = [mesher.polygon_points(loop, spacing) for loop in self._loops]
        return SimplexMesh(self, *mesher.fill_loops(self, loops, spacing))

    def estimate(self, n: Level) -> tuple[float, float]:
        return mesher.planar_estimate(self._area, self._perimeter, self.size / single(n))


def _loop(vertices: ArrayLike, key: Key) -> Floats:
    import shapely

    try:
        loop = finite_array(vertices, "", (-1, 2), "a list of points [x, y]")
    except InputError as error:
        raise InputError(error.cause, key) from None
    # A repeated vertex, such as a last one that closes the loop, adds nothing.
    step = np.linalg.norm(loop - np.roll(loop, -1, axis=0), axis=1)
    loop = loop[step > 1e-12 * np.ptp(loop, axis=0).max()]
    if len(loop) < 3 or shapely.MultiPoint(loop).convex_hull.area == 0:
        raise InputError("a polygon needs three vertices that are not on one line", key)
    if not shapely.Polygon(loop).is_valid:
        place = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(shapely.Polygon(loop)))
        near = f" near ({float(place[0][0]):g}, {float(place[0][1]):g})" if place else ""
        raise InputError(f"the polygon is self-intersecting{near}; list the vertices in order round it", key)
    return loop


def _check_holes(loops: Sequence[Floats]) -> None:
    import shapely

    outer, *holes = (shapely.Polygon(loop) for loop in loops)
    tree = shapely.STRtree(holes)
    for k, hole in enumerate(holes):
        if not outer.contains_properly(hole):
            raise InputError("the hole is not strictly inside the polygon", ("holes", k))
        if (other := tree.query(hole, predicate="intersects").min()) < k:
            raise InputError(f"the hole touches or overlaps hole{other + 1}", ("holes", k))
