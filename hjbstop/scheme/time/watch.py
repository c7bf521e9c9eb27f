"""Stopping a march whose u has grown past all that its data allow."""

import math

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.scheme.integrators.integrator import Integrator, Stretch

_BLOW_UP = 4  # times the bound that the exact solution obeys
_UNBOUNDED = 1e6  # times that bound, where a flux or a drift across a free edge adds to u
_LARGEST_EXPONENT = 700  # exp overflows a little above it


class Watch:
    """|u| is at most exp(growth (T - t)) times the size of its data, where all edges have Dirichlet data.

    With other edges that still holds if u on the walls counts as data, which is checked too if `counts_walls`.
    """

    def __init__(self, stretch: Stretch, start: Floats, counts_walls: bool) -> None:
        self._stretch = stretch
        self._start_norm = _norm(start)
        self._wall_norm = 0.0 if counts_walls else math.inf

    def __call__(self, integrator: Integrator, layer: int, u: Floats, lateral_norm: float) -> None:
        stretch = self._stretch
        clock = stretch.space.clock
        problem = stretch.space.problem
        t = clock.time(layer)
        largest = _norm(u)
        if not math.isfinite(largest):
            raise RunError(f"the solution blew up: it is no longer finite at t = {t:g}")
        if problem.impulses or problem.has_reaction:  # they may gain any amount, and have their own checks
            return
        rate = max(method.growth for method in stretch.methods)
        growth = math.exp(min(rate * (clock.horizon - t), _LARGEST_EXPONENT))
        bound = growth * (self._start_norm + lateral_norm + stretch.interventions.sup_norm + integrator.sup_norm)
        if not all(regime.has_dirichlet_edges_only for regime in problem.regimes):
            if self._wall_norm < math.inf:
                self._wall_norm = max(self._wall_norm, _norm(u[:, stretch.space.mesh.boundary]))
            bound = min(_UNBOUNDED * bound, bound + growth * self._wall_norm)
        if largest > _BLOW_UP * bound:
            raise RunError(
                f"the solution blew up: max |u| is {largest:.3g} at t = {t:g}, and the data bound it by {bound:.3g}. "
                "Try a monotone method: `stopped` with `interpolation: linear`, or `lattice` with implicit steps"
            )


def _norm(u: Floats) -> float:
    return float(max(u.max(), -u.min()))
