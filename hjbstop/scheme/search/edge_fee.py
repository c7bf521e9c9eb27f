"""What keeps the branches of a continuous control from overshooting a free edge, as `walls` explains. No row has it."""

from functools import partial, reduce

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import NODAL, SHARED, ZERO, Node, apply, variable
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.walls import FEE, room_to_free_edges, tempting_axes


class EdgeFee:
    """`value` is in units of u. It uses the variables `nodal`, which are `rooms`, and `shared`, which are `slopes`."""

    def __init__(self, method: Method) -> None:
        discretisation = method.discretisation
        self._problem = problem = discretisation.problem
        self._axes = tempting_axes(problem) if isinstance(method, Stopped) else []
        self.nodal = [variable(NODAL, f"room {axis}") for axis in self._axes]
        self.shared = [variable(SHARED, f"slope {axis}") for axis in self._axes]
        self.rooms = np.empty((0, len(discretisation.unknowns)))
        self.value: Node = ZERO
        if not (self._axes and isinstance(method, Stopped)):
            return
        self.rooms = room_to_free_edges(discretisation, discretisation.unknowns)
        noises = method.noise_formulas()
        for axis, room, slope in zip(self._axes, self.nodal, self.shared, strict=True):
            reach = reduce(partial(apply, "max"), [apply("abs", noise[axis]) for noise in noises])
            self.value += FEE * slope * apply("max", reach - room, 0)

    def slopes(self, u: Floats) -> Floats:
        return np.asarray(np.ptp(u) / self._problem.domain.sides[self._axes]) if self._axes else np.empty(0)
