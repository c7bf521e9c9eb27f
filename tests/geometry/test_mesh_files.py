import meshio
import numpy as np
import pytest
from conftest import read_rows
from shapes import cubes

from hjbstop import InputError, MeshFile

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 0]], float)
FAN = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
SPEC = """
domain: {type: mesh, file: square.msh}
coefficients: {sigma: 1}
terminal: x1
mesh: {levels: [2, 4]}
time: {horizon: 1}
probes: {inside: [0.3, 0.6], left: [0, 0.5], top: [0.5, 1]}
"""


def write_square(path, binary=False, points=SQUARE, triangles=FAN):
    """`left` and `right` are named, the bottom has only the number 7, the top nothing; `cut` is inside."""
    tags = [np.array([1, 2, 3, 7]), np.full(len(triangles), 4)]
    mesh = meshio.Mesh(
        points,
        [("line", [[3, 0], [1, 2], [0, 4], [0, 1]]), ("triangle", triangles)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"left": [1, 1], "right": [2, 1], "cut": [3, 1], "all": [4, 2]},
    )
    meshio.write(path, mesh, "gmsh22", binary=binary)
    return path


@pytest.mark.parametrize("binary", [False, True])
def test_named_parts_get_their_data(cli, spec, tmp_path, binary):
    write_square(tmp_path / "square.msh", binary)
    cli("run", spec("boundary: {left: 0, right: 1, 7: x1, default: x1}", SPEC))
    assert float(read_rows("results/heat/convergence.csv")[-1]["u(inside)"]) == pytest.approx(0.3, abs=1e-13)
    cli("run", spec("boundary: {left: 5, default: 2}", SPEC))
    row = read_rows("results/heat/convergence.csv")[-1]
    assert (float(row["u(left)"]), float(row["u(top)"])) == pytest.approx((5, 2))


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ("{lfet: 0, default: 1}", "unknown boundary part 'lfet'; did you mean 'left'"),
        ("{cut: 0, default: 1}", "unknown boundary part 'cut'"),
        ("{left: 0, 7: 0}", "no data for the boundary part right, (unnamed)"),
    ],
)
def test_parts_must_be_known_and_have_data(cli, spec, tmp_path, boundary, message):
    write_square(tmp_path / "square.msh")
    assert message in cli("run", spec(f"boundary: {boundary}", SPEC), status=2).stderr


def test_quadrilaterals_are_split_along_a_diagonal_inside_them(tmp_path):
    dart = [[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0]]
    meshio.write(tmp_path / "dart.vtu", meshio.Mesh(np.array(dart, float), [("quad", [[0, 1, 2, 3]])]))
    assert MeshFile(tmp_path / "dart.vtu").contains(np.array([[0.5, 1], [1.5, 1]])).tolist() == [False, True]


def test_second_order_cells_are_solved_on_their_corners(tmp_path, caplog):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, -0.1, 0], [0.5, 0.5, 0], [0, 0.5, 0]])
    meshio.write(tmp_path / "curved.vtu", meshio.Mesh(points, [("triangle6", [range(6)])]))
    assert len(MeshFile(tmp_path / "curved.vtu").mesh(1).points) == 3
    assert "corner nodes" in caplog.text


def test_tetrahedra_are_read(tmp_path):
    points, cells = cubes([(0, 0, 0), (1, 0, 0)])
    meshio.write(tmp_path / "solid.vtu", meshio.Mesh(points, [("tetra", cells)]))
    mesh = MeshFile(tmp_path / "solid.vtu").mesh(2)
    assert (len(mesh.points), len(mesh.interior)) == (45, 3)


@pytest.mark.parametrize(
    ("middle", "message"),
    [
        ([0.5, 0, 0], "degenerate"),
        ([0.5, 0.5, 0.2], "not planar"),
        ([0.5, -0.5, 0], "overlaps"),
        ([np.nan, 0, 0], "not finite"),
    ],
)
def test_bad_geometry_is_refused(tmp_path, middle, message):
    with pytest.raises(InputError, match=message):
        MeshFile(write_square(tmp_path / "bad.msh", points=np.vstack([SQUARE[:4], middle])))


@pytest.mark.parametrize("binary", [False, True])
def test_a_file_cut_anywhere_is_refused(tmp_path, capsys, binary):
    whole = write_square(tmp_path / "whole.msh", binary).read_bytes()
    for length in range(0, len(whole) - 1, 7):
        (tmp_path / "cut.msh").write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"cut\.msh: .*truncated"):
            MeshFile(tmp_path / "cut.msh")
    assert capsys.readouterr() == ("", "")


def test_a_missing_file_is_named_with_its_line(cli, spec):
    assert "heat.yaml:2: domain.file: mesh file" in cli("run", spec("boundary: 0", SPEC), status=2).stderr


def test_resume_notices_a_changed_mesh_file(cli, spec, tmp_path):
    path = spec("boundary: x1^2", SPEC)
    write_square(tmp_path / "square.msh")
    cli("run", path)
    assert cli("run", path, "--resume").stderr.count("reused") == 2
    write_square(tmp_path / "square.msh", points=np.vstack([SQUARE[:4], [0.4, 0.5, 0]]))
    assert "reused" not in cli("run", path, "--resume").stderr
