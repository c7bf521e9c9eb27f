"""Frontiers over time, each place with the uncertainty that its own levels give."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from hjbstop.results.table import Row
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.convergence import kind_of_error
from hjbstop.study.accuracy.uncertainty import estimate_of
from hjbstop.study.task import Record

_FEWEST_LEVELS = 3  # for two changes
_ON_THE_CHANGES = 2  # those to come add up to the last one at first order, and a frontier is of second


def frontier_rows(case: Case, records: Sequence[Record], last_row: Row) -> list[Row]:
    """A time at which the finest level has no frontier, or several, is left out."""
    rows = []
    for name, trace in records[-1].frontiers.items():
        error = kind_of_error(case, name, records[-1])
        of_the_probe = last_row[f"uncertainty({name})"]
        shared = case.fit.cut_off.get(name, 0.0) if case.fit else 0.0
        for k, (t, _) in enumerate(trace):
            if not (places := _latest_places(records, name, k)):
                continue
            best, doubt, _, _ = estimate_of([record.h for record in records[-len(places) :]], places, error)
            row = {"case": case.name, "frontier": name, "t": t, "best": best, "uncertainty": None}
            if of_the_probe is not None and len(places) >= _FEWEST_LEVELS:
                row["uncertainty"] = shared + (max(_scatter(places), of_the_probe) if doubt is None else doubt)
            rows.append(row)
    return rows


def _latest_places(records: Sequence[Record], name: str, time: int) -> list[float]:
    """Coarse to fine, since the last level that had none."""
    places = (record.frontiers[name][time][1] for record in reversed(records))
    return list(takewhile(lambda place: not math.isnan(place), places))[::-1]


def _scatter(places: Sequence[float]) -> float:
    """A frontier's error jumps about with its place in a cell, so at a few of many times the changes do not shrink.

    The probe has settled, which shows that the levels resolve the frontier. The changes then measure that scatter.
    """
    return _ON_THE_CHANGES * float(abs(np.diff(places[-_FEWEST_LEVELS:])).max())
