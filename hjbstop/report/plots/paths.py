"""Simulated paths. Each trace has the rows (t, x)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from hjbstop.base.arrays import Floats
from hjbstop.report.plots.style import COLOURS, literal
from hjbstop.solution.snapshots import Snapshots


def draw_paths_over_time(axes: Axes, traces: Sequence[Floats], solution: Snapshots) -> None:
    for trace in traces:
        _draw(axes, trace, (0, 1), solution)
    axes.set(xlabel="$t$", ylabel=literal(solution.notation.coordinates[0]), title="paths")
    axes.grid(color="0.9", linewidth=0.6)


def draw_paths_over_map(axes: Axes, traces: Sequence[Floats], solution: Snapshots) -> None:
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for trace in traces:
        _draw(axes, trace, (1, 2), solution)


def _draw(axes: Axes, trace: Floats, columns: tuple[int, int], solution: Snapshots) -> None:
    domain = solution.mesh.domain
    wraps = np.logical_and(domain.periodic, abs(np.diff(trace[:, 1:], axis=0)) > (domain.upper - domain.lower) / 2)
    pieces = np.insert(trace[:, columns], np.flatnonzero(wraps.any(axis=1)) + 1, np.nan, axis=0)
    axes.plot(*pieces.T, color=COLOURS[2], linewidth=0.6, alpha=0.8)
    axes.plot(*pieces[-1], "o", color=COLOURS[2], markersize=2.5)
