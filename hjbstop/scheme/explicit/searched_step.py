"""The explicit step with continuous controls."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.search.best_controls import BestControls


class SearchedStep:
    sup_norm = np.inf  # no bound is known on a source that is searched

    def __init__(self, method: Method, jumps: Jumps, regime: int) -> None:
        self._best = BestControls(method, jumps, regime, is_explicit=True)
        self._nodes = method.discretisation.unknowns

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        """`old` is of all regimes, and `new` of this one."""
        self._best.search(layer, old)
        self._best.require_sound(layer)
        new[self._nodes] = self._best.bracket.step(layer, old)
        if policy:
            policy.assign(self._nodes, self._best.optimiser.controls.T.copy())
