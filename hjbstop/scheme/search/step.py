"""The explicit step with continuous controls."""

import numpy as np

from hjbstop.base.arrays import Floats, slices
from hjbstop.base.threads import threaded_map
from hjbstop.scheme.rows.method import Method, Policy
from hjbstop.scheme.search.best_controls import BestControls


class SearchedStep:
    sup_norm = np.inf  # no bound is known on a source that is searched

    def __init__(self, method: Method) -> None:
        self._best, self._nodes = BestControls(method), method.discretisation.unknowns

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        controls = self._best(layer, old)
        self._best.require_sound(layer, controls)
        (source,) = self._best.source(layer, controls[None])

        def fill(span: slice) -> None:
            new[self._nodes[span]] = self._best.step(layer, old, self._nodes[span], controls[span], source[span])

        threaded_map(fill, slices(len(self._nodes), 2**14))
        if policy:
            policy.assign(self._nodes, controls)
