"""Layers of u that are thinner than the cells.

Along an axis with noise, u has no kink. If a level shows one at a probe, the noise has rounded it within less than a
cell. Coarser levels then show the same kink, and may agree to the last digit.
"""

import math

import numpy as np

from hjbstop.problem.problem import Problem
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.probes import Probe

_OFFSETS = np.arange(-5, 6)  # in cells, from the probe
_NEAR = slice(2, -2)  # of the second differences: those within two cells
_STANDING_OUT = 8  # times those four cells away; a bell curve does so if its deviation is under two cells
_SHARE = 0.5  # of the second difference at a kink: the most that rounding it within a cell moves u
_ROUNDING = 1e-9  # of u


def unresolved_layer(problem: Problem, probe: Probe, snapshots: Snapshots) -> float:
    """The error that such a layer may hide. For a formula of u it is not known, and so infinite."""
    regime = problem.regimes[probe.regime - 1]
    mesh = snapshots.mesh
    controls = regime.controls.a_few(8, problem.domain.size)
    hidden = 0.0
    for step, noises in zip(np.diag(mesh.cell_sides(probe.point[None])[0]), regime.sigma, strict=True):
        if not any(entry.sampled(0.0, probe.point[None], controls).any() for entry in noises):
            continue
        line = probe.point + _OFFSETS[:, None] * step
        is_inside = mesh.domain.contains(line)
        values = np.full(len(line), np.nan)
        values[is_inside] = snapshots.regime(probe.regime).value(line[is_inside], 0.0)
        bends = abs(np.diff(np.where(np.isfinite(values), values, np.nan), 2))
        near = np.fmax.reduce(bends[_NEAR])
        if near > _STANDING_OUT * np.fmax(bends[0], bends[-1]) + _ROUNDING * np.fmax.reduce(abs(values)):
            hidden += _SHARE * float(near)
    return math.inf if hidden and probe.of is not None else hidden
