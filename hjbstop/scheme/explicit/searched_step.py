"""The explicit step with continuous controls."""

import numpy as np

from hjbstop.base.arrays import Floats, slices
from hjbstop.base.threads import threaded_map
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.search.best_controls import BestControls

_BLOCK = 2**14  # nodes whose rows are built at once


class SearchedStep:
    sup_norm = np.inf  # no bound is known on a source that is searched

    def __init__(self, method: Method, jumps: Jumps, regime: int) -> None:
        self._best = BestControls(method, jumps, regime)
        self._nodes = method.discretisation.unknowns
        self._regime = regime

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        """`old` is of all regimes, and `new` of this one."""
        controls = self._best(layer, old)
        self._best.require_sound(layer, controls)
        (source,) = self._best.source(layer, controls[None])
        columns = np.arange(len(self._nodes))

        def fill(span: slice) -> None:
            stepped = self._best.step(layer, old[self._regime], columns[span], controls[span], source[span])
            new[self._nodes[span]] = stepped

        threaded_map(fill, slices(len(columns), _BLOCK))
        if policy:
            policy.assign(self._nodes, controls)
