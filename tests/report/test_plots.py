from pathlib import Path

import pytest
from conftest import CONFIGS
from matplotlib.image import imread
from shapes import SHAPES

from hjbstop import Problem, solve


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
