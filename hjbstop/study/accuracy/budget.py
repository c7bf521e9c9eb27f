"""The error budget of each answer: every cause, with its size and its advice. The uncertainty is their sum."""

import math
from collections.abc import Sequence

from hjbstop.results.doubt import Doubt
from hjbstop.results.table import Row


def budget_rows(name: str, doubts: Sequence[Doubt]) -> list[Row]:
    """The largest first. A size that is not known is None."""
    counted = sorted((doubt for doubt in doubts if doubt.size(name)), key=lambda doubt: -doubt.size(name))
    return [
        {
            "probe": name,
            "cause": doubt.cause,
            "size": doubt.size(name) if doubt.size(name) < math.inf else None,
            "advice": doubt.advice,
        }
        for doubt in counted
    ]


def with_doubts(row: Row, doubts: Sequence[Doubt]) -> Row:
    """The row, with these added to its uncertainties."""
    names = [column[len("uncertainty(") : -1] for column in row if column.startswith("uncertainty(")]
    known = {name: own for name in names if (own := row[f"uncertainty({name})"]) is not None}
    totals = {name: own + sum(doubt.size(name) for doubt in doubts) for name, own in known.items()}
    return row | {f"uncertainty({name})": total if total < math.inf else None for name, total in totals.items()}
