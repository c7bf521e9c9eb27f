"""Richardson extrapolation in time, around any march of first order."""

from collections.abc import Callable, Iterator

from hjbstop.problem.layers.obstacles import Obstacles
from hjbstop.scheme.time.march import Layer, March


class ExtrapolatedMarch:
    """2 u(dt / 2) - u(dt) on the layers of `coarse`, with the policy of `fine`, which has exactly twice the steps."""

    def __init__(self, coarse: March, fine: March) -> None:
        self._coarse = coarse
        self._fine = fine
        self.method = coarse.method
        self.regimes = coarse.regimes
        self.clock = coarse.clock
        # Two fine steps stand for each coarse one, but a date is one layer more in both.
        self._coarse_number = {0: 0}
        fine_number = 0
        for number in range(self.clock.steps):
            crosses_date = self.clock.time(number) == self.clock.time(number + 1)
            fine_number += 1 if crosses_date else 2
            self._coarse_number[fine_number] = number + 1

    @property
    def updates(self) -> int:
        return self._coarse.updates + self._fine.updates

    @property
    def iterations(self) -> int:
        return self._coarse.iterations + self._fine.iterations

    def layers(self, wants_policy: Callable[[int], bool]) -> Iterator[Layer]:
        shared = self._coarse_number
        obstacles = [Obstacles(each.problem, each.mesh.points, each.controls, self.clock) for each in self.regimes]
        fine = self._fine.layers(lambda number: number in shared and wants_policy(shared[number]))
        halved = (layer for layer in fine if layer.number in shared)
        for whole, half in zip(self._coarse.layers(lambda _: False), halved, strict=True):
            values = 2 * half.values - whole.values
            if whole.number < self.clock.steps and not self.clock.is_date(whole.number):
                for own, regime_values in zip(obstacles, values, strict=True):
                    own.clip(whole.number, regime_values)
            yield Layer(whole.number, values, half.policies)
