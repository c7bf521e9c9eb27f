"""Plots of a study's answers: each probe against a swept name, and frontiers and paths over time."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hjbstop.base.arrays import Floats
from hjbstop.report.plots.style import COLOURS, MARKERS, add_legend, literal, styled
from hjbstop.results.table import Results, Row

_MOST_PANELS = 12
_MOST_MARKERS = 30  # on a curve
_GAP = 1.9  # times the usual spacing

Point = tuple[float, float | None, float | None]  # x, the best value and its uncertainty
Curves = Mapping[str, list[Point]]  # by label


def answer_figures(results: Results) -> dict[str, Figure]:
    """By name: `answers`, `frontiers` and `paths`."""
    figures = {}
    with styled():
        if panels := _sweeps(results):
            figures["answers"] = _figure(results.title, *panels)
        for kind, label, rows in (("frontiers", "frontier", results.frontiers), ("paths", "name", results.courses)):
            if rows:
                figures[kind] = _over_time(results.title, label, rows)
    return figures


def _over_time(title: str, label: str, rows: Sequence[Row]) -> Figure:
    """With a panel for each value in the column `label`."""
    panels: dict[str, dict[str, list[Point]]] = {}
    for row in rows:
        curve = panels.setdefault(row[label], {}).setdefault(row["case"], [])
        curve.append((row["t"], row["best"], row["uncertainty"]))
    broken = {name: {case: _with_gaps(own) for case, own in each.items()} for name, each in panels.items()}
    figure = _figure(title, "t", broken)
    for axes in figure.axes:
        axes.set_xlim(left=0)
    return figure


def _with_gaps(points: list[Point]) -> list[Point]:
    """No line is drawn over the times at which there is no frontier."""
    times = [t for t, _, _ in points]
    usual = np.median(np.diff(times)) if len(times) > 1 else 0.0
    return points + [((a + b) / 2, None, None) for a, b in pairwise(times) if b - a > _GAP * usual]


def _sweeps(results: Results) -> tuple[str, dict[str, Curves]] | None:
    """Against the swept name that has the most numbers; the other names tell the curves apart."""
    numbers = {
        name: {own[name] for own in results.swept.values() if isinstance(own.get(name), float | int)}
        for name in results.swept_names
    }
    against = max(numbers, key=lambda name: len(numbers[name]), default="")
    if not (results.probes and len(numbers.get(against, ())) > 1):
        return None
    panels: dict[str, Curves] = {}
    for probe in results.probes:
        curves: dict[str, list[Point]] = {}
        for row in results.answers:
            swept = dict(results.swept.get(row["case"], {}))
            if isinstance(x := swept.pop(against, None), float | int):
                label = [results.unswept_name(row["case"]), *(f"{name}={value}" for name, value in swept.items())]
                point = x, row.get(f"best({probe})"), row.get(f"uncertainty({probe})")
                curves.setdefault(", ".join(filter(None, label)), []).append(point)
        panels[probe] = curves
    return against, panels


def _figure(title: str, x_label: str, panels: Mapping[str, Curves]) -> Figure:
    names = list(panels)[:_MOST_PANELS]
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = Figure(figsize=(1.2 + 3.2 * columns, 0.6 + 2.7 * rows), layout="constrained")
    figure.suptitle(textwrap.fill(literal(title), 50 * columns), fontsize=10)
    for number, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, number + 1, xlabel=literal(x_label), ylabel=literal(name))
        _draw(axes, panels[name], with_legend=number == len(names) - 1)
    return figure


def _marked(values: Floats) -> list[bool]:
    """All of a few; and of many, those that no line shows."""
    is_known = np.pad(np.isfinite(values), 1)
    return [*map(bool, ~(is_known[:-2] | is_known[2:]) | (len(values) <= _MOST_MARKERS))]


def _draw(axes: Axes, curves: Curves, with_legend: bool) -> None:
    """The band is the uncertainty."""
    lines = []
    for k, points in enumerate(curves.values()):
        x, best, doubt = np.array(sorted(points, key=lambda point: point[0]), float).T
        colour = COLOURS[k % len(COLOURS)]
        lines += axes.plot(x, best, color=colour, marker=MARKERS[k % len(MARKERS)], markevery=_marked(best))
        axes.fill_between(x, best - doubt, best + doubt, color=colour, alpha=0.25, linewidth=0)
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 5), useMathText=True)
    axes.locator_params("x", nbins=4)  # so that long labels do not overlap
    axes.grid(color="0.9", linewidth=0.6)
    if with_legend and any(curves):
        add_legend(axes, lines, list(curves), loc="upper left", bbox_to_anchor=(1, 1))
