"""A rough model of how the misses of an equilibrium change with its paths.

Near a stationary state, the effect of a change at s on the time t depends mostly on t - s (Auclert, Bardóczy, Rognlie
and Straub, Econometrica 89, 2021). So the response to a change at one time stands for those to all.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.answers.equilibrium.unknowns import Knots
from hjbstop.base.arrays import Floats
from hjbstop.base.jit import load

_INDEPENDENT = 1e-12  # of the largest singular value
_LEADING = 3  # times the lasting effect at any one knot


class Response(NamedTuple):
    """Of one condition to one path."""

    at_once: float
    lags: Floats
    lasting: Floats  # at those, for a change that lasts a unit of time
    times: Floats  # of the knots on which it was found

    def holds_on(self, knots: Knots) -> bool:
        """Unless the effect at once leads, the shape of the rest from knot to knot matters."""
        leads = abs(self.at_once) >= _LEADING * abs(self.lasting).max() * np.median(knots.widths)
        return (bool(leads) and len(knots.times) < 4 * len(self.times)) or np.array_equal(knots.times, self.times)

    def matrix(self, knots: Knots) -> Floats:
        later = np.interp(knots.times[:, None] - knots.times, self.lags, self.lasting, 0.0, 0.0) * knots.widths
        return np.asarray(later + self.at_once * np.eye(len(later)))


def response_of(knots: Knots, middle: int, change: Floats) -> Response:
    """From the change at each knot for a unit at the `middle` one. It fades, since a cut would be a sharp effect."""
    lags = knots.times - knots.times[middle]
    lasting = change.copy()
    lasting[middle] = 0.0
    if 2 <= middle < len(lags) - 2:
        lasting[middle] = change[[middle - 1, middle + 1]].sum() - change[[middle - 2, middle + 2]].sum() / 2
    at_once = float(change[middle] - lasting[middle])
    reach = np.where(lags < 0, -lags[0], lags[-1]) + knots.widths[middle]
    return Response(
        at_once, lags, lasting * np.cos(np.pi / 2 * (lags / reach) ** 2) ** 2 / knots.widths[middle], knots.times
    )


def model_of_paths(knots: Knots, responses: Sequence[Sequence[Response]]) -> Callable[[Floats], Floats]:
    """From the misses to a step. `responses` are by path, and then by condition."""
    matrix = np.block([[each.matrix(knots) for each in row] for row in zip(*responses, strict=True)])
    scales = abs(matrix).max(axis=1) + np.finfo(float).tiny
    inverse = load("scipy.linalg").pinv(matrix / scales[:, None], rtol=_INDEPENDENT)
    return lambda misses: np.asarray(-inverse @ (misses / scales))
