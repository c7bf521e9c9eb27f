"""Frontiers, paths and means over time, each value with the uncertainty that its own levels give."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hjbstop.answers.probes.probe import ErrorKind, worst_of
from hjbstop.results.doubt import Doubt, course_key
from hjbstop.results.table import Row
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.convergence import kind_of_error, kind_of_error_in_u
from hjbstop.study.accuracy.uncertainty import estimate_of
from hjbstop.study.task import Record, course_times

_FEWEST_LEVELS = 3  # for two changes
_BESIDE = 2  # times, on each side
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


def course_rows(case: Case, records: Sequence[Record], doubts: Sequence[Doubt]) -> list[Row]:
    """Of an equilibrium. An error passes through zero at some times, so each has at least that of its neighbours."""
    rows = []
    h = [record.h for record in records]
    error = worst_of([kind_of_error_in_u(case), ErrorKind(case.options.order, is_noisy=True)])
    for name in records[-1].courses:
        levels = np.array([record.courses[name] for record in records]).T.tolist()
        found = [estimate_of(h, values, error) for values in levels]
        own = [each.uncertainty or _scatter(values) for each, values in zip(found, levels, strict=True)]
        widest = sliding_window_view(np.pad(own, _BESIDE, "edge"), 2 * _BESIDE + 1).max(axis=1)
        of_all_times = (max(doubt.sizes.get(key, 0.0) for key in (name, course_key(name))) for doubt in doubts)
        widest = widest + sum(of_all_times)
        for t, each, doubt in zip(course_times(case).tolist(), found, widest.tolist(), strict=True):
            is_known = len(records) >= _FEWEST_LEVELS and math.isfinite(doubt)
            row = {"case": case.name, "name": name, "t": t, "best": each.best}
            rows.append(row | {"uncertainty": doubt if is_known else None})
    return rows


def _latest_places(records: Sequence[Record], name: str, time: int) -> list[float]:
    """Coarse to fine, since the last level that had none."""
    places = (record.frontiers[name][time][1] for record in reversed(records))
    return list(takewhile(lambda place: not math.isnan(place), places))[::-1]


def _scatter(places: Sequence[float]) -> float:
    """A frontier's error jumps about with its place in a cell, so at a few of many times the changes do not shrink.

    The probe has settled, which shows that the levels resolve the frontier. The changes then measure that scatter.
    """
    return _ON_THE_CHANGES * float(abs(np.diff(places[-_FEWEST_LEVELS:])).max(initial=0.0))
