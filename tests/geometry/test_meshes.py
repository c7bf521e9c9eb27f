import math

import numpy as np
import pytest
from shapes import L_SHAPE, SHAPES, SLOT, points_in, slope

from hjbstop import Annulus, Box, Disk, Ellipse, InputError, Polygon
from hjbstop.geometry.layouts import build_mesh, estimate_mesh
from hjbstop.geometry.meshes.mesher import triangulate
from hjbstop.geometry.simplices.locate import Locator
from hjbstop.geometry.simplices.topology import boundary_facets, signed_volumes, subdivide

LAYOUTS = {"linear": 2, "quadratic": 3, "lattice": 2}


def smooth(x):
    return np.sin(np.pi * x[:, 0]) * np.cos(np.pi * x[:, -1] if x.shape[1] < 4 else np.pi * x[:, 1])


@pytest.mark.parametrize(
    ("name", "layout"),
    [(name, layout) for name in SHAPES for layout in LAYOUTS if (name, layout) != ("box4", "lattice")],
)
def test_interpolation_has_its_order_up_to_the_boundary(name, layout):
    domain, _ = SHAPES[name]
    inside = points_in(name, 1500)
    rays = 3 * np.random.default_rng(1).normal(size=inside.shape)
    points = np.vstack([inside, inside + domain.first_contact(inside, rays, 0 * rays)[0][:, None] * rays])
    levels = (16, 64) if domain.dimension < 3 else (8, 16)
    meshes = [build_mesh(domain, n, layout) for n in levels]
    errors = [abs(mesh.interpolate(smooth(mesh.points), points) - smooth(points)).max() for mesh in meshes]
    assert slope([mesh.h for mesh in meshes], errors) > LAYOUTS[layout] - 0.35
    assert errors[-1] < (math.pi * meshes[-1].h) ** LAYOUTS[layout]
    weights = meshes[0].weights(points)[1]
    assert weights.sum(axis=1) == pytest.approx(1, abs=1e-8)
    assert layout != "linear" or weights.min() >= 0
    assert estimate_mesh(domain, levels[-1], layout)[0] == pytest.approx(len(meshes[-1].points), rel=0.85)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n", [10, 23])
def test_interpolation_never_reads_across_a_slot(layout, n):
    mesh = build_mesh(Polygon(L_SHAPE, [SLOT]), n, layout)
    x, y = np.meshgrid(np.linspace(0.75, 0.95, 9), [0.5, 0.54, 0.55, 0.56, 0.57, 0.59])
    points = np.column_stack([x.ravel(), y.ravel()])
    above = mesh.interpolate((mesh.points[:, 1] > 0.555).astype(float), points)
    assert above == pytest.approx((points[:, 1] > 0.555).astype(float), abs=1e-7)


@pytest.mark.parametrize(
    ("domain", "area"),
    [
        (Polygon(L_SHAPE, [SLOT]), 3 - 0.011),
        (Polygon([[0, 0], [0, 0.01], [1, 0], [0, 0]]), 0.005),
        (Annulus(inner=0.99, outer=1), math.pi * 0.0199),
        (Annulus(inner=0.001, outer=1), math.pi),
        (Ellipse(semi_axes=[1, 0.02]), math.pi * 0.02),
        (Disk(), math.pi),
    ],
)
@pytest.mark.parametrize("n", [3, 20])
def test_meshes_cover_awkward_domains(domain, area, n):
    mesh = domain.mesh(n)
    assert abs(signed_volumes(mesh.points, mesh.cells)).sum() / 2 == pytest.approx(
        area, rel=1e-9 if domain.kind == "polygon" else 0.2
    )
    assert domain.contains(mesh.points).all()
    assert set(boundary_facets(mesh.cells)[0].ravel()) == set(mesh.boundary)


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_subdivision_conforms(n):
    domain, _ = SHAPES["tetrahedra"]
    finer = subdivide(domain.points, domain.cells, n)
    assert len(finer.points) == len(np.unique(finer.points.round(9), axis=0))
    assert abs(signed_volumes(finer.points, finer.cells())) == pytest.approx(n**-3.0)
    assert len(boundary_facets(finer.cells())[0]) == 28 * n**2


def test_location_tries_few_cells_even_on_a_graded_mesh():
    random = np.random.default_rng(0)
    angles = random.uniform(0, 2 * np.pi, 20_000)
    crowded = 10 ** random.uniform(-5, -0.1, (20_000, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    points, cells = triangulate([np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])], crowded)
    locator, centres = Locator(points, cells), points[cells].mean(axis=1)
    assert (locator(centres)[0] == np.arange(len(cells))).all()
    assert np.diff(locator._bins.start)[locator._bins.find(centres)].mean() < 40


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: Polygon([[0, 0], [1, 1], [1, 0], [0, 1]]),
            r"vertices: the polygon is self-intersecting near \(0.5, 0.5\)",
        ),
        (lambda: Polygon([[0, 0], [1, 1], [2, 2]]), "not on one line"),
        (
            lambda: Polygon(L_SHAPE, [[[1.5, 1.5], [1.8, 1.5], [1.8, 1.8]]]),
            r"holes\[1\]: the hole is not strictly inside",
        ),
        (lambda: Polygon(L_SHAPE, [SLOT, SLOT]), r"holes\[2\]: the hole touches or overlaps hole1"),
        (lambda: Polygon([[0, 0], [1, 0], [0, 1, 2]]), "a list of points"),
        (lambda: Box([0, 1]), "one .lower, upper. for each axis"),
        (lambda: Box([[1, 0]]), "not below"),
        (lambda: Box([[0, 1]], [True, False]), "periodic"),
        (lambda: Disk([0, 0, 0]), "2 coordinates"),
        (lambda: Disk(radius=0), "radius: expected a positive number"),
        (lambda: Disk([1e15, 0]), "double precision"),
        (lambda: Annulus(inner=2, outer=1), "inner"),
    ],
)
def test_bad_domain_is_refused_by_name(build, message):
    with pytest.raises(InputError, match=message):
        build()
