"""Polygons, convex or not, with holes."""

import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.base.arrays import Floats, finite_array
from hjbstop.base.errors import InputError, Key, RunError
from hjbstop.expr.tree import Node
from hjbstop.geometry.domains.domain import Wall
from hjbstop.geometry.domains.polytope import Polytope
from hjbstop.geometry.meshes import mesher
from hjbstop.geometry.meshes.level import Level, single
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.triangulation import SimplexMesh

_THIN = 1e-9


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

    def walls(self, x: Sequence[Node]) -> list[Wall] | None:
        """The sides of the convex hull, the bays in it, and the holes. Each bay and hole must be convex."""
        import shapely

        names = [names[0] for names in self.part_names(())]
        outer, *holes = (shapely.Polygon(loop) for loop in self._loops)
        bays = [bay for bay in shapely.get_parts(outer.convex_hull - outer) if bay.area > _THIN * outer.area]
        if any(each.convex_hull.area > (1 + _THIN) * each.area for each in (*bays, *holes)):
            return None

        def gaps(shape: shapely.Polygon, is_wall: Callable[[Floats], bool] = lambda middle: True) -> list[Node]:
            """From the lines of its sides, counted outward."""
            corners = shapely.get_coordinates(shapely.orient_polygons(shape.convex_hull))
            found = []
            for first, second in itertools.pairwise(corners):
                along = ((second - first) / np.linalg.norm(second - first) / self.size).tolist()
                if is_wall((first + second) / 2):
                    found.append(along[1] * (x[0] - float(first[0])) - along[0] * (x[1] - float(first[1])))
            return found

        def is_on_the_outline(point: Floats) -> bool:
            return bool(outer.exterior.distance(shapely.Point(point)) <= _THIN * self.size)

        pieces = [("outer", [-gap]) for gap in gaps(outer)] + [("outer", gaps(bay, is_on_the_outline)) for bay in bays]
        pieces += [(f"hole{k}", gaps(hole)) for k, hole in enumerate(holes, 1)]
        return [Wall(names.index(name), beyond) for name, beyond in pieces]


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
