"""Endpoint monitoring: the boundary is looked for only at the end of a step."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.rows import Rows


class Endpoint(Stopped):
    """Branches keep their length and weight. One that ends outside reads, at t_(n+1), the data where it left."""

    name = "endpoint"
    ties_read_terminal = is_general = False

    def rows(self, nodes: Ints, t: float, controls: Floats | None = None) -> Rows:
        branches = self.branches(nodes, t, controls)
        domain = self.discretisation.mesh.domain
        left = np.flatnonzero(branches.part >= 0)
        start, noise, drift = (each.take(left, axis=0) for each in branches[:3])
        ends = start + noise + drift
        return self.rows_of(branches, np.ones(len(branches.fraction)), left[~domain.is_inside(ends)])
