"""Continuous controls."""

import math
from dataclasses import dataclass

import numpy as np

from hjbstop.base.arrays import Floats

_DECADES = math.log(1e9)  # an unbounded control is sought between 1e-9 and 1e9 from its end, or from 0
_FINE = 1e-3  # within this of 0, a control without ends is sought on a plain scale


@dataclass(frozen=True)
class Interval:
    """The range of a continuous control, as the image of 0 <= z <= 1. An infinite one is scaled logarithmically."""

    first: float
    last: float
    periodic: bool = False

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.last - self.first)

    def at(self, z: Floats) -> Floats:
        if self.is_bounded:
            return np.minimum(self.first + (self.last - self.first) * (z % 1 if self.periodic else z), self.last)
        if math.isinf(self.first) and math.isinf(self.last):
            return np.asarray(_FINE * np.sinh((2 * z - 1) * math.asinh(math.exp(_DECADES) / _FINE)))
        distance = np.exp((2 * z - 1) * _DECADES) * (z > 0)
        return self.first + distance if math.isfinite(self.first) else self.last - distance

    @property
    def origin(self) -> float:
        """The finite end, or 0."""
        return next(filter(math.isfinite, (self.first, self.last)), 0.0)

    @property
    def extremes(self) -> list[float]:
        """Just within each end, where a formula may be singular; or far out."""
        return list(self.at(np.array([1e-9, 1 - 1e-9])).tolist())

    def sample(self, count: int) -> Floats:
        """Evenly spread, and clear of the ends, where a formula may be singular; or else at a distance of about 1."""
        if self.is_bounded:
            return self.at((np.arange(count) + (0 if self.periodic else 0.5)) / count)
        if math.isinf(self.first) and math.isinf(self.last):
            return np.array([0.0, 1.0])
        return self.at(np.array([0.5]))
