"""The table that `hjbstop eval` prints."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.base.spreadsheet import write_csv
from hjbstop.results.queries import Query
from hjbstop.solution.snapshots import Snapshots


def evaluation_table(snapshots: Snapshots, queries: Sequence[Query]) -> str:
    """CSV with the coordinates, t, u and the controls."""
    points, times = np.array([query.point for query in queries]), np.array([query.t for query in queries])
    found = np.empty((len(queries), 1 + snapshots.controls.shape[1]))
    try:
        for t in np.unique(times):
            now = times == t
            found[now] = np.column_stack([snapshots.value(points[now], t), snapshots.control(points[now], t)])
    except InputError:
        for query in queries:  # one by one, to name the line at fault
            try:
                snapshots.value(np.array([query.point]), query.t)
            except InputError as error:
                raise InputError(error.cause, place=query.place) from None
        raise
    header = [*snapshots.notation.coordinates, "t", "u", *snapshots.notation.controls]
    return write_csv([header, *np.column_stack([points, times, found]).tolist()])
