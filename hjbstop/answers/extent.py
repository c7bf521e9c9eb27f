"""Of a box with infinite sides: the part that is clear of where they were cut off, and the part that matters."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.geometry.domains import Box, Domain
from hjbstop.geometry.meshes.shape import Shape
from hjbstop.problem.start import Start

_CLEAR = 0.5  # of the way from the outermost start to the cut, whose error is measured at the starts alone
_WIDTHS = 4  # of the process, to each side


def extents(domain: Domain, starts: Sequence[Start], shape: Shape) -> dict[str, Floats]:
    """As `Snapshots` has them: two corners (2, N), which are infinite along any side that was not cut."""
    if not isinstance(domain, Box):
        return {}
    sound = {} if domain.sound is None else {"sound": domain.sound}
    if not domain.is_infinite.any():
        return sound
    points = np.array([start.point for start in starts] or [domain.core.mean(axis=0)])
    outermost = np.array([points.min(axis=0), points.max(axis=0)])
    walls = np.array([domain.lower, domain.upper])
    clear = outermost + _CLEAR * (walls - outermost)
    clear = np.clip(clear, *sound.get("sound", walls))
    visited = clear.copy()
    for axis, own in enumerate(shape):
        for focus in own.foci[:1]:  # that of the process
            ends = [*outermost[:, axis], *(focus.at + _WIDTHS * focus.width * np.array([-1, 1]))]
            visited[:, axis] = np.clip([min(ends), max(ends)], *clear[:, axis])
    found = {"clear_of_cuts": clear, "visited": visited}
    return sound | {
        name: np.where(domain.is_infinite, corners, [[-np.inf], [np.inf]]) for name, corners in found.items()
    }
