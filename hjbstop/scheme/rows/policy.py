"""What is done at each node of a layer."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints


class Policy:
    """Of one regime."""

    def __init__(self, nodes: int, controls: Floats) -> None:
        self.controls = controls  # (A, C)
        self.choice = np.zeros(nodes, np.int32)  # a row of `controls`
        self.stops = np.zeros(nodes, bool)  # an obstacle binds
        self.targets: Floats | None = None  # (nodes, N + 1): the point and the regime of an impulse, or NaN

    def intervene(self, nodes: Ints, targets: Floats) -> None:
        if self.targets is None:
            self.targets = np.full((len(self.choice), targets.shape[1]), np.nan)
        self.targets[nodes] = targets
        self.stops[nodes] = False

    def assign(self, nodes: Ints, controls: Floats) -> None:
        """Give each of the nodes its own control."""
        self.controls = controls
        self.choice[nodes] = np.arange(len(nodes))
