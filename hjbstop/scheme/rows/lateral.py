"""Putting the Dirichlet data into a layer."""

from collections.abc import Sequence

from hjbstop.base.arrays import Floats
from hjbstop.gpu.device import Resident, current_device
from hjbstop.problem.layers.clock import Clock
from hjbstop.scheme.rows.discretisation import Discretisation


class Lateral:
    """For layers (regimes, nodes) on the present device."""

    def __init__(self, regimes: Sequence[Discretisation], clock: Clock) -> None:
        self._regimes = {
            k: (current_device().put(regime.fixed), regime.lateral_data(clock), Resident())
            for k, regime in enumerate(regimes)
            if len(regime.fixed)
        }

    def put(self, layer: int, u: Floats) -> None:
        for k, (fixed, data, resident) in self._regimes.items():
            u[k][fixed] = resident(data.at(layer))

    def clear(self, u: Floats) -> None:
        for k, (fixed, _, _) in self._regimes.items():
            u[k][fixed] = 0.0

    @property
    def sup_norm(self) -> float:
        return max((data.sup_norm for _, data, _ in self._regimes.values()), default=0.0)
