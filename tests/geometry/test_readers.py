"""Files as Gmsh, Abaqus and meshio write them: each is read rightly, or refused with the true cause."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import meshio
import numpy as np
import pytest
from shapes import SHAPES, cubes

from hjbstop import InputError, MeshFile, Problem, solve
from hjbstop.geometry.readers.formats import TESTED
from hjbstop.geometry.readers.gmsh import ELEMENT_TYPES
from hjbstop.geometry.simplices.topology import boundary_facets, longest_edges, signed_volumes

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except OSError as error:
        pytest.skip(f"Gmsh cannot be loaded: {error}")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def plate(gmsh, groups=True):
    """A 2 x 1 plate with a round hole. Its right side is reversed in `hot`, and its bottom is in two groups."""
    geo = gmsh.model.geo
    corners = [geo.addPoint(2 * x, y, 0, 0.3) for x, y in SQUARE]
    bottom, right, top, left = sides = [geo.addLine(corners[k], corners[(k + 1) % 4]) for k in range(4)]
    centre, *rim = (geo.addPoint(1 + x, 0.5, 0, 0.3) for x in (0, 0.2, -0.2))
    arcs = [geo.addCircleArc(rim[k], centre, rim[1 - k]) for k in range(2)]
    surface = geo.addPlaneSurface([geo.addCurveLoop(sides), geo.addCurveLoop(arcs)])
    geo.synchronize()
    if groups:
        gmsh.model.addPhysicalGroup(1, [bottom], 8)
        gmsh.model.addPhysicalGroup(1, [left, -right], 3, "hot")
        gmsh.model.addPhysicalGroup(1, [bottom, top], 9)
        gmsh.model.addPhysicalGroup(2, [surface], 3, "plate")
    gmsh.model.mesh.generate(2)
    _, nodes = gmsh.model.mesh.getElementsByType(2)
    points = np.array([gmsh.model.mesh.getNode(node)[0][:2] for node in nodes])
    return abs(signed_volumes(points, np.arange(len(points)).reshape(-1, 3))).sum() / 2


def save(gmsh, path, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    return path


def area(domain):
    return abs(signed_volumes(domain.points, domain.cells)).sum() / 2


def lengths(domain):
    """The length of the boundary that has each name."""
    sides, found = longest_edges(domain.points, boundary_facets(domain.cells)[0]), {}
    for part, names in enumerate(domain.part_names("xy")):
        for name in names:
            found[name] = round(found.get(name, 0) + sides[domain.facet_part == part].sum(), 9)
    return found


def names_at(domain, *point):
    return domain.part_names("xyz")[domain.boundary_part(np.array([point], float))[0]]


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
@pytest.mark.parametrize("way", ["plain", "SaveAll", "SaveParametric", "partitioned", "order 3"])
def test_a_gmsh_model_is_the_same_however_it_is_saved(gmsh, tmp_path, version, binary, way):
    expected = plate(gmsh)
    if way == "partitioned":
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        gmsh.model.mesh.partition(3)
    if way == "order 3":
        gmsh.model.mesh.setOrder(3)
    options = {way: 1} if way.startswith("Save") else {}
    domain = MeshFile(save(gmsh, tmp_path / "plate.msh", MshFileVersion=version, Binary=binary, **options))
    assert area(domain) == pytest.approx(expected, rel=1e-12)
    has_no_groups = (version, way) == (2.2, "SaveAll")  # Gmsh leaves them out
    assert lengths(domain) == ({} if has_no_groups else {"hot": 2, "8": 2, "9": 4})


def test_formats_2_and_4_give_one_solution_in_a_solid(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [3], 7)
    gmsh.model.addPhysicalGroup(2, [1, -2], 2, "ends")
    gmsh.model.addPhysicalGroup(3, [1])
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    gmsh.model.mesh.generate(3)
    values = []
    for version in (2.2, 4.1):
        domain = MeshFile(save(gmsh, tmp_path / "cube.msh", MshFileVersion=version))
        assert [names_at(domain, *at) for at in [(1, 0.4, 0.3), (0.4, 0, 0.3), (0.4, 1, 0.3)]] == [
            ("ends",),
            ("7",),
            (),
        ]
        problem = Problem(domain, 0.1, sigma=1, terminal=0, boundary={"ends": 1, "7": 2, "default": 0})
        values.append(solve(problem, 2)([[0.2, 0.1, 0.5], [0.5, 0.5, 0.5]]))
    assert values[0] == pytest.approx(values[1], rel=1e-9) and values[0].min() > 0


def test_the_table_of_element_types_is_gmshs(gmsh):
    names = {"vertex": "Point", "quad": "Quadrilateral", "wedge": "Prism"}
    for number, (shape, size) in ELEMENT_TYPES.items():
        name, _, _, nodes, *_ = gmsh.model.mesh.getElementProperties(number)
        assert name.startswith(names.get(shape, shape.capitalize())) and nodes == size


def test_one_partition_of_several_is_refused(gmsh, tmp_path):
    plate(gmsh)
    gmsh.model.mesh.partition(2)
    save(gmsh, tmp_path / "plate.msh", PartitionSplitMeshFiles=1)
    with pytest.raises(InputError, match="only some of the mesh's 2 partitions"):
        MeshFile(tmp_path / "plate_1.msh")


def test_an_entity_need_not_be_listed(gmsh, tmp_path):
    expected = plate(gmsh)
    text = save(gmsh, path := tmp_path / "plate.msh").read_text()
    path.write_text(text[: text.index("$Entities")] + "$Entities\n0 0 0 0\n" + text[text.index("$EndEntities") :])
    assert area(MeshFile(path)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("suffix", "name", "options"),
    [
        ("inp", "hot", {"SaveGroupsOfNodes": 1}),
        ("su2", "hot", {}),
        ("vtk", "3", {}),
        ("mesh", "3", {"SaveElementTagType": 2}),
    ],
)
def test_boundary_tags_survive_gmshs_exports(gmsh, tmp_path, suffix, name, options):
    expected = plate(gmsh)
    domain = MeshFile(save(gmsh, tmp_path / f"plate.{suffix}", **options))
    assert area(domain) == pytest.approx(expected) and lengths(domain)[name] == 2


def test_gmshs_med_export_loses_the_name_of_a_reversed_curve(gmsh, tmp_path, caplog):
    plate(gmsh)
    found = lengths(MeshFile(save(gmsh, tmp_path / "plate.med")))
    assert found == {"hot": 1, "G_1D_-3": 1, "G_1D_8": 2, "G_1D_9": 4} and "reversed members" in caplog.text


def test_the_centre_of_a_hole_is_no_sign_of_truncation(gmsh, tmp_path, caplog):
    expected = plate(gmsh, groups=False)
    assert area(MeshFile(save(gmsh, tmp_path / "plate.inp"))) == pytest.approx(expected) and not caplog.text


def strip():
    """Three unit squares in a row, each split so that its last cell has a node of its own."""
    points = np.array([[x, y, 0.0] for x in range(4) for y in range(2)])
    return meshio.Mesh(points, [("triangle", [[k, k + 1, k + 2] for k in range(6)])])


FORMATS = {"gmsh": "msh", "abaqus": "inp", "ansys": "msh", "medit": "mesh", "tecplot": "dat"}


@pytest.mark.parametrize(
    ("kind", "suffix"), [*((kind, FORMATS.get(kind, kind)) for kind in TESTED), ("medit", "meshb")]
)
@pytest.mark.filterwarnings("ignore")
def test_every_listed_format_is_read_and_no_cut_gives_a_smaller_domain(tmp_path, kind, suffix):
    path, mesh = tmp_path / f"strip.{suffix}", strip()
    if kind == "su2":  # meshio cannot write it
        cells, points = (
            "\n".join(" ".join(map(str, row)) for row in rows)
            for rows in ([[5, *cell] for cell in mesh.cells[0].data], mesh.points[:, :2])
        )
        path.write_text(f"NDIME= 2\nNELEM= 6\n{cells}\nNPOIN= 8\n{points}\nNMARK= 0\n")
    else:
        meshio.write(path, mesh, kind)
    assert area(MeshFile(path)) == pytest.approx(3)
    whole, refused = path.read_bytes(), 0
    for length in range(0, len(whole), len(whole) // 150 + 1):
        path.write_bytes(whole[:length])
        refused += 1
        with suppress(InputError):
            assert area(MeshFile(path)) == pytest.approx(3), whole[:length]
            refused -= 1
    assert refused > 50


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_several_arrays_of_tags_go_by_their_names(tmp_path, suffix):
    mesh = strip()
    cells = [("line", [[0, 1], [6, 7]]), *mesh.cells]
    tags = {"side": [[5, 6], [0] * 6], "zone": [[1, 1], [2] * 6]}
    meshio.write(path := tmp_path / f"strip.{suffix}", meshio.Mesh(mesh.points, cells, cell_data=tags))
    assert lengths(MeshFile(path)) == {"side=5": 1, "side=6": 1, "zone=1": 2}


def test_a_missing_package_and_an_unknown_suffix_are_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    for name, message in (("a.exo", "needs the package netCDF4"), ("a.step", "suffix '.step'")):
        (tmp_path / name).write_text("data")
        with pytest.raises(InputError, match=message):
            MeshFile(tmp_path / name)


ASSEMBLY = """\
*Heading
** Two instances of one tile, and a wedge.
*Part, name=Tile
*Include, input=nodes.inp
*Element, type=T2D2
7, 10, 20
*Element, type=T2D2, elset=west
8, 40, 10
*Element, type=CPS4R, elset=all
1, 10, 20, 30, 40
*End Part
*Part, name=Wedge
*Node
1, 0., 0.
2, 2., 0.
3, 0., 1.
*Element, type=CPE3
1, 1, 2, 3
*End Part
*Part, name=Unused
*Node
1, 0., 0.
*End Part
*Assembly, name=Assembly
*Instance, name=Tile-1, part=Tile
*End Instance
*Instance, name=Tile-2, part=TILE
 3., 0., 0.
 3., 0., 0., 3., 0., 1., 90.
*End Instance
*Instance, name=Wedge-1, part=Wedge
 0., 5., 0.
*End Instance
*Nset, nset=lid, instance=Tile-1, generate
 30, 40, 10
*Elset, elset=_slope_S2, internal, instance=Wedge-1
 1,
*Surface, type=ELEMENT, name=slope
_slope_S2, S2
*End Assembly
"""


def test_an_abaqus_assembly(tmp_path):
    (tmp_path / "nodes.inp").write_text("*NODE\n40, 0, 1\n10, 0, 0\n20, 1, 0\n30, 1, 1\n")
    (path := tmp_path / "job.inp").write_text(ASSEMBLY)
    domain = MeshFile(path)
    assert area(domain) == pytest.approx(3)
    places = [(0, 0.5), (0.5, 0), (0.5, 1), (2.5, 0), (2, 0.5), (1, 5.5)]
    assert [names_at(domain, *at) for at in places] == [("west",), (), ("lid",), ("west",), (), ("slope",)]
    for end, message in (("*Instance, name=Wedge", "Assembly is not closed"), ("*Assembly", "no assembly")):
        path.write_text(ASSEMBLY[: ASSEMBLY.index(end)])
        with pytest.raises(InputError, match=message):
            MeshFile(path)


STRIP = "*Node\n1,0,0\n2,1.5D0,0\n3,3.0d+0,0\n4,0,1\n5,15D-1,1\n6,3,1\n*Element,type=CPS4\n1,1,2,5,4\n2,2,3,6,5\n"
SIDES = "*Surface,name=a\n1,S1\n1,S4\n*Surface,name=b\n1,S1\n2,S1\n"


@pytest.mark.parametrize(
    ("sets", "length"),
    [
        ("*Nset,nset=Rim\n1,2\n*NSET,NSET=RIM\n3,6\n", 4),
        ("*Nset,nset=few\n1,2\n*Surface,name=Rim,type=NODE\nFEW,1.\n3\n", 3),
        ("*Element,type=T2D2,elset=bar\n3,3,6\n*Nset,nset=Rim,elset=bar\n", 1),
        ("*Elset,elset=right\n2\n*Surface,name=Rim\nright,\n", 4),
        ("*Surface,name=Rim\n,\n", 8),
        (SIDES + "*Surface,name=Rim,combine=UNION\na,B\n", 4),
        (SIDES + "*Surface,name=Rim,combine=INTERSECTION\na,b\n", 1.5),
        (SIDES + "*Surface,name=Rim,combine=DIFFERENCE\na,b\n", 1),
    ],
)
def test_each_way_of_naming_a_boundary_in_abaqus(tmp_path, sets, length):
    (path := tmp_path / "strip.inp").write_text(STRIP + sets)
    assert lengths(MeshFile(path))["Rim"] == pytest.approx(length)


def test_an_abaqus_continuum_shell_is_a_solid(tmp_path):
    nodes = "".join(f"{k + 1},{x},{y},{k // 4}\n" for k, (x, y) in enumerate(SQUARE * 2))
    (path := tmp_path / "shell.inp").write_text(f"*Node\n{nodes}*Element,type=SC8R\n1,1,2,3,4,5,6,7,8\n")
    with pytest.raises(InputError, match="hexahedron"):
        MeshFile(path)


def rectangles(*boxes):
    points = np.vstack([np.add(corner, np.multiply(SQUARE, sides)) for corner, sides in boxes])
    return points, np.vstack([4 * k + np.array([[0, 1, 2], [0, 2, 3]]) for k in range(len(boxes))])


def written(path, points, cells):
    points = np.pad(np.asarray(points, float), [(0, 0), (0, 3 - len(points[0]))])
    meshio.write(path, meshio.Mesh(points, [("triangle" if len(cells[0]) == 3 else "tetra", cells)]))
    return path


CUBE, TETRAHEDRA = cubes([(0, 0, 0)])
FLAWED = [
    (
        r"hanging node near \(1, 0.5\)|hanging node near \(1, 0.[27]5\)",
        [*SQUARE, [2, 0.5], [1, 0.5]],
        [[0, 1, 2], [0, 2, 3], [1, 4, 5], [5, 4, 2]],
    ),
    ("hanging node", [*SQUARE, [2, 0.5], [1.000001, 0.5]], [[0, 1, 2], [0, 2, 3], [1, 4, 5], [5, 4, 2]]),
    (r"unmerged seam: two nodes lie at \(1, 0\)", *rectangles(([0, 0], [1, 1]), ([1, 0], [1, 1]))),
    ("unmerged seam", np.vstack([CUBE, np.add(CUBE, [1, 0, 0])]), np.vstack([TETRAHEDRA, TETRAHEDRA + 8])),
    ("overlap near", *rectangles(([0, 0], [5, 5]), ([1, 2], [1, 1]))),
    ("overlap near", *rectangles(([0, 0], [1, 1]), ([0, 0], [1, 1]))),
    ("overlap near", *rectangles(([0, 2], [9, 0.1]), ([2, 0], [0.1, 9]))),
    ("overlap near", np.vstack([CUBE, CUBE + 0.8]), np.vstack([TETRAHEDRA, TETRAHEDRA + 8])),
]


@pytest.mark.parametrize(("message", "points", "cells"), FLAWED)
def test_hidden_walls_are_refused(tmp_path, message, points, cells):
    with pytest.raises(InputError, match=message):
        MeshFile(written(tmp_path / "flawed.vtu", points, cells))


def test_a_narrow_slit_and_a_touch_at_a_corner_are_no_flaws(tmp_path):
    shapes = rectangles(([0, 0], [1, 1]), ([1.001, 0], [1, 1]), ([-1, 1], [1, 1]))
    assert area(MeshFile(written(tmp_path / "slit.vtu", *shapes))) == pytest.approx(3)


def test_threads_that_read_meshes_leave_the_streams_alone(tmp_path):
    path, streams = written(tmp_path / "cube.vtu", CUBE, TETRAHEDRA), (sys.stdout, sys.stderr)

    def read(_):
        MeshFile(path)
        return sys.stdout, sys.stderr

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(read, range(40))) == {streams}


@pytest.mark.parametrize(("name", "volume"), [("ball", 4 * np.pi / 3), ("tetrahedra", 3)])
def test_saved_tetrahedra_are_the_right_way_out(tmp_path, name, volume):
    solve(Problem(SHAPES[name][0], 1, exact=1), 10 if name == "ball" else 3).save(tmp_path / "u.vtu")
    grid = meshio.read(tmp_path / "u.vtu")
    assert signed_volumes(grid.points, grid.cells_dict["tetra"]).sum() / 6 == pytest.approx(volume, rel=0.03)
