"""Plots of a solution: curves in one dimension, maps in two, and slices above that."""

import itertools
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch

from hjbstop.base.arrays import Flags, Floats
from hjbstop.geometry.meshes.level import level_label
from hjbstop.report.plots.style import COLOURS, literal, styled
from hjbstop.solution.snapshots import Snapshots

_PIXELS = 480
_FEW_VALUES = 10  # a control with no more gets one colour for each
_MOST_CONTROLS = 3
_STOP_LABEL = "the obstacle binds"
_IMPULSE_LABEL = "intervene"
_INFINITE_LABEL = "u is infinite"
# Under curves, and over maps.
_SHADES = {_STOP_LABEL: ("0.88", "////"), _IMPULSE_LABEL: ("#f6e3c5", "..."), _INFINITE_LABEL: ("#e8d5e5", "xx")}

# The axes of a panel, from the rows and columns of all panels and its own number; or None to leave it out.
AxesFor = Callable[[int, int, int], Axes | None]


class _Quantity(NamedTuple):
    kind: Literal["value", "error", "control"]
    label: str
    values: Floats  # NaN where there is none
    period: tuple[float, float] | None = None


def solution_figure(snapshots: Snapshots, t: float = 0.0, title: str = "") -> Figure:
    """The value, the error if the solution is known, and the best controls, at the time t."""
    with styled():
        is_line = snapshots.mesh.domain.dimension == 1
        figure = Figure(layout="constrained" if is_line else ConstrainedLayoutEngine(compress=True, w_pad=0.1))

        def new_axes(rows: int, columns: int, number: int) -> Axes:
            size = (0.4 + 3 * columns, 3.0) if is_line else (3.7 * columns, 0.3 + 2.9 * rows)
            figure.set_size_inches(size)
            return figure.add_subplot(rows, columns, number + 1)

        _drawer(snapshots)(snapshots, t, new_axes, own_figure=True)
        level = f"n = {level_label(snapshots.n)}" * snapshots.notation.has_coordinates
        heading = ", ".join(filter(None, (literal(title), level)))
        figure.suptitle(textwrap.fill(heading, int(13 * figure.get_figwidth())), fontsize=10)
        return figure


def draw_solution(snapshots: Snapshots, t: float, axes: Sequence[Axes]) -> Figure:
    """As many of those panels as there are axes, in the caller's own figure and style."""
    draw = _drawer(snapshots)
    draw(snapshots, t, lambda rows, columns, number: axes[number] if number < len(axes) else None, own_figure=False)
    return axes[0].figure.figure


def _drawer(snapshots: Snapshots) -> Callable[..., None]:
    if not snapshots.notation.has_coordinates:
        return _by_regime
    return _curves if snapshots.mesh.domain.dimension == 1 else _maps


def _when(snapshots: Snapshots, t: float, joint: str) -> str:
    return "" if np.isinf(snapshots.horizon) else f"{joint} $t$ = {t:g}"


def _regions(snapshots: Snapshots, points: Floats, t: float) -> dict[str, Flags]:
    """Where the process does not go on, by the label of each reason."""
    regions = {_IMPULSE_LABEL: np.isfinite(snapshots.target(points, np.full(len(points), t))[:, 0])}
    if snapshots.stopping is not None:
        binding = replace(snapshots, values=snapshots.stopping.astype(float), curved=False)
        regions[_STOP_LABEL] = binding.value(points, t) > 0.5
    if np.isinf(snapshots.values).any():
        regions[_INFINITE_LABEL] = np.isinf(snapshots.value(points, t))
    return {label: region for label, region in regions.items() if region.any()}


def _quantities(snapshots: Snapshots, points: Floats, t: float, regions: dict[str, Flags]) -> list[_Quantity]:
    stops = np.any([np.zeros(len(points), bool), *regions.values()], axis=0)
    found = [_Quantity("value", "value $u_h$", snapshots.value(points, t))]
    if snapshots.exact is not None:
        errors = replace(snapshots, values=snapshots.values - snapshots.exact).value(points, t)
        found.append(_Quantity("error", "error $u_h - u$", errors))
    if len(snapshots.controls) > 1:
        controls = np.where(stops[:, None], np.nan, snapshots.control(points, t))
        for k, name in enumerate(snapshots.notation.controls[:_MOST_CONTROLS]):
            first, last = (0.0, 0.0) if snapshots.periods is None else snapshots.periods[k]
            found.append(
                _Quantity(
                    "control", f"control {literal(name)}", controls[:, k], (first, last) if first < last else None
                )
            )
    if _IMPULSE_LABEL in regions:
        targets = snapshots.target(points, np.full(len(points), t))
        for k, name in enumerate(snapshots.notation.coordinates[:_MOST_CONTROLS]):
            if np.nanmax(abs(targets[:, k] - points[:, k])) > 1e-6 * snapshots.mesh.h:
                found.append(_Quantity("control", f"go to {literal(name)}", targets[:, k].round(10)))
    return found


def _by_regime(snapshots: Snapshots, t: float, axes_for: AxesFor, own_figure: bool) -> None:
    """For a problem with no domain."""
    point = snapshots.mesh.points
    rows = np.array([[*regime.value(point, t), *regime.control(point, t)[0]] for regime in snapshots.regimes])
    labels = ["value $u_h$", *(f"control {literal(name)}" for name in snapshots.notation.controls[:_MOST_CONTROLS])]
    for number, label in enumerate(labels):
        if axes := axes_for(1, len(labels), number):
            axes.plot(range(1, len(rows) + 1), rows[:, number], "o", color=COLOURS[0] if own_figure else None, ms=3)
            axes.set(xlabel="regime", title=label + _when(snapshots, t, " at"))
            axes.locator_params("x", integer=True)
            axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
            axes.grid(color="0.9", linewidth=0.6)


def _curves(snapshots: Snapshots, t: float, axes_for: AxesFor, own_figure: bool) -> None:
    points = np.unique(np.clip(snapshots.mesh.points, *snapshots.mesh.domain.core), axis=0)
    x = points[:, 0]
    regions = _regions(snapshots, points, t)
    quantities = _quantities(snapshots, points, t, regions)
    panels = [axes_for(1, len(quantities), number) for number in range(len(quantities))]
    for axes, (kind, label, values, _) in zip(filter(None, panels), quantities, strict=False):
        colour = COLOURS[0] if own_figure else None  # so that several solutions can share the caller's axes
        axes.plot(x, values, color=colour, drawstyle="steps-mid" if kind == "control" else "default")
        axes.set(
            xlabel=literal(snapshots.notation.coordinates[0]), title=label + _when(snapshots, t, " at"), xlim=x[[0, -1]]
        )
        axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
        axes.grid(color="0.9", linewidth=0.6)
        for reason, region in regions.items():
            axes.fill_between(
                x,
                0,
                1,
                region.tolist(),
                transform=axes.get_xaxis_transform(),
                color=_SHADES[reason][0],
                linewidth=0,
                zorder=0,
                label=reason,
            )
    values_axes = cast(Axes, panels[0])
    if snapshots.obstacles:
        values_axes.set_ylim(values_axes.get_ylim())  # a far obstacle must not flatten the curve
    for colour, (side, obstacle) in zip(COLOURS[1:], snapshots.obstacles.items(), strict=False):
        values_axes.plot(
            x, replace(snapshots, values=obstacle).value(points, t), "--", color=colour, label=f"{side} obstacle"
        )
    if snapshots.obstacles or regions:
        values_axes.legend(frameon=True, framealpha=1, edgecolor="0.8")


def _maps(snapshots: Snapshots, t: float, axes_for: AxesFor, own_figure: bool) -> None:
    domain = snapshots.mesh.domain
    names = snapshots.notation.coordinates
    planes = list(itertools.combinations(range(min(domain.dimension, 3)), 2))
    lower, upper = domain.core
    centre = (lower + upper) / 2
    for row, plane in enumerate(planes):
        points = np.tile(centre, (_PIXELS**2, 1))
        fractions = (np.indices((_PIXELS, _PIXELS))[::-1].reshape(2, -1).T + 0.5) / _PIXELS
        points[:, plane] = lower[[*plane]] + fractions * (upper - lower)[[*plane]]
        inside = domain.contains(points)
        fixed = "".join(f", {literal(names[k])} = {centre[k] + 0.0:.4g}" for k in range(len(names)) if k not in plane)
        fixed = fixed.replace(", ", "\n", 1)
        regions = _regions(snapshots, points[inside], t)
        quantities = _quantities(snapshots, points[inside], t, regions)
        for column, quantity in enumerate(quantities):
            axes = axes_for(len(planes), len(quantities), row * len(quantities) + column)
            if axes is None:
                return
            image = np.full(len(points), np.nan)
            image[inside] = np.where(np.isinf(quantity.values), np.nan, quantity.values)
            _draw(axes, image.reshape(_PIXELS, _PIXELS), quantity, lower[[*plane]], upper[[*plane]])
            _hatch(axes, inside, regions, with_legend=own_figure and row == column == 0)
            axes.set(
                xlabel=literal(names[plane[0]]),
                ylabel=literal(names[plane[1]]),
                title=quantity.label + _when(snapshots, t, ",") + fixed,
            )


def _hatch(axes: Axes, inside: Flags, regions: dict[str, Flags], with_legend: bool) -> None:
    extent = axes.images[-1].get_extent()
    patches = []
    for label, region in regions.items():
        image = inside.copy()
        hatch = _SHADES[label][1]
        image[inside] = region
        drawn = axes.contourf(
            image.reshape(_PIXELS, _PIXELS), [0.5, 2], colors="none", hatches=[hatch], extent=extent, origin="lower"
        )
        drawn.set_edgecolor("0.6")
        patches.append(Patch(facecolor="none", edgecolor="0.6", hatch=hatch, label=label))
    if with_legend and patches:
        axes.figure.legend(handles=patches, loc="outside lower center", ncols=2)


def _draw(axes: Axes, image: Floats, quantity: _Quantity, lower: Floats, upper: Floats) -> None:
    distinct = np.unique(image[np.isfinite(image)])
    few = quantity.kind == "control" and not quantity.period and 0 < len(distinct) <= _FEW_VALUES
    colours = "cividis" if quantity.kind == "control" else "viridis"
    norm = Normalize()
    if quantity.kind == "error":
        colours = "RdBu_r"
        norm = CenteredNorm()
    if quantity.period:
        colours = "twilight"
        norm = Normalize(*quantity.period)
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
