"""Saving and evaluating a solution, from the command line and from Python."""

import csv
from pathlib import Path

import meshio
import numpy as np
import pytest
from conftest import CONFIGS, read_rows
from shapes import SHAPES, points_in

from hjbstop import Problem, Solution, solve


def evaluated(result):
    return [
        {name: float(cell) for name, cell in row.items() if name != "note"}
        for row in csv.DictReader(result.stdout.splitlines())
    ]


def test_the_saved_control_of_example_2_is_the_one_nearest_g(cli):
    cli("run", CONFIGS / "example2.yaml", "--levels", 3, "--save")
    grid = meshio.read("results/example2/solution.vtu")
    x, y, _ = grid.points.T
    g = 0.9 * np.sin(np.pi * x / 2) * np.cos(np.pi * y / 2)
    clear = abs(abs(g) - 0.5) > 0.03
    assert (grid.point_data["control_a"] == g.round())[clear].all()
    with np.load("results/example2/solution.npz", allow_pickle=False) as saved:
        assert saved["times"].tolist() == [0, 0.0625, 0.125, 0.1875, 0.25]
        assert (saved["values"][0] == grid.point_data["u"]).all()
        assert (saved["values"][2] == grid.point_data["u_t=0.125"]).all()
    assert abs(grid.point_data["error"]).max() <= float(read_rows("results/example2/convergence.csv")[-1]["error"])
    rows = evaluated(cli("eval", "results/example2", "--at", "-0.7,0", "--at", "0,0", "--at", "0.7,0"))
    assert [row["a"] for row in rows] == [-1, 0, 1] and rows[1]["u"] == pytest.approx(2, abs=6e-3)


def test_eval(cli, spec):
    cli("run", spec("probes: {p: 0.3}"), "--set", "mesh.levels=[400]", "--save-times", "0.1234,0.3")
    assert evaluated(cli("eval", "results/heat", "--at", 0.3))[0]["u"] == float(
        read_rows("results/heat/convergence.csv")[0]["u(p)"]
    )
    Path("points.csv").write_text("note,Time,x1\na,0.1234,0.25\nb,0.5,1\n")
    at_layers = cli("eval", "results/heat/solution.npz", "--points", "points.csv")
    between = cli("eval", "results/heat", "--at", "pi/6", "--time", 0.2)
    for row in evaluated(at_layers) + evaluated(between):
        assert row["u"] == pytest.approx(np.exp(-row["t"]) * np.sin(3 * row["x1"]), abs=5e-3)
    assert "interpolating in time" in between.stderr and not at_layers.stderr
    Path("points.csv").write_text("0.5\n1.5\n")
    for arguments, message in [
        (["--at", 1.01], "the point x1 = 1.01 is outside the domain"),
        (["--at", 0.5, "--time", 0.6], "the time 0.6 is outside [0, T] = [0, 0.5]"),
        (["--at", 0.5, "--time", "nan"], "outside [0, T]"),
        (["--at", "0,5"], "has 2 entries"),
        (["--points", "points.csv"], "points.csv:2: the point x1 = 1.5 is outside"),
    ]:
        assert message in cli("eval", "results/heat", *arguments, status=2).stderr


def test_eval_needs_one_sound_solution(cli, spec):
    path = spec("cases: {a: {}, A: {method: endpoint}}")
    cli("run", path)
    assert "run --save" in cli("eval", "results/heat", "--at", 0.5, status=2).stderr
    cli("run", path, "--save")
    assert "--case" in cli("eval", "results/heat", "--at", 0.5, status=2).stderr
    assert len({cli("eval", "results/heat", "--at", 0.5, "--case", case).stdout for case in "aA"}) == 2
    np.savez("pickled.npz", format_version=np.array([{}]))
    Path("cut.npz").write_bytes(Path("results/heat/solution-a.npz").read_bytes()[:900])
    for name in ("pickled.npz", "cut.npz", path):
        assert "damaged, or not a solution" in cli("eval", name, "--at", 0.5, status=2).stderr


@pytest.mark.parametrize("options", [{}, {"method": "lattice"}, {"interpolation": "quadratic"}], ids=str)
@pytest.mark.parametrize("name", sorted(set(SHAPES) - {"box4"}))
def test_a_saved_solution_is_the_same_solution(tmp_path, name, options):
    domain, _ = SHAPES[name]
    problem = Problem(domain, 0.1, controls={"θ": [0.5, 1]}, sigma="θ", terminal="sin(pi*x1)", boundary="x1")
    solution = solve(problem, 2 if name == "tetrahedra" and "method" not in options else 7, steps=2, **options)
    for suffix in ("npz", "vtu"):
        solution.save(tmp_path / f"u.{suffix}")
    loaded, grid, points = (
        Solution.load(tmp_path / "u.npz"),
        meshio.read(tmp_path / "u.vtu"),
        points_in(name, 200),
    )
    assert loaded(points, 0.03) == pytest.approx(solution(points, 0.03), abs=1e-13)
    assert (loaded.control(points)["θ"] == solution.control(points)["θ"]).all()
    assert (grid.point_data["u"] == solution.values[0]).all() and set(grid.point_data["control_θ"]) <= {
        0.5,
        1,
    }
    assert len(np.unique(np.concatenate([block.data.ravel() for block in grid.cells]))) >= 0.9 * len(grid.points)
