"""Error against solve time, for each method and for agd."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas
from matplotlib.figure import Figure

from benchmarks import peer
from benchmarks.measure import ROOT, Solver, level, python, race
from hjbstop.report.plots.convergence import draw_curves
from hjbstop.report.plots.style import save_figure, styled

PLOT = ROOT / "docs/images/work-precision.png"
# The levels of stopped, lattice, bdf2, quadratic, quadratic extrapolated, and agd.
LADDERS = {
    "example2": [(12, 24, 48, 96, 192), (32, 64, 128, 192), (32, 64, 128, 256), (6, 12, 24), (6, 12, 24), (16, 32, 64)],
    "example3": [(80, 160, 320, 640), (32, 64, 128), (32, 64, 128, 256), (16, 32, 64), (32, 64, 128), (16, 32, 48)],
    "butterfly": [
        (400, 1600, 6400),
        (100, 200, 400, 800),
        (100, 200, 400, 800),
        (100, 200, 400),
        (400, 1600),
        (100, 200, 400),
    ],
}


def _methods(config: str) -> dict[str, Solver]:
    stopped = partial(level, config, method="stopped", **{"time.stepping": None})
    return {
        "stopped": stopped,
        "lattice": partial(level, config, method="lattice", **{"time.stepping": None}),
        "lattice, bdf2": partial(level, config, method="lattice", **{"time.stepping": "bdf2"}),
        "quadratic": partial(stopped, interpolation="quadratic"),
        "quadratic, extrapolated": partial(stopped, interpolation="quadratic", extrapolate=True),
    }


def _example2_by_command(n: int) -> tuple[float, float]:
    settings = "method=lattice", "time.stepping=bdf2", "time.steps=null", f"mesh.levels=[{n}]"
    with tempfile.TemporaryDirectory() as out:
        python("-m", "hjbstop", "run", "configs/example2.yaml", *(f"--set={each}" for each in settings), "--out", out)
        row = pandas.read_csv(Path(out, "example2/convergence.csv")).iloc[0]
    return float(row.error), float(row.seconds)


def example2_race() -> Iterator[str]:
    solvers = {
        "bdf2": (_methods("example2")["lattice, bdf2"], range(128, 200, 4)),
        "agd assembled into SciPy": (partial(peer.example2, assembled=True), range(124, 200, 4)),
        "bdf2, in a new process": (_example2_by_command, range(144, 200, 4)),
        "explicit lattice": (_methods("example2")["lattice"], range(192, 240, 4)),
    }
    yield from race("Example 2", 1e-4, solvers, rounds=7)


def example3_race() -> Iterator[str]:
    ladder = (64, 72, 80, 96)
    solvers = {"explicit lattice": _methods("example3")["lattice"], "agd": peer.example3}
    yield from race("Example 3", 2e-3, {name: (solver, ladder) for name, solver in solvers.items()}, rounds=1)


def plot() -> Iterator[str]:
    panels = {
        "Example 2": ("example2", peer.example2),
        "Example 3": ("example3", peer.example3),
        "Uncertain-volatility butterfly": ("butterfly", peer.butterfly),
    }
    with styled():
        figure = Figure(figsize=(10.5, 3.6), layout="constrained")
        for number, (title, (config, agd)) in enumerate(panels.items()):
            curves = []
            for (name, solver), levels in zip(
                (_methods(config) | {"agd as it comes": agd}).items(), LADDERS[config], strict=True
            ):
                solver(levels[0])
                errors, seconds = zip(*map(solver, levels), strict=True)
                curves.append((name if number == 0 else "", list(seconds), list(errors)))
            axes = figure.add_subplot(1, len(panels), number + 1, title=title, xlabel="solve time (s)")
            draw_curves(axes, curves)
            axes.set_ylabel("error of the price" if config == "butterfly" else "maximum error")
        legend = figure.axes[0].get_legend()
        figure.legend(
            legend.legend_handles, [text.get_text() for text in legend.get_texts()], loc="outside lower center", ncols=6
        )
        legend.remove()
    PLOT.parent.mkdir(exist_ok=True)
    save_figure(figure, PLOT)
    yield f"wrote {PLOT.relative_to(ROOT)}"
