from pathlib import Path

import numpy as np
import pytest
from conftest import CONFIGS
from matplotlib.image import imread
from shapes import SHAPES

import hjbstop
from hjbstop import Box, Problem, Solution, solve
from hjbstop.report.plots.convergence import result_figures
from hjbstop.report.plots.files import _solution_figures
from hjbstop.results.table import Results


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


def stopping_problem(dimension):
    """Waiting costs 1, so it is best to stop, with 0, for x1 below about -0.1."""
    controls = {"a": {"from": 0, "to": "2*pi", "points": 8, "periodic": True}}
    data = {"terminal": "max(x1, 0)", "boundary": "max(x1, 0)", "obstacle": {"lower": 0}}
    return Problem(
        Box([[-1, 1]] * dimension),
        1,
        controls=controls,
        optimize="sup",
        sigma=0.3,
        drift=["cos(a)"] * dimension,
        source=-1.5,
        **data,
    )


def test_a_curve_shows_the_obstacle_and_no_control_where_it_binds(tmp_path):
    solve(stopping_problem(1), 40, method="lattice").save(tmp_path / "u.npz")
    figure = Solution.load(tmp_path / "u.npz").plot()
    value, control = figure.axes
    x, u = value.lines[0].get_data()
    assert [text.get_text() for text in value.get_legend().get_texts()] == ["u", "the obstacle binds", "lower obstacle"]
    assert (np.isnan(control.lines[0].get_ydata()) == (u == 0)).all() and 0 < (u == 0).sum() < len(x)
    assert figure.get_suptitle() == "n = 40"


def test_a_map_has_cyclic_colours_for_an_angle_and_leaves_out_the_stopping_region():
    (image,) = next(
        axes for axes in solve(stopping_problem(2), 16, method="lattice").plot().axes if "control" in axes.get_title()
    ).images
    assert (image.get_cmap().name, image.get_clim()) == ("twilight", (0, 2 * np.pi))
    assert image.get_array().mask[240, 20] and not image.get_array().mask[240, -20]


def test_many_cases_with_probes():
    rows = [
        {"case": f"case {k}", "n": n, "h": 1 / n, "error": k * n**-3.0, "error(p)": k * n**-0.25}
        for k in range(1, 26)
        for n in (4, 8, 16)
    ]
    figures = result_figures(Results("name", "Title", rows))
    for name, guide in (("convergence", "order 3"), ("probes", "order 0.25")):
        figures[name].draw_without_rendering()
        (axes,) = figures[name].axes
        legend = axes.get_legend().get_window_extent()
        assert [text.get_text() for text in axes.texts] == [guide] and len(axes.get_legend().get_texts()) == 25
        assert axes.get_window_extent().x1 <= legend.x0 and legend.x1 <= figures[name].bbox.x1 and legend.y0 >= 0


def test_a_saved_solution_is_drawn_with_its_title(cli, spec):
    cli("run", spec("title: Cooling\ncases: {slow: {}}"), "--save")
    (figure,) = _solution_figures(Path("results/heat/solution-slow.npz"), "0", None, None).values()
    assert figure.get_suptitle() == "Cooling: slow, n = 16"


def test_regimes_share_a_figure_and_paths_have_a_panel(cli):
    cli("run", CONFIGS / "huggett.yaml", "--tolerance", 0.1, "--save")
    trace = np.array([[0, 1.0], [5, 0.5]])
    figures = _solution_figures(Path("results/huggett/solution.npz"), "0", None, lambda path, solution: [trace])
    value, control, paths = figures.pop("solution").axes
    assert not figures
    assert [text.get_text() for text in value.get_legend().get_texts()] == ["z = 0.1", "z = 0.2"]
    assert len(value.lines) == len(control.lines) == 2
    assert paths.lines[0].get_xydata().tolist() == trace.tolist()


def test_a_curve_is_shown_where_it_bends_unless_a_range_is_given(cli):
    cli("run", CONFIGS / "american-put.yaml", "--tolerance", 0.1, "--set", "domain.bounds=[[0, 1000]]", "--save")
    solution = Solution.load("results/american-put/solution.npz")
    low, high = solution.plot().axes[0].get_xlim()
    assert 0 <= low < 60 and 150 < high < 300
    assert solution.plot(range=(80, 900)).axes[0].get_xlim() == (80, 900)
    assert "solution.png" in cli("plot", "results/american-put", "--range", "50,150").stdout
    assert "the lower first" in cli("plot", "results/american-put", "--range", "150,50", status=2).stderr
    assert "none of the domain" in cli("plot", "results/american-put", "--range", "-9,-1", status=2).stderr


@pytest.mark.parametrize("errors", [(2.1e-6, 2.9e-6), (1e-5, 9e-5), (0.3, 0.33)])
def test_a_narrow_logarithmic_axis_has_short_distinct_labels(errors):
    rows = [{"case": "", "h": h, "error": error} for h, error in zip((0.1, 0.2), errors, strict=True)]
    figure = result_figures(Results("", "", rows))["convergence"]
    figure.draw_without_rendering()
    low, high = figure.axes[0].get_ylim()
    labels = [tick.get_text() for tick in figure.axes[0].get_yticklabels() if low <= tick.get_position()[1] <= high]
    assert len(set(labels)) == len(labels) >= 2
    assert not any("000" in label or "e-" in label for label in labels)


def test_a_formula_gets_a_panel(cli):
    cli("run", CONFIGS / "huggett.yaml", "--tolerance", 0.1, "--save")
    figures = _solution_figures(Path("results/huggett/solution.npz"), "0", None, None, None, ["z - c"])
    _, control, saving = figures["solution"].axes
    assert saving.get_title() == "z - c"
    assert saving.lines[1].get_ydata() == pytest.approx(0.2 - control.lines[1].get_ydata())
    assert "unknown name 'q'" in cli("plot", "results/huggett", "--of", "q", status=2).stderr


def test_a_density_is_drawn_from_python(tmp_path):
    problem = Problem(Box([[-5, 5]]), np.inf, sigma="sqrt(2)", drift="-x1", boundary={"type": "neumann"}, discount=1)
    solution = solve(problem, 200, method="lattice", distribution="stationary")
    x, density = solution.plot_distribution(tmp_path / "density.png").axes[0].lines[0].get_data()
    assert density == pytest.approx(np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), abs=1e-3)
    assert imread(tmp_path / "density.png").std() > 0.05


def test_a_map_shows_where_the_process_goes_unless_a_range_is_given():
    plane = {"coordinates": ["x", "v"], "domain": {"type": "box", "bounds": [["-infinite", "infinite"]] * 2}}
    spec = plane | {"coefficients": {"sigma": 0.5, "drift": ["v", "a"], "discount": 0.1, "source": "x^2 + v^2 + a^2"}}
    spec |= {"controls": {"a": {"from": "-infinite", "to": "infinite"}}, "time": {"horizon": "infinite"}}
    solution = hjbstop.solve(spec, 24, method="auto", probes={"cost": [1, 0]})
    low, high = solution.plot().axes[0].get_xlim()
    assert solution.points[:, 0].min() < -5 < low < -1 and 1 < high < 5 < solution.points[:, 0].max()
    axes = solution.plot(range=[(-2, 2), (-1, 3)]).axes[0]
    assert (*axes.get_xlim(), *axes.get_ylim()) == (-2, 2, -1, 3)
    with pytest.raises(hjbstop.InputError, match="two numbers for each of x, v"):
        solution.plot(range=(-2, 2))
