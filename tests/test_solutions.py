"""Saving, evaluating and plotting a solution, from the command line and from Python."""

import csv
from pathlib import Path

import meshio
import numpy as np
import pytest
import yaml
from conftest import CONFIGS, HEAT, read_rows
from matplotlib.image import imread
from shapes import SHAPES, points_in

import hjbstop
from hjbstop import Box, Disk, InputError, Problem, Solution, solve


def evaluated(result):
    return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(result.stdout.splitlines())]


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


def test_plot_writes_each_kind_as_png_and_pdf(cli):
    cli("run", CONFIGS / "example2.yaml", "--levels", 2, "--save")
    written = cli("plot", "results/example2").stdout.split()
    assert written == [
        f"results/example2/{kind}.{suffix}"
        for kind in ("convergence", "work", "history", "solution")
        for suffix in ("png", "pdf")
    ]
    assert all(
        Path(name).read_bytes().startswith(b"%PDF") if name.endswith("pdf") else imread(name).std() > 0.05
        for name in written
    )


@pytest.mark.parametrize(("name", "panels"), [("interval", 3), ("annulus", 3), ("ball", 9), ("box4", 9)])
def test_solutions_are_drawn_as_curves_maps_or_slices(name, panels):
    problem = Problem(
        SHAPES[name][0], 0.1, controls={"a": [0.5, 1]}, sigma="a", source="manufactured", exact="sin(3*x1)"
    )
    figure = solve(problem, 4).plot()
    assert [axes.get_title().split()[0] for axes in figure.axes if axes.get_title()] == [
        "value",
        "error",
        "control",
    ] * (panels // 3)
    drawn = figure.axes[0].lines[0].get_ydata() if name == "interval" else figure.axes[0].images[0].get_array()
    assert 0.7 < drawn.max() <= 1.2


def test_run_takes_a_path_or_a_dict_and_writes_only_where_asked(cli, spec, tmp_path):
    path = spec()
    from_file, from_dict = hjbstop.run(path), hjbstop.run(yaml.safe_load(HEAT))
    assert list(tmp_path.iterdir()) == [path]
    assert from_file.drop(columns="seconds").equals(from_dict.drop(columns="seconds"))
    hjbstop.run(path, out="kept")
    assert [float(row["error"]) for row in read_rows("kept/heat/convergence.csv")] == from_file.error.tolist()
    with pytest.raises(InputError, match=r"coefficients.drift: is NaN"):
        hjbstop.run(path, settings={"coefficients.drift": "sqrt(-x1)"})


def test_functions_stand_for_formulas():
    shared = {"controls": {"a": [-1, 1]}, "define": {"k": 2}}
    formulas = Problem(
        Disk(), 0.3, sigma=["1 + x2*t", "a"], source="a*x1 + k", terminal="x1*x2", boundary="t", **shared
    )
    functions = Problem(
        Disk(),
        0.3,
        sigma=[lambda t, x2: 1 + x2 * t, lambda a: a],
        source=lambda x, a, k: a * x[0] + k,
        terminal=lambda x: x.prod(axis=0),
        boundary=lambda t: t,
        discount=lambda x: 0,
        **shared,
    )
    assert solve(functions, 16).values == pytest.approx(solve(formulas, 16).values, abs=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": lambda y: y}, "coefficients.source: unknown name 'y'"),
        ({"source": lambda x1: x1 if x1 > 0 else 0}, "must work on arrays"),
        ({"sigma": lambda x1: [x1, x1]}, "one number for each point"),
        ({"source": lambda x: np.linalg.norm(x)}, "one number for each point"),
        ({"source": lambda x1: float(x1)}, "coefficients.source: the function must work on arrays"),
        ({"source": "manufactured", "exact": lambda x1: x1}, "cannot be differentiated"),
    ],
)
def test_a_faulty_function_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(Disk(), 1, terminal=0, boundary=0, **arguments), 4)


def test_shapes_of_evaluations():
    line = solve(Problem(Box([[0, 1]]), 1, exact="2*x1"), 4)
    assert (line(0.3), line([0.1]).shape, line([[0.1], [0.2]]).shape) == (pytest.approx(0.6), (1,), (2,))
    torus = solve(Problem(Box([[0, 1], [0, 1]], True), 1, exact="cos(2*pi*x1)"), 4)
    assert torus(np.zeros((3, 5, 2))).shape == (3, 5) and torus([-7.5, 3]) == pytest.approx(-1)
    with pytest.raises(InputError, match="2 coordinates"):
        torus([1, 2, 3])


def test_init_lists_writes_and_never_overwrites(cli):
    assert {line.split()[0] for line in cli("init").stdout.splitlines()} == {
        path.stem for path in CONFIGS.glob("*.yaml")
    }
    cli("init", "example2")
    cli("init", "mine", "--schema")
    assert Path("example2.yaml").read_bytes() == (CONFIGS / "example2.yaml").read_bytes()
    assert (
        Path("mine.yaml").read_bytes() == (CONFIGS / "starter.yaml").read_bytes()
        and Path("hjbstop.schema.json").exists()
    )
    Path("mine.yaml").write_text("precious")
    assert "already exists" in cli("init", "mine", status=2).stderr
    assert Path("mine.yaml").read_text() == "precious"
