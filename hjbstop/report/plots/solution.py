"""Plots of a solution: curves in one dimension, maps in two, and slices above that."""

import itertools
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from hjbstop.base.arrays import Floats
from hjbstop.report.plots.style import COLOURS, literal, styled
from hjbstop.solution.snapshots import Snapshots

_PIXELS = 480
_FEW_VALUES = 10  # a control with no more gets one colour for each
_MOST_CONTROLS = 3


def solution_figure(snapshots: Snapshots, t: float = 0.0) -> Figure:
    """The value, the error if the solution is known, and the best controls, at the time t."""
    with styled():
        return _curves(snapshots, t) if snapshots.mesh.domain.dimension == 1 else _maps(snapshots, t)


def _quantities(snapshots: Snapshots, points: Floats, t: float) -> dict[str, Floats]:
    found = {"value $u_h$": snapshots.value(points, t)}
    if snapshots.exact is not None:
        found["error $u_h - u$"] = replace(snapshots, values=snapshots.values - snapshots.exact).value(points, t)
    if len(snapshots.controls) > 1:
        controls = zip(snapshots.notation.controls[:_MOST_CONTROLS], snapshots.control(points, t).T, strict=False)
        found |= {f"control {literal(name)}": values for name, values in controls}
    return found


def _curves(snapshots: Snapshots, t: float) -> Figure:
    points = np.sort(snapshots.mesh.points, axis=0)
    quantities = _quantities(snapshots, points, t)
    figure = Figure(figsize=(0.4 + 3 * len(quantities), 2.8), layout="constrained")
    for number, (name, values) in enumerate(quantities.items()):
        axes = figure.add_subplot(1, len(quantities), number + 1)
        axes.plot(points[:, 0], values, color=COLOURS[0], drawstyle="steps-mid" if "control" in name else "default")
        axes.set(xlabel=literal(snapshots.notation.coordinates[0]), title=f"{name} at $t$ = {t:g}")
        axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
        axes.grid(color="0.9", linewidth=0.6)
    return figure


def _maps(snapshots: Snapshots, t: float) -> Figure:
    domain, names = snapshots.mesh.domain, snapshots.notation.coordinates
    planes = list(itertools.combinations(range(min(domain.dimension, 3)), 2))
    centre = (domain.lower + domain.upper) / 2
    figure = Figure(layout=ConstrainedLayoutEngine(compress=True, w_pad=0.1))
    for row, plane in enumerate(planes):
        points = np.tile(centre, (_PIXELS**2, 1))
        fractions = (np.indices((_PIXELS, _PIXELS))[::-1].reshape(2, -1).T + 0.5) / _PIXELS
        points[:, plane] = domain.lower[[*plane]] + fractions * domain.sides[[*plane]]
        inside = domain.contains(points)
        fixed = "".join(f", {literal(names[k])} = {centre[k] + 0.0:.4g}" for k in range(len(names)) if k not in plane)
        fixed = fixed.replace(", ", "\n", 1)
        quantities = _quantities(snapshots, points[inside], t)
        for column, (name, values) in enumerate(quantities.items()):
            axes = figure.add_subplot(len(planes), len(quantities), row * len(quantities) + column + 1)
            image = np.full(len(points), np.nan)
            image[inside] = values
            _draw(axes, image.reshape(_PIXELS, _PIXELS), name, domain.lower[[*plane]], domain.upper[[*plane]])
            axes.set(
                xlabel=literal(names[plane[0]]),
                ylabel=literal(names[plane[1]]),
                title=f"{name}, $t$ = {t:g}{fixed}",
            )
        figure.set_size_inches(3.7 * len(quantities), 2.9 * len(planes))
    return figure


def _draw(axes: Axes, image: Floats, name: str, lower: Floats, upper: Floats) -> None:
    distinct = np.unique(image[np.isfinite(image)])
    few = name.startswith("control") and 0 < len(distinct) <= _FEW_VALUES
    colours, norm = ("cividis" if name.startswith("control") else "viridis"), Normalize()
    if name.startswith("error"):
        colours, norm = "RdBu_r", CenteredNorm()
    if few:
        image = np.where(np.isfinite(image), np.searchsorted(distinct, image), np.nan)
        norm = BoundaryNorm(np.arange(len(distinct) + 1) - 0.5, 256)
    ratio = (upper - lower)[0] / (upper - lower)[1]
    drawn = axes.imshow(
        image,
        origin="lower",
        extent=(lower[0], upper[0], lower[1], upper[1]),
        aspect="equal" if 1 / 4 < ratio < 4 else "auto",
        interpolation="nearest",
        cmap=colours,
        norm=norm,
    )
    bar = axes.figure.colorbar(drawn, ax=axes, pad=0.03)
    if few:
        bar.set_ticks(range(len(distinct)), labels=[f"{value:.4g}" for value in distinct])
        bar.minorticks_off()
    else:
        bar.ax.ticklabel_format(scilimits=(-3, 5), useMathText=True)
        bar.ax.yaxis.set_offset_position("left")
