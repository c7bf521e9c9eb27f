"""Positive quantities that depend on the level."""

import math

from hjbstop.base.errors import InputError, Key
from hjbstop.expr.program import Program
from hjbstop.expr.scope import LEVEL_NAMES, Formula, Scope
from hjbstop.expr.tree import LEVEL


class LevelLaw:
    """A formula of the resolution n and the mesh size h."""

    def __init__(self, formula: Formula, scope: Scope, key: Key) -> None:
        node = scope.read(formula, key, may_use=LEVEL, local=LEVEL_NAMES)
        self._program = Program([node])
        self.key = key

    def __call__(self, n: float, h: float) -> float:
        value = float(self._program({LEVEL: [float(n), h]})[0])
        if not 0 < value < math.inf:
            raise InputError(f"must be positive and finite, but is {value:g} at n = {n:g}, h = {h:.4g}", self.key)
        return value
