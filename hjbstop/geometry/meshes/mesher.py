"""Nearly uniform triangulations of the built-in domains.

Nodes come from a regular lattice; CDT connects them in the plane, and Qhull in the ball.
"""

import math
from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats, Ints, round_up, slices
from hjbstop.base.errors import RunError
from hjbstop.base.jit import load
from hjbstop.geometry.region import Region
from hjbstop.geometry.simplices.topology import faces, in_spatial_order, longest_edges, signed_volumes

# Longer edges, in units of the spacing, are split. That keeps h a steady multiple of 1/n.
LONGEST = 1.3
LONGEST_IN_BALL = 1.6


def planar_estimate(area: float, perimeter: float, spacing: float) -> tuple[float, float]:
    return area / (math.sqrt(0.75) * spacing**2) + perimeter / spacing, LONGEST * spacing


def ellipse_points(semi_axes: Floats, spacing: float) -> Floats:
    """Points round an ellipse, at most `spacing` apart and closer where it bends sharply."""
    a, b = semi_axes
    angle = np.linspace(0, 2 * math.pi, 16385)
    speed = np.hypot(a * np.sin(angle), b * np.cos(angle))
    density = np.hypot(speed / spacing, 2 * a * b / speed**2)
    count = np.concatenate([[0], np.cumsum(np.diff(angle) * (density[1:] + density[:-1]) / 2)])
    chosen = np.interp(np.linspace(0, count[-1], round_up(count[-1]), endpoint=False), count, angle)
    return semi_axes * np.column_stack([np.cos(chosen), np.sin(chosen)])


def polygon_points(vertices: Floats, spacing: float) -> Floats:
    """The vertices, with points at most `spacing` apart on the edges between them."""
    edges = np.roll(vertices, -1, axis=0) - vertices
    counts = np.ceil(np.linalg.norm(edges, axis=1) / spacing * (1 - 1e-6)).astype(int)
    return np.vstack([v + np.arange(k)[:, None] / k * e for v, e, k in zip(vertices, edges, counts, strict=True)])


def triangulate(loops: Sequence[Floats], inner: Floats | None = None) -> tuple[Floats, Ints]:
    """The constrained Delaunay triangulation of the region within closed loops, with extra inner nodes."""
    cdt = load("pythoncdt")
    points = np.vstack([*loops, *([] if inner is None else [inner])])
    starts = np.cumsum([0, *map(len, loops)])
    rings = [start + np.arange(len(loop)) for start, loop in zip(starts, loops, strict=False)]
    edges = np.vstack([np.column_stack([ring, np.roll(ring, -1)]) for ring in rings])
    # Rounded unit coordinates break Delaunay ties the same way at any position and scale.
    unit = np.round((points - points.min(axis=0)) / np.ptp(points, axis=0).max() * 2**30)
    mesh = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    try:
        mesh.insert_vertices(unit)
        mesh.insert_edges(edges.astype(np.uintc))
    except RuntimeError:
        raise RunError("the domain cannot be meshed: parts of its boundary are within 1e-9 of its size") from None
    mesh.erase_outer_triangles_and_holes()
    return points, mesh.triangles_array()["vertices"].astype(np.int32)


def fill_loops(domain: Region, loops: Sequence[Floats], spacing: float) -> tuple[Floats, Ints]:
    """Triangles of side about `spacing` in a plane domain whose boundary nodes are the loops."""

    def inside(points: Floats) -> Floats:
        return points[domain.is_inside(points)]

    steps = spacing * np.array([1, math.sqrt(0.75)])
    columns, rows = np.ceil(domain.sides / steps).astype(int) + 1
    strips = []
    for strip in slices(columns, 2**20 // rows):  # a thin domain fills little of its bounding box
        column, row = np.mgrid[strip, :rows].reshape(2, -1)
        strips.append(inside(domain.lower + steps * np.column_stack([column + row % 2 / 2, row])))
    inner = np.vstack(strips)
    outline = load("scipy.spatial").KDTree(
        np.vstack([*loops, *((loop + np.roll(loop, 1, axis=0)) / 2 for loop in loops)])
    )
    inner = inner[np.isinf(outline.query(inner, distance_upper_bound=0.57 * spacing)[0])]
    for _ in range(4):
        points, cells = triangulate(loops, inner)
        middles = inside(_middles_of_long_edges(points, cells, LONGEST * spacing))
        if not len(middles):
            break
        inner = np.vstack([inner, middles])
    return in_spatial_order(*_split_ears(domain, points, cells, sum(map(len, loops))))


def _middles_of_long_edges(points: Floats, cells: Ints, longest: float) -> Floats:
    """At most one point in any ball of radius longest / 4, so that crossing edges do not give twins."""
    edges, _ = faces(np.sort(cells[longest_edges(points, cells) > longest], axis=1), 2)
    middles = points[edges[longest_edges(points, edges) > longest]].mean(axis=1)
    return np.delete(
        middles, load("scipy.spatial").KDTree(middles).query_pairs(longest / 4, output_type="ndarray")[:, 1], axis=0
    )


def _split_ears(domain: Region, points: Floats, cells: Ints, boundary_nodes: int) -> tuple[Floats, Ints]:
    """Put a node in each triangle whose corners are all on the boundary, as hypothesis (G2) asks."""
    ears = np.flatnonzero((cells < boundary_nodes).all(axis=1))
    ears = ears[domain.contains(points[cells[ears]].mean(axis=1))]
    centres = len(points) + np.arange(len(ears))
    thirds = [np.column_stack([cells[ears, k - 1], cells[ears, k], centres]) for k in range(3)]
    return np.vstack([points, points[cells[ears]].mean(axis=1)]), np.vstack([np.delete(cells, ears, axis=0), *thirds])


def unit_ball(spacing: float) -> tuple[Floats, Ints]:
    """Tetrahedra on a body-centred cubic lattice, with a Fibonacci spiral on the sphere."""
    count = max(round(4 * math.pi / (0.75 * spacing**2)), 20)
    height = 1 - (2 * np.arange(count) + 1) / count
    angle = math.pi * (3 - math.sqrt(5)) * np.arange(count)
    sphere = np.column_stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height])
    side = 1.15 * spacing
    reach = math.ceil(1 / side)
    cubic = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    inner = side * np.vstack([cubic, cubic + 0.5])
    points = np.vstack([sphere, inner[np.linalg.norm(inner, axis=1) <= max(1 - 0.4 * spacing, 0)]])
    delaunay = load("scipy.spatial").Delaunay
    points = np.vstack([points, _middles_of_long_edges(points, delaunay(points).simplices, LONGEST_IN_BALL * spacing)])
    cells = delaunay(points).simplices
    # Qhull fills a tie with flat tetrahedra, which hold no point.
    return in_spatial_order(points, cells[abs(signed_volumes(points, cells)) > 1e-10 * min(spacing, 1) ** 3])
