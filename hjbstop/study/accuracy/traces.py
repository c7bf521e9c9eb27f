"""Frontiers over time, each place with the uncertainty that its own levels give."""

import math
from collections.abc import Sequence
from itertools import takewhile

from hjbstop.results.table import Row
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.convergence import estimate_for, kind_of_error
from hjbstop.study.task import Record


def frontier_rows(case: Case, records: Sequence[Record], last_row: Row) -> list[Row]:
    """A time at which the finest level has no frontier, or several, is left out."""
    rows = []
    for name, trace in records[-1].frontiers.items():
        error = kind_of_error(case, name, records[-1])
        is_trusted = last_row[f"uncertainty({name})"] is not None
        shared = case.fit.cut_off.get(name, 0.0) if case.fit else 0.0
        for k, (t, _) in enumerate(trace):
            pairs = [(record.h, record.frontiers[name][k][1]) for record in reversed(records)]
            if known := list(takewhile(lambda pair: not math.isnan(pair[1]), pairs))[::-1]:
                best, doubt, _, _ = estimate_for(error, [h for h, _ in known], [place for _, place in known])
                doubt = doubt + shared if is_trusted and doubt is not None else None
                rows.append({"case": case.name, "frontier": name, "t": t, "best": best, "uncertainty": doubt})
    return rows
