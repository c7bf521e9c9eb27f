"""How well the answers must be known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats


class Tolerance(NamedTuple):
    size: float
    is_relative: bool = False

    def of(self, value: float) -> float:
        return self.size * abs(value) if self.is_relative else self.size

    def __str__(self) -> str:
        return f"{100 * self.size:g}%" if self.is_relative else f"{self.size:g}"


@dataclass(frozen=True)
class Tolerances:
    """That of the spec, and those that some probes have for themselves."""

    common: Tolerance | None
    own: Mapping[str, Tolerance] = field(default_factory=dict)

    def on(self, name: str) -> Tolerance:
        return self.own.get(name) or self.common or Tolerance(math.inf)

    def allowed(self, values: Mapping[str, float]) -> Floats:
        """The error that each of these probes may have."""
        return np.array([self.on(name).of(value) for name, value in values.items()])
