"""Plots of a convergence table."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from hjbstop.report.plots.style import COLOURS, MARKERS, literal, styled
from hjbstop.results.table import Results

Curve = tuple[str, list[float], list[float]]
_MOST_PANELS = 12


def result_figures(results: Results) -> dict[str, Figure]:
    """By name: `convergence` (error against h), `work` (against seconds) and `history` (against t)."""
    figures = {}
    measured = [name for name in ("error", "change") if any(row.get(name) for row in results.rows)]
    label = " or ".join({"error": "maximum error", "change": "change from the level before"}[name] for name in measured)
    with styled():
        if curves := _curves(results, "h"):
            figures["convergence"], axes = log_log(results.title, curves, "$h$", label)
            _reference_slopes(axes, curves)
        if curves := _curves(results, "seconds"):
            figures["work"], _ = log_log(results.title, curves, "solve time (s)", label)
        if results.histories:
            figures["history"] = _histories(results)
    return figures


def _curves(results: Results, against: str) -> list[Curve]:
    curves = []
    for case, rows in results.by_case.items():
        pairs = [(row.get(against) or 0, row.get("error") or row.get("change") or 0) for row in rows]
        if pairs := [pair for pair in pairs if min(pair) > 0]:
            curves.append((case, [x for x, _ in pairs], [y for _, y in pairs]))
    return curves


def draw_curves(axes: Axes, curves: Sequence[Curve]) -> None:
    lines = [
        axes.loglog(x, y, color=COLOURS[k % len(COLOURS)], marker=MARKERS[k % len(MARKERS)])[0]
        for k, (_, x, y) in enumerate(curves)
    ]
    axes.grid(color="0.9", linewidth=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if high < 30 * low:  # too few powers of ten to label the axis
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    if any(name for name, _, _ in curves):
        _legend(axes, lines, [name for name, _, _ in curves])


def _legend(axes: Axes, lines: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    # Labels are set afterwards, because matplotlib leaves out any that starts with an underscore.
    legend = axes.legend(lines, ["."] * len(lines), ncols=1 + len(lines) // 14, **options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(literal(name[:60]))


def log_log(title: str, curves: Sequence[Curve], x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.8, 3.6), layout="constrained")
    axes = figure.subplots()
    draw_curves(axes, curves)
    axes.set(xlabel=x_label, ylabel=y_label, title=textwrap.fill(literal(title), 56))
    return figure, axes


def _reference_slopes(axes: Axes, curves: Sequence[Curve]) -> None:
    """Dashed lines of order 1, and of 1/2 or 2 where a curve comes near that, each just under its curves."""
    nearest: dict[float, list[Curve]] = {}
    for curve in curves:
        _, h, error = curve
        if h[0] != h[-1]:
            slope = np.log(error[0] / error[-1]) / np.log(h[0] / h[-1])
            nearest.setdefault(0.5 if slope < 0.7 else 1 if slope < 1.55 else 2, []).append(curve)
    for order, group in nearest.items():
        sizes, errors = (np.concatenate([curve[k] for curve in group]) for k in (1, 2))
        ends = np.array([sizes.min(), sizes.max()])
        line = 0.6 * (errors / sizes**order).min() * ends**order
        axes.plot(ends, line, "--", color="0.45", linewidth=0.8)
        middle = (float(np.sqrt(ends.prod())), float(np.sqrt(line.prod())))
        axes.annotate(f"order {order:g}", middle, (4, -9), textcoords="offset points", color="0.35", fontsize=8)


def _histories(results: Results) -> Figure:
    cases = list(results.histories.items())[:_MOST_PANELS]
    columns = min(len(cases), 2)
    rows = -(-len(cases) // columns)
    figure = Figure(figsize=(1.2 + 3.6 * columns, 0.8 + 2.8 * rows), layout="constrained")
    figure.suptitle(textwrap.fill(literal(results.title), 56 * columns), fontsize=10)
    for number, (case, levels) in enumerate(cases):
        axes = figure.add_subplot(rows, columns, number + 1, yscale="log", xlabel="$t$", ylabel="maximum error")
        lines = []
        for k, history in enumerate(levels.values()):
            t, error = np.array(history).T
            shown = error > 1e-9 * error.max()  # the terminal layer is exact
            lines += axes.plot(t[shown], error[shown], color=COLOURS[k % len(COLOURS)])
        _legend(axes, lines, [f"n = {n}" for n in levels], loc="upper left", bbox_to_anchor=(1, 1))
        axes.set_title(literal(case[:60]))
        axes.grid(color="0.9", linewidth=0.6)
    return figure
