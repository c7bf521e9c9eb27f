"""The jumps that no control affects, as parts of an explicit step of their own (Lie splitting)."""

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import Key
from hjbstop.problem.moves.move import Jump
from hjbstop.scheme.moves.jumps import Jumps, after_jumps, totals
from hjbstop.scheme.moves.landing import StateSpace


class PlainJumps:
    """u becomes (u + dt rate E[u(to) + add]) / (1 + dt rate), for one jump after another.

    That is monotone at any rate, and a jump between equal values changes nothing.
    """

    def __init__(self, space: StateSpace) -> None:
        self._space = space
        kinds: dict[Key, dict[int, list[Jump]]] = {}
        for number, regime in enumerate(space.regimes):
            for jump in regime.problem.jumps:
                if not jump.uses_controls:  # all of `regimes.rates` is one kind
                    kinds.setdefault(jump.move.key[:2], {}).setdefault(number, []).append(jump)
        self._kinds = [
            {number: Jumps(space.regimes[number], space, jumps) for number, jumps in kinds[key].items()}
            for key in sorted(kinds)
        ]

    @property
    def largest_source(self) -> float:
        return sum(max(jumps.largest_source for jumps in kind.values()) for kind in self._kinds)

    def apply(self, layer: int, u: Floats) -> None:
        """To u (regimes, nodes), in place."""
        regimes = self._space.regimes
        for kind in self._kinds:
            terms = {number: jumps.terms(layer, u, regimes[number].controls) for number, jumps in kind.items()}
            sums = {number: totals(own, layer, u) for number, own in terms.items() if own}
            for number, (rate, inflow) in sums.items():
                nodes = regimes[number].unknowns
                u[number][nodes] = after_jumps(u[number][nodes], self._space.clock.dt, rate[0], inflow[0])
