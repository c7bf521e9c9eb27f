"""A source f(t, x, a, u) that uses the solution, as recursive utility and funding costs do.

Schemes treat it as they do a jump.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, blame
from hjbstop.base.forks import cached_property
from hjbstop.expr.program import Program
from hjbstop.expr.scope import Scope
from hjbstop.expr.tree import NODAL, TIME, Node, apply, jets_in, substituted, variable
from hjbstop.geometry.domains import Domain
from hjbstop.problem.controls.control_set import ControlSet
from hjbstop.problem.field import Field, bind

_U = variable(NODAL, "u")
_CANDIDATES = [0.0, *(sign * size for size in (1.0, 0.5, 10.0, 0.01, 1e3, 1e6) for sign in (1, -1))]
_STEP = 1e-6  # of u, for a source that cannot be differentiated as a formula


@dataclass(frozen=True)
class Reaction:
    value: Field
    slope: Node  # by u
    typical: float = 0.0  # a value of u around which it is finite

    def at(self, u: Node) -> Node:
        return substituted([self.value.node], {_U: u})[0]

    def slope_at(self, u: Node) -> Node:
        return substituted([self.slope], {_U: u})[0]

    @cached_property
    def _program(self) -> Program:
        return Program([self.value.node, self.slope])

    def evaluate(self, t: Any, points: Floats, controls: Floats, u: Floats | float) -> list[Floats]:
        """f and its slope, both (A, m), for controls (A, C) or (A, m, C) and u (m,). They need not be finite."""
        with blame(*self.value.key):
            found = self._program({**bind(t, points, controls), NODAL: {"u": u}})
        return [np.broadcast_to(each, (len(controls), len(points))) for each in found]


def read_reaction(source: Field, scope: Scope, domain: Domain, controls: ControlSet, is_stationary: bool) -> Reaction:
    if jets_in(source.node) != jets_in(scope.solution):
        raise InputError("it may use u, but not its derivatives; write those as a control problem", source.key)
    (node,) = substituted([source.node], {scope.solution: _U})
    if is_stationary and node.uses & TIME:
        raise InputError("depends on t, but the horizon is infinite; a stationary problem may not use t", source.key)
    try:
        slope = scope.differentiate(node, _U)
    except InputError:
        step = _STEP * apply("where", apply("==", _U, 0), 1, apply("abs", _U))
        above, below = (substituted([node], {_U: u})[0] for u in (_U + step, _U - step))
        slope = (above - below) / (2 * step)
    reaction = Reaction(replace(source, node=node), slope)
    sample = 0.0, domain.sample(64, np.random.default_rng(0)), controls.a_few(8, domain.size)
    counts = [
        np.isfinite([reaction.evaluate(*sample, u + side * _STEP)[0] for side in (-1, 0, 1)]).all(axis=0).sum()
        for u in _CANDIDATES
    ]
    return replace(reaction, typical=_CANDIDATES[int(np.argmax(counts))])
