"""Simulated paths, drawn over a solution."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hjbstop.base.arrays import Floats
from hjbstop.report.plots.style import COLOURS, styled


def draw_paths(figure: Figure, traces: Sequence[Floats]) -> None:
    """Each trace has the rows (t, x). In one dimension, time runs up a second axis."""
    with styled():
        axes = figure.axes[0]
        if traces[0].shape[1] == 2:
            axes = axes.twinx()
            axes.set_ylabel("$t$ of the paths")
        axes.set_xlim(axes.get_xlim())
        width = np.ptp(axes.get_xlim())
        for trace in traces:
            x = trace[:, 1]
            y = trace[:, 2 if trace.shape[1] > 2 else 0]
            gaps = np.flatnonzero(abs(np.diff(x)) > width / 2) + 1  # across a periodic axis
            axes.plot(
                np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan), color=COLOURS[2], linewidth=0.6, alpha=0.8
            )
            axes.plot(x[-1], y[-1], "o", color=COLOURS[2], markersize=2.5)
