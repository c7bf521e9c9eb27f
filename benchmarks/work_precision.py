"""Error against solve time, for each method and for agd."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib.figure import Figure

from benchmarks import peer
from benchmarks.measure import ROOT, alternating, level
from hjbstop.report.plots.convergence import draw_curves
from hjbstop.report.plots.style import save_figure, styled

Solver = Callable[[int], tuple[float, float]]  # from a level to its error and seconds

PLOT = ROOT / "docs/images/work-precision.png"
# The levels of stopped, lattice, quadratic, quadratic extrapolated, and agd.
LADDERS = {
    "example2": [(12, 24, 48, 96, 192, 384), (32, 64, 128, 256), (6, 12, 24, 36), (6, 12, 24, 48), (16, 32, 64, 128)],
    "example3": [
        (80, 160, 320, 640, 1280),
        (32, 64, 128, 192),
        (16, 32, 64, 128),
        (32, 64, 128, 256),
        (16, 32, 64, 96),
    ],
    "butterfly": [
        (400, 1600, 6400, 25600),
        (100, 200, 400, 1600),
        (100, 200, 400, 800),
        (400, 1600, 6400),
        (100, 200, 800),
    ],
}


def _methods(config: str) -> dict[str, Solver]:
    stopped = partial(level, config, method="stopped")
    return {
        "stopped": stopped,
        "lattice": partial(level, config, method="lattice"),
        "quadratic": partial(stopped, interpolation="quadratic"),
        "quadratic, extrapolated": partial(stopped, interpolation="quadratic", extrapolate=True),
    }


def _first_within(solver: Solver, target: float, levels: Sequence[int]) -> tuple[int, float]:
    for n in levels:
        if (error := solver(n)[0]) <= target:
            return n, error
    raise RuntimeError(f"no level reaches {target}")


def _race(title: str, target: float, levels: Sequence[int], solvers: dict[str, Solver]) -> Iterator[str]:
    """Each solver climbs one ladder to its first level within the target; those are timed in turns."""
    reached = {name: _first_within(solver, target, levels) for name, solver in solvers.items()}
    seconds = alternating([lambda name=name: solvers[name](reached[name][0])[1] for name in solvers])
    for (name, (n, error)), taken in zip(reached.items(), seconds, strict=True):
        yield f"{title} to {target:g}, {name}: n = {n}, error {error:.2e}, {taken:.3f} s, x{taken / seconds[0]:.1f}"


def races() -> Iterator[str]:
    solvers = {"lattice": _methods("example2")["lattice"], "agd": peer.example2}
    solvers["agd assembled into SciPy"] = partial(peer.example2, assembled=True)
    yield from _race("Example 2", 1e-4, (32, 64, 96, 128, 144, 160, 180, 200, 224), solvers)
    solvers = {"lattice": _methods("example3")["lattice"], "agd": peer.example3}
    yield from _race("Example 3", 2e-3, (32, 48, 64, 72, 80), solvers)
    quadratic = {
        name: partial(solver, case="rank-one") for name, solver in _methods("example4").items() if "quad" in name
    }
    yield from _race("Example 4, rank one,", 1e-4, (12, 16, 20, 24, 28, 32, 34, 36, 40), quadratic)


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
            for (name, solver), levels in zip((_methods(config) | {"agd": agd}).items(), LADDERS[config], strict=True):
                solver(levels[0])
                errors, seconds = zip(*map(solver, levels), strict=True)
                curves.append((name if number == 0 else "", list(seconds), list(errors)))
            axes = figure.add_subplot(1, len(panels), number + 1, title=title, xlabel="solve time (s)")
            draw_curves(axes, curves)
            axes.set_ylabel("error of the price" if config == "butterfly" else "maximum error")
        legend = figure.axes[0].get_legend()
        figure.legend(
            legend.legend_handles, [text.get_text() for text in legend.get_texts()], loc="outside lower center", ncols=5
        )
        legend.remove()
    PLOT.parent.mkdir(exist_ok=True)
    save_figure(figure, PLOT)
    yield f"wrote {PLOT.relative_to(ROOT)}"
