"""A solution as maps in two dimensions, and as slices through the centre above that."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, CenteredNorm, Normalize
from matplotlib.patches import Patch

from hjbstop.base.arrays import Flags, Floats
from hjbstop.report.plots.quantities import SHADES, AxesFor, Quantity, View, quantities_of, regions_of, when
from hjbstop.report.plots.ranges import asked_range, usual_range
from hjbstop.report.plots.style import literal
from hjbstop.solution.snapshots import Snapshots

_PIXELS = 480
_CLEARLY = 0.01  # of the range of u: less of one sign may be the error of the scheme
_FEW_VALUES = 10  # a control with no more gets one colour for each


def draw_maps(snapshots: Snapshots, t: float, axes_for: AxesFor, own_figure: bool, view: View) -> None:
    domain = snapshots.mesh.domain
    names = snapshots.notation.coordinates
    planes = list(itertools.combinations(range(min(domain.dimension, 3)), 2))
    lower, upper = usual_range(snapshots) if view.span is None else asked_range(snapshots, view.span)
    centre = (lower + upper) / 2
    for row, plane in enumerate(planes):
        points = np.tile(centre, (_PIXELS**2, 1))
        fractions = (np.indices((_PIXELS, _PIXELS))[::-1].reshape(2, -1).T + 0.5) / _PIXELS
        points[:, plane] = lower[[*plane]] + fractions * (upper - lower)[[*plane]]
        inside = domain.contains(points)
        fixed = "".join(f", {literal(names[k])} = {centre[k] + 0.0:.4g}" for k in range(len(names)) if k not in plane)
        fixed = fixed.replace(", ", "\n", 1)
        regions = regions_of(snapshots, points[inside], t)
        quantities = quantities_of(snapshots, points[inside], t, regions, view.formulas)
        for column, quantity in enumerate(quantities):
            axes = axes_for(len(planes), len(quantities), row * len(quantities) + column)
            if axes is None:
                return
            image = np.full(len(points), np.nan)
            image[inside] = np.where(np.isinf(quantity.values), np.nan, quantity.values)
            _draw(axes, image.reshape(_PIXELS, _PIXELS), quantity, lower[[*plane]], upper[[*plane]], not domain.is_box)
            _hatch(axes, inside, regions, with_legend=own_figure and row == column == 0)
            axes.set(
                xlabel=literal(names[plane[0]]),
                ylabel=literal(names[plane[1]]),
                title=quantity.label + when(snapshots, t, ",") + fixed,
            )


def _hatch(axes: Axes, inside: Flags, regions: dict[str, Flags], with_legend: bool) -> None:
    extent = axes.images[-1].get_extent()
    patches = []
    for label, region in regions.items():
        image = inside.copy()
        hatch = SHADES[label][1]
        image[inside] = region
        drawn = axes.contourf(
            image.reshape(_PIXELS, _PIXELS), [0.5, 2], colors="none", hatches=[hatch], extent=extent, origin="lower"
        )
        drawn.set_edgecolor("0.6")
        patches.append(Patch(facecolor="none", edgecolor="0.6", hatch=hatch, label=label))
    if with_legend and patches:
        axes.figure.legend(handles=patches, loc="outside lower center", ncols=2)


def _changes_sign(values: Floats) -> bool:
    """Then the line of zeros is drawn, which is the edge of a reachable set. The `values` are sorted."""
    return bool(len(values) and min(-values[0], values[-1]) > _CLEARLY * (values[-1] - values[0]))


def _draw(axes: Axes, image: Floats, quantity: Quantity, lower: Floats, upper: Floats, is_a_shape: bool) -> None:
    """The axes of a box seldom share their unit, while any other domain should keep its shape."""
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
        aspect="equal" if is_a_shape and 1 / 4 < ratio < 4 else "auto",
        interpolation="nearest",
        cmap=colours,
        norm=norm,
    )
    bar = axes.figure.colorbar(drawn, ax=axes, pad=0.03)
    if quantity.kind == "value" and _changes_sign(distinct):
        bar.add_lines(axes.contour(image, [0], colors="white", linewidths=1, extent=drawn.get_extent(), origin="lower"))
    if few:
        bar.set_ticks(range(len(distinct)), labels=[f"{value:.4g}" for value in distinct])
        bar.minorticks_off()
    else:
        bar.ax.ticklabel_format(scilimits=(-3, 5), useMathText=True)
        bar.ax.yaxis.set_offset_position("left")
