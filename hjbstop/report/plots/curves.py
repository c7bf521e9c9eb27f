"""A solution in one dimension, with a curve for each regime."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from hjbstop.base.arrays import Flags, Floats
from hjbstop.report.plots.paths import draw_paths_over_time
from hjbstop.report.plots.quantities import (
    SHADES,
    AxesFor,
    Quantity,
    View,
    quantities_of,
    regime_names,
    regions_of,
    when,
)
from hjbstop.report.plots.ranges import asked_range, usual_range, with_margins
from hjbstop.report.plots.style import COLOURS, legend_label, literal
from hjbstop.solution.snapshots import Snapshots

_SAMPLES = 200
_STRAIGHT = 0.003  # of a curve's height: a bend of less is thinner than its line


class _Regime(NamedTuple):
    solution: Snapshots
    name: str
    regions: dict[str, Flags]
    quantities: list[Quantity]


def draw_curves(
    solution: Snapshots,
    t: float,
    axes_for: AxesFor,
    own_figure: bool,
    view: View,
    traces: Sequence[Floats] = (),
) -> None:
    """Any `traces`, with the rows (t, x), get the last panel."""
    if view.span is not None:
        ends = asked_range(solution, view.span)[:, 0]
    elif own_figure and solution.exact is None:
        ends = usual_range(solution)[:, 0]
        if solution.visited is None or np.isinf(solution.visited).any():
            ends = _eventful_range(solution, t, ends)
    else:
        ends = solution.mesh.domain.core[:, 0]
    x = np.unique(np.clip(solution.mesh.points[:, 0], *ends))
    regimes = _regimes(solution, x, t, view.formulas)
    labels = list(dict.fromkeys(quantity.label for regime in regimes for quantity in regime.quantities))
    coordinate = literal(solution.notation.coordinates[0])
    for number, label in enumerate(labels):
        if axes := axes_for(1, len(labels) + bool(traces), number):
            _draw_panel(axes, x, regimes, label, own_figure)
            axes.set(xlabel=coordinate, title=label + when(solution, t, " at"), xlim=ends)
            if number == 0:
                _draw_obstacles(axes, x, t, regimes)
                axes.legend(frameon=True, framealpha=0.9, edgecolor="0.8")
    if traces and (axes := axes_for(1, len(labels) + 1, len(labels))):
        draw_paths_over_time(axes, traces, solution)


def _regimes(solution: Snapshots, x: Floats, t: float, formulas: Sequence[str] = ()) -> list[_Regime]:
    names = regime_names(solution) if solution.others else ["u"]
    regimes = []
    for own, name in zip(solution.regimes, names, strict=True):
        regions = regions_of(own, x[:, None], t)
        regimes.append(_Regime(own, name, regions, quantities_of(own, x[:, None], t, regions, formulas)))
    return regimes


def _eventful_range(solution: Snapshots, t: float, ends: Floats) -> Floats:
    """Without the tails on which every curve is straight and no region begins or ends."""
    x = np.linspace(ends[0], ends[1], _SAMPLES)
    regimes = _regimes(solution, x, t)
    curves = [each.values for regime in regimes for each in regime.quantities]
    curves += [region.astype(float) for regime in regimes for region in regime.regions.values()]
    first = min(map(_straight_samples, curves))
    last = _SAMPLES - 1 - min(_straight_samples(curve[::-1]) for curve in curves)
    if first >= last:
        first, last = (last, first) if first < _SAMPLES - 1 else (0, _SAMPLES - 1)
    return with_margins(x[first], x[last], ends, np.ptp(ends) / 8)


def _straight_samples(curve: Floats) -> int:
    """The last sample up to which it stays near its chord."""
    known = np.isfinite(curve)
    if not known.any():
        return len(curve) - 1
    filled = np.interp(np.arange(len(curve)), np.flatnonzero(known), curve[known])
    slack = _STRAIGHT * np.ptp(filled) + 1e-6 * abs(filled).max()
    for k in range(2, len(curve)):
        if abs(filled[: k + 1] - np.linspace(filled[0], filled[k], k + 1)).max() > slack:
            return k - 1
    return len(curve) - 1


def _colour(number: int, count: int) -> Any:
    return COLOURS[number] if count <= len(COLOURS) else matplotlib.colormaps["viridis"](0.9 * number / (count - 1))


def _draw_panel(axes: Axes, x: Floats, regimes: list[_Regime], label: str, own_figure: bool) -> None:
    named = np.linspace(0, len(regimes) - 1, len(COLOURS)).round()
    shaded = set()
    for number, regime in enumerate(regimes):
        colour = _colour(number, len(regimes)) if own_figure else None  # several solutions may share a caller's axes
        for quantity in (each for each in regime.quantities if each.label == label):
            is_stepwise = quantity.kind == "control" and not np.any(regime.solution.continuous)
            name = legend_label(regime.name) if number in named else "_"
            axes.plot(x, quantity.values, color=colour, drawstyle="steps-mid" if is_stepwise else "default", label=name)
        for reason, region in regime.regions.items():
            # With several regimes, each has a strip of its own along the bottom.
            band = np.array([number, number + 1]) * min(0.025, 0.2 / len(regimes)) if len(regimes) > 1 else (0, 1)
            axes.fill_between(
                x,
                band[0],
                band[1],
                region.tolist(),
                transform=axes.get_xaxis_transform(),
                color=colour if len(regimes) > 1 else SHADES[reason][0],
                alpha=0.35 if len(regimes) > 1 else 1,
                linewidth=0,
                zorder=0,
                label="_" if reason in shaded else reason,
            )
            shaded.add(reason)
    axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    axes.grid(color="0.9", linewidth=0.6)


def _draw_obstacles(axes: Axes, x: Floats, t: float, regimes: list[_Regime]) -> None:
    for number, (solution, *_) in enumerate(regimes):
        for colour, (side, obstacle) in zip(COLOURS[1:], solution.obstacles.items(), strict=False):
            axes.set_ylim(axes.get_ylim())  # a far obstacle must not flatten the curve
            values = replace(solution, values=obstacle).value(x[:, None], t)
            label = "_" if number else f"{side} obstacle"
            axes.plot(x, values, "--", color="0.4" if len(regimes) > 1 else colour, label=label)
