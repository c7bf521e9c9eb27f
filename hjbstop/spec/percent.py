"""Refusing a table whose use shows that it may be in percent, though nothing in its file says so."""

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import TIME, in_order
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.problem.tables.units import scale_advice

_HUGE_RATE = 0.5  # of interest, in a unit of time
_HUGE_VOLATILITY = 3.0
_ALIKE = 2  # a coefficient within this factor of a table's values is taken to be those


def require_fractions(problem: Problem, start: Start) -> None:
    """Of a curve that is the discount, or a volatility that multiplies its coordinate, at a size that no market has."""
    if not any(table.unitless_column for table in problem.tables.values()):
        return
    regime = problem.regimes[start.regime]
    controls = regime.controls.a_few(1, problem.domain.size)
    uses = [("discount rate", regime.discount, 1.0, _HUGE_RATE)] if regime.discount.node.uses == TIME else []
    for row, x in zip(regime.sigma, start.point, strict=True):
        uses += [("volatility", entry, abs(x), _HUGE_VOLATILITY) for entry in row if x]
    for role, field, factor, huge in uses:
        size = float(abs(field.sampled(0.0, start.point[None], controls)).max()) / factor
        for table in (node.value for node in in_order([field.node]) if isinstance(node.value, Table)):
            least, most = np.quantile(abs(table.values), [0, 1])
            if table.unitless_column and max(huge, least / _ALIKE) < size < most * _ALIKE:
                advice = scale_advice(table.unitless_column, table.values.flat[0], "0.01")
                raise InputError(f"it gives a {role} of {size:.0%}, so it may be in percent. {advice}", table.key)
