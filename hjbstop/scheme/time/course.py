"""The methods of a level, and the layers that they give."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.clock import Clock
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.time.march import Layer, extrapolated_march, march
from hjbstop.scheme.time.steady import steady_layer


class Course:
    """For a problem without moves. Extrapolation has a twin of the method, with exactly twice the steps."""

    def __init__(
        self, discretisation: Discretisation, options: Options, n: Level, nominal: Clock, least_steps: int
    ) -> None:
        self._options, self._n, self.discretisations = options, n, [discretisation]
        if options.extrapolate:
            halved = replace(nominal, steps=2 * nominal.steps)
            least_steps = math.ceil(options.build(discretisation, halved, 2 * least_steps).clock.steps / 2)
        self.method = options.build(discretisation, nominal, least_steps)
        self.clock = self.method.clock
        self._twin = options.build(discretisation, halved, 2 * self.clock.steps) if options.extrapolate else None
        self.updates = self.clock.steps + (self._twin.clock.steps if self._twin else 0)

    def layers(self, wants_policy: Callable[[int], bool]) -> Iterator[Sequence[Layer]]:
        """From T back to 0, with an entry for each regime."""
        if self.method.discretisation.problem.is_stationary:
            layer, self.updates = steady_layer(self.method, self._options, self._n)
            return zip([layer])
        if self._twin:
            return zip(extrapolated_march(self.method, self._twin, wants_policy))
        return zip(march(self.method, wants_policy))
