"""The error against a known solution, layer by layer."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.jit import kernel
from hjbstop.base.work_sharing import Share, next_item, share_out, threads_for
from hjbstop.gpu.device import Resident, is_on_host, on_host
from hjbstop.problem.field import NotFiniteError
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.layers.timeline import Expansion
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.time.march import Layer
from hjbstop.solution.norms import Gauge, Norms

HISTORY = 64  # stretches of time for which the largest error is kept
_LANES = 256
_SPAN = 64 * _LANES


class ErrorNorms:
    """The one-sided errors max (u_h - u)+ and max (u - u_h)+, over all layers or at t = 0 alone."""

    def __init__(self, regimes: Sequence[Discretisation], clock: Clock, all_layers: bool, norms: Norms) -> None:
        self._exact = [
            Expansion(each.problem.exact, each.mesh.points, each.controls, clock)
            for each in regimes
            if each.problem.exact
        ]
        self._residents = [Resident() for _ in regimes]
        self._clock = clock
        self._all_layers = all_layers
        self._worst: dict[int, tuple[float, float]] = {}
        self.overshoot = self.undershoot = 0.0
        self._gauge = None if norms.is_plain else Gauge(norms, regimes[0].mesh)
        self._has_u = norms.has_u
        self.sizes: dict[str, float] = {}  # of u in the other norms, each on its worst layer

    def observe(self, layer: Layer) -> None:
        """On a date u has two values, and `exact` only one."""
        number = layer.number
        if number and (not self._all_layers or self._clock.is_date(number)):
            return
        try:
            expansions = [exact.at(number) for exact in self._exact]
        except NotFiniteError:
            if number < self._clock.steps:
                raise
            return  # a closed form is often singular at T, where the terminal data stand for it
        if self._gauge:
            exact = np.array([factors[:, 0] @ basis[:, 0] for factors, basis in expansions])
            errors = (on_host(layer.values) - exact)[:, self._gauge.is_inside]
            for name, size in self._gauge.sizes(errors).items():
                if self._has_u and name != "max":
                    self.sizes[name] = max(self.sizes.get(name, 0.0), size)
            self._enter(number, float(errors.max()), -float(errors.min()))
            return
        for values, (factors, basis), resident in zip(layer.values, expansions, self._residents, strict=True):
            self._enter(number, *_one_sided(values, factors, basis, resident))

    def _enter(self, number: int, over: float, under: float) -> None:
        self.overshoot = max(self.overshoot, over)
        self.undershoot = max(self.undershoot, under)
        stretch = -(-number * HISTORY // self._clock.steps)
        worst = (max(over, under), self._clock.time(number))
        self._worst[stretch] = max(self._worst.get(stretch, worst), worst)

    @property
    def history(self) -> list[tuple[float, float]]:
        """Pairs (t, error) in order of time."""
        return sorted((t, error) for error, t in self._worst.values())


def _one_sided(values: Floats, factors: Floats, basis: Floats, resident: Resident) -> tuple[float, float]:
    if is_on_host(values):
        found = np.zeros((-(-len(values) // _SPAN), 2))
        share_out(_extremes, (values, factors, basis, found), len(found), threads_for(2 * len(values)))
        over, under = found.max(axis=0).tolist()
        return over, under
    error = values - sum(g * phi[0] for g, phi in zip(factors[:, 0].tolist(), resident(basis), strict=True))
    return float(error.max()), -float(error.min())


@kernel
def _extremes(values: Floats, factors: Floats, basis: Floats, found: Floats, share: Share) -> None:
    """Both errors of each span. Running extremes are kept lane by lane, because a single one would not vectorise."""
    error = np.zeros(_LANES)
    highest = np.zeros(_LANES)
    lowest = np.zeros(_LANES)
    while True:
        span = next_item(share)
        if span < 0:
            return
        for first in range(span * _SPAN, min((span + 1) * _SPAN, len(values)), _LANES):
            at = np.uint64(first)
            length = np.uint64(min(_LANES, len(values) - first))
            for j in range(length):
                error[j] = values[at + j] - factors[0, 0] * basis[0, 0, at + j]
            for k in range(1, len(factors)):
                for j in range(length):
                    error[j] -= factors[k, 0] * basis[k, 0, at + j]
            for j in range(length):
                highest[j] = error[j] if error[j] > highest[j] else highest[j]
                lowest[j] = error[j] if error[j] < lowest[j] else lowest[j]
        for lane in range(_LANES):
            found[span, 0], found[span, 1] = max(found[span, 0], highest[lane]), max(found[span, 1], -lowest[lane])
