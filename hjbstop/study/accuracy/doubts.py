"""Reasons to doubt a case's table, each as a line that says what to try."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hjbstop.results.table import Row
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.convergence import is_rounding, probe_estimate
from hjbstop.study.accuracy.orders import order_between
from hjbstop.study.accuracy.tolerance import shortfall
from hjbstop.study.task import Record


class Note(NamedTuple):
    text: str
    is_aside: bool = False  # it explains the orders, and the answers stand


def table_doubts(case: Case, rows: Sequence[Row], records: Sequence[Record], names: Sequence[str]) -> Iterator[Note]:
    """Those that the finished levels show by themselves, of these probes."""
    remedy = "finer levels may help" if case.tolerance else "add finer levels"
    remedy += ", or try `method: auto`" if not case.options.choice else ""
    if len(rows) > 1 and is_rounding(rows, records[-1]) and not case.questions.has_means:
        advice = "; try a harder problem for that" if case.problem.notation.has_coordinates else ""
        yield Note(f"the differences are at rounding level, so there is no order to observe{advice}", is_aside=True)
    elif spoilt := _last_layers(rows, records):
        yield Note(spoilt, is_aside=True)
    elif not case.probes and _is_erratic([row["order"] for row in rows[-2:] if row.get("order") is not None]):
        yield Note(f"the orders are erratic or near zero, so the levels have not settled; {remedy}")
    for name in names:
        state = probe_estimate(case, name, rows, records[-1])[0].state
        if state == "unsettled":
            yield Note(f"the values of {name} have not settled, so they have no uncertainty; {remedy}")
        elif state == "erratic":
            is_met = case.tolerance and shortfall(case, rows, records[-1], [], names) is None
            advice = "" if is_met else f"; {remedy}"
            text = f"the order of {name} is not steady, so it is not extrapolated and its uncertainty is wider"
            yield Note(text + advice, is_aside=True)


def _is_erratic(orders: Sequence[float]) -> bool:
    return len(orders) == 2 and (abs(orders[1] - orders[0]) > 0.5 * max(*orders, 1) or orders[1] < 0.1)


def _last_layers(rows: Sequence[Row], records: Sequence[Record]) -> str | None:
    if len(rows) < 2 or rows[-1].get("order") is None or min(len(record.history) for record in records[-2:]) < 2:
        return None
    t, _ = max(records[-1].history, key=lambda pair: pair[1])
    horizon = records[-1].history[-1][0]
    initial = order_between([(record.h, record.history[0][1]) for record in records[-2:]])
    if t < 0.9 * horizon or initial is None or initial < rows[-1]["order"] + 0.3:
        return None
    return (
        f"the largest error is in the layers next to T, and spoils the order, which is {initial:.2f} at t = 0; "
        "`error: {times: initial}` measures it there"
    )
