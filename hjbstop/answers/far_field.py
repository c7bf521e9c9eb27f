"""The part of a box that is clear of the places at which its infinite sides were cut off."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.geometry.domains import Box, Domain
from hjbstop.problem.survey.reach import Start

_CLEAR = 0.5  # of the way from the outermost start to the cut, whose error is measured at the starts alone


def clear_of_cuts(domain: Domain, starts: Sequence[Start]) -> Floats | None:
    """Its lower and upper corner (2, N), which are infinite along any side that was not cut. None if none was."""
    if not (isinstance(domain, Box) and domain.is_infinite.any()):
        return None
    points = np.array([start.point for start in starts] or [domain.core.mean(axis=0)])
    outermost = np.array([points.min(axis=0), points.max(axis=0)])
    walls = np.array([domain.lower, domain.upper])
    return np.where(domain.is_infinite, outermost + _CLEAR * (walls - outermost), [[-np.inf], [np.inf]])
