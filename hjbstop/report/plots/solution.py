"""The picture of a solution: curves in one dimension, maps above that, and points if there are only regimes."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.geometry.meshes.level import level_label
from hjbstop.report.plots.curves import draw_curves
from hjbstop.report.plots.maps import draw_maps
from hjbstop.report.plots.paths import draw_paths_over_map
from hjbstop.report.plots.quantities import MOST_CONTROLS, USUAL, AxesFor, View, when
from hjbstop.report.plots.style import COLOURS, literal, styled
from hjbstop.solution.snapshots import Snapshots


def regimes_to_draw(solution: Snapshots, regime: int | None) -> Snapshots:
    """That one alone; or for None, all that fit in one picture."""
    is_line = solution.mesh.domain.dimension == 1
    if not solution.notation.has_coordinates or (regime is None and is_line):
        return solution
    return replace(solution.regime(1 if regime is None else regime), others=())


def solution_figure(
    snapshots: Snapshots, t: float = 0.0, title: str = "", view: View = USUAL, traces: Sequence[Floats] = ()
) -> Figure:
    """The value, the error if the solution is known, and the best controls, at the time t."""
    with styled():
        is_line = snapshots.mesh.domain.dimension == 1
        figure = Figure(layout="constrained" if is_line else ConstrainedLayoutEngine(compress=True, w_pad=0.1))

        def new_axes(rows: int, columns: int, number: int) -> Axes:
            size = (max(0.4 + 3 * columns, 4.4), 3.0) if is_line else (3.7 * columns, 0.3 + 2.9 * rows)
            figure.set_size_inches(size)
            return figure.add_subplot(rows, columns, number + 1)

        _draw(snapshots, t, new_axes, True, view, traces)
        if traces and not is_line:
            draw_paths_over_map(figure.axes[0], traces, snapshots)
        level = f"n = {level_label(snapshots.n)}" * snapshots.notation.has_coordinates
        heading = ", ".join(filter(None, (literal(title), level)))
        figure.suptitle(textwrap.fill(heading, int(13 * figure.get_figwidth())), fontsize=10)
        return figure


def draw_solution(snapshots: Snapshots, t: float, axes: Sequence[Axes], view: View = USUAL) -> Figure:
    """As many of those panels as there are axes, in the caller's own figure and style."""
    _draw(snapshots, t, lambda rows, columns, number: axes[number] if number < len(axes) else None, False, view)
    return axes[0].figure.figure


def _draw(
    snapshots: Snapshots, t: float, axes_for: AxesFor, own_figure: bool, view: View, traces: Sequence[Floats] = ()
) -> None:
    if view.span is not None and not snapshots.notation.has_coordinates:
        raise InputError("a range is that of the coordinates, and there are none")
    if view.formulas and not snapshots.notation.has_coordinates:
        raise InputError("formulas are drawn against a coordinate, and there is none; `eval --of` prints them")
    if not snapshots.notation.has_coordinates:
        _by_regime(snapshots, t, axes_for, own_figure)
    elif snapshots.mesh.domain.dimension == 1:
        draw_curves(snapshots, t, axes_for, own_figure, view, traces)
    else:
        draw_maps(snapshots, t, axes_for, own_figure, view)


def _by_regime(snapshots: Snapshots, t: float, axes_for: AxesFor, own_figure: bool) -> None:
    """For a problem with no domain."""
    point = snapshots.mesh.points
    rows = np.array([[*regime.value(point, t), *regime.control(point, t)[0]] for regime in snapshots.regimes])
    labels = ["value $u_h$", *(f"control {literal(name)}" for name in snapshots.notation.controls[:MOST_CONTROLS])]
    for number, label in enumerate(labels):
        if axes := axes_for(1, len(labels), number):
            axes.plot(range(1, len(rows) + 1), rows[:, number], "o", color=COLOURS[0] if own_figure else None, ms=3)
            axes.set(xlabel="regime", title=label + when(snapshots, t, " at"))
            axes.locator_params("x", integer=True)
            axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
            axes.grid(color="0.9", linewidth=0.6)
