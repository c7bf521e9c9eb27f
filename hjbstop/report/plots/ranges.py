"""The part of the domain that a picture shows. Each range is a lower and an upper corner: shape (2, N)."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.solution.mass.means import mass_at
from hjbstop.solution.snapshots import Snapshots

_MARGIN = 0.4  # of the part that matters, on each side
_INHABITED = 0.005, 0.995  # quantiles
_FEW_NODES = 4  # mass on no more is a state of rest, around which there is nothing to see
_WORTH_CUTTING = 0.75  # a range that keeps more of the axis is not worth hiding the edges


def asked_range(solution: Snapshots, span: Sequence[float]) -> Floats:
    """From the low and the high end of each coordinate in turn."""
    names = solution.notation.coordinates
    if len(span) != 2 * len(names) or not np.less(span[::2], span[1::2]).all():
        each = f" for each of {', '.join(names)}" * (len(names) > 1)
        raise InputError(f"a range is two numbers{each}, the lower first")
    domain = solution.mesh.domain
    corners = _sound(solution, np.clip(np.reshape(span, (-1, 2)).T, domain.lower, domain.upper))
    if (is_empty := corners[0] >= corners[1]).any():
        axis = int(is_empty.argmax())
        raise InputError(f"the range from {span[2 * axis]:g} to {span[2 * axis + 1]:g} has none of the domain in it")
    return np.asarray(corners)


def usual_range(solution: Snapshots) -> Floats:
    """The user's box, and along an infinite side as far as the process goes."""
    core = _sound(solution, solution.mesh.domain.core)
    if solution.clear_of_cuts is not None:
        core = np.clip(core, *solution.clear_of_cuts)
    if solution.distribution and np.isinf(solution.distribution.times[-1]):
        return np.column_stack([_inhabited(solution, axis, ends) for axis, ends in enumerate(core.T)])
    return np.asarray(core if solution.visited is None else np.clip(core, *solution.visited))


def _sound(solution: Snapshots, corners: Floats) -> Floats:
    return corners if solution.sound is None else np.asarray(np.clip(corners, *solution.sound))


def _inhabited(solution: Snapshots, axis: int, ends: Floats) -> Floats:
    """Without the tails that the distribution of the long run all but never visits."""
    x = solution.mesh.points[:, axis]
    order = x.argsort()
    below = np.sum([mass_at(regime, None) for regime in solution.regimes], axis=0)[order].cumsum()
    first, last = np.interp(np.multiply(_INHABITED, below[-1]), below, x[order])
    is_spread = below[-1] > 0 and len(np.unique(x[(max(first, ends[0]) <= x) & (x <= min(last, ends[1]))])) > _FEW_NODES
    return with_margins(first, last, ends) if is_spread else ends


def with_margins(first: float, last: float, ends: Floats, least_length: float = 0.0) -> Floats:
    """Along one axis, within its `ends`."""
    margin = _MARGIN * max(last - first, least_length)
    inner = np.clip([first - margin, last + margin], *ends)
    return inner if np.ptp(inner) < _WORTH_CUTTING * np.ptp(ends) else ends
