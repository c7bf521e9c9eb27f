"""Dips and peaks of the data, as a continuous control varies, that its search may step over on every level."""

from collections.abc import Iterator

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.landmarks import landmarks
from hjbstop.expr.tree import CONTROL, variable, variables_of
from hjbstop.problem.controls.interval import Interval
from hjbstop.problem.field import Field
from hjbstop.spec.case import Case
from hjbstop.study.resolution.narrow_data import narrow_extremes

_POINTS = 4096
_ZOOMS = 0.5, 2.0**-8  # of the scale: half the length of the lines across a value that a formula names
_SURELY_FOUND = 1 / 48  # of a range: the half width of a basin that the twelve points of a scan cannot miss


def narrow_optimum(case: Case) -> str | None:
    """A line for the user, if there is one at the first probe."""
    start = case.starts[0]
    regime = case.problem.regimes[start.regime]
    for column, interval in regime.controls.searched().items():
        for field in (*regime.row_fields, regime.source, *(jump.rate for jump in regime.jumps)):
            for ticks, least_width in _lines(field, column, interval):
                controls = regime.controls.a_few(1, regime.domain.size).repeat(len(ticks), axis=0)
                controls[:, column] = ticks
                _, places, reaches = narrow_extremes(field.sampled(0.0, start.point[None], controls, np.nan).T)
                if len(places) and (half_width := reaches.min() * (ticks[1] - ticks[0])) < least_width:
                    name = regime.notation.controls[column]
                    return (
                        f"`{field.name}` has a feature about {2 * half_width:.2g} wide at {name} = "
                        f"{ticks[places[reaches.argmin()]]:.6g}, which the search for {name} may miss, so the values "
                        f"have no uncertainty; give {name} enough `points` to resolve it"
                    )
    return None


def _lines(field: Field, column: int, interval: Interval) -> Iterator[tuple[Floats, float]]:
    """Values of the control, each with the least half width that is safe there."""
    if column not in variables_of(field.node, CONTROL):
        return
    shares = (np.arange(_POINTS) + 0.382) / _POINTS
    if interval.is_bounded:
        yield interval.at(shares), _SURELY_FOUND * (interval.last - interval.first)
    for at in landmarks(field.node, variable(CONTROL, column), interval.first, interval.last):
        scale = interval.last - interval.first if interval.is_bounded else abs(at - interval.origin)
        for zoom in _ZOOMS if scale else ():
            first, last = np.clip([at - zoom * scale, at + zoom * scale], interval.first, interval.last)
            yield first + (last - first) * shares, _SURELY_FOUND * scale
