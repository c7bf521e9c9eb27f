"""Plots of a convergence table."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from hjbstop.report.plots.style import COLOURS, MARKERS, add_legend, literal, styled
from hjbstop.results.table import Results

Curve = tuple[str, list[float], list[float]]
_MOST_PANELS = 12
_FEW_CURVES = 5  # the legend of more stands beside the axes


def result_figures(results: Results) -> dict[str, Figure]:
    """By name: `convergence`, `norms`, `probes` and `iterations` against h; `work`; and `history`, against t."""
    figures = {}
    meanings = {"error": "maximum error", "change": "change from the level before"}
    has_errors = [any(row.get("error") for row in rows) for rows in results.by_case.values()]
    label = " or ".join(dict.fromkeys(meanings["error" if has else "change"] for has in has_errors))
    is_in_time = all(len({row.get("h") for row in rows}) == 1 < len(rows) for rows in results.by_case.values())
    width, width_label = ("dt", r"$\Delta t$") if is_in_time else ("h", "$h$")
    norms = results.norms
    of_probes = [own for own in results.error_labels if own not in norms]
    with styled():
        for name, curves, y_label in (
            ("convergence", _curves(results, width, "error", "change"), label),
            ("norms", _further_errors(results, width, norms), "error"),
            ("probes", _further_errors(results, width, of_probes), "error at the probe"),
        ):
            if curves:
                figures[name], axes = log_log(results.title, curves, width_label, y_label)
                _reference_slopes(axes, curves)
        if curves := _curves(results, "seconds", "error", "change"):
            figures["work"], _ = log_log(results.title, curves, "solve time (s)", label)
        if curves := _curves(results, width, "iterations"):
            figures["iterations"], _ = log_log(results.title, curves, width_label, "linear solves")
        if results.histories:
            figures["history"] = _histories(results)
    return figures


def _further_errors(results: Results, against: str, labels: Sequence[str]) -> list[Curve]:
    return [
        (", ".join(filter(None, (case, label))), widths, errors)
        for label in labels
        for case, widths, errors in _curves(results, against, f"error({label})")
    ]


def _curves(results: Results, against: str, *measures: str) -> list[Curve]:
    curves = []
    for case, rows in results.by_case.items():
        measure = next((name for name in measures if any(row.get(name) for row in rows)), measures[0])
        pairs = [(row.get(against) or 0, row.get(measure) or 0) for row in rows]
        if pairs := [pair for pair in pairs if min(pair) > 0 and max(pair) < np.inf]:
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
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(4))
            axis.set_major_formatter(_tick_label)
        axis.set_minor_formatter(NullFormatter())
    if any(name for name, _, _ in curves):
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(curves) > _FEW_CURVES else {}
        add_legend(axes, lines, [name for name, _, _ in curves], **beside)


def _tick_label(value: float, position: float) -> str:
    """Long runs of zeros are hard to count, and run into each other."""
    if 0.01 <= value < 10_000:
        return f"{value:g}"
    digits, exponent = f"{value:.2e}".split("e")
    return "$" + rf"{float(digits):g}{{\times}}" * (float(digits) != 1) + f"10^{{{int(exponent)}}}$"


def log_log(title: str, curves: Sequence[Curve], x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.8, 3.6), layout="constrained")
    axes = figure.subplots()
    draw_curves(axes, curves)
    if len(curves) > _FEW_CURVES and (legend := axes.get_legend()):
        figure.set_figwidth(figure.get_figwidth() + legend.get_window_extent().width / figure.dpi)
    axes.set(xlabel=x_label, ylabel=y_label, title=textwrap.fill(literal(title), 56))
    return figure, axes


def _reference_slopes(axes: Axes, curves: Sequence[Curve]) -> None:
    """Dashed lines just under the curves, with the slopes of their last levels: to a half, or a quarter below 1."""
    nearest: dict[float, list[Curve]] = {}
    for curve in curves:
        h, error = curve[1][-3:], curve[2][-3:]
        if h[0] != h[-1]:
            slope = np.log(error[0] / error[-1]) / np.log(h[0] / h[-1])
            if (order := round(4 * slope) / 4 if slope < 0.8 else round(2 * slope) / 2) > 0:
                nearest.setdefault(order, []).append(curve)
    for order, group in sorted(nearest.items(), key=lambda pair: -len(pair[1]))[:3]:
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
        add_legend(axes, lines, [f"n = {n}" for n in levels], loc="upper left", bbox_to_anchor=(1, 1))
        axes.set_title(literal(case[:60]))
        axes.grid(color="0.9", linewidth=0.6)
    return figure
