"""The tables that `hjbstop eval` prints."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from hjbstop.base.arrays import Floats, slices
from hjbstop.base.errors import InputError, blame, log
from hjbstop.base.tabular.calendar import read_start_date
from hjbstop.base.tabular.cells import Cell, is_number, text_of
from hjbstop.base.tabular.csv_text import as_text, write_csv
from hjbstop.problem.moves.move import unknown_regime
from hjbstop.report.tables.answers import traces_csv
from hjbstop.results.files import read_manifest
from hjbstop.results.queries import Queries, parse_time
from hjbstop.results.table import Row
from hjbstop.solution.feedback import Feedback
from hjbstop.solution.mass.inequality import Population, require_share, settled_statistic
from hjbstop.solution.mass.means import density_at, distribution_of, settled_mean
from hjbstop.solution.quantities import Quantity, read_saved_quantity
from hjbstop.solution.snapshots import Snapshots

_NEEDS_CARE = re.compile(r"[^\w .]")
_NO_TRACE = {
    "frontiers": "no frontier over time is stored here; that takes a probe with `frontier`, a finite horizon, "
    "and times before T at which there is just one frontier between its points",
    "courses": "no path is stored here; that takes a name under `calibrate` with `path: true`",
}


def evaluation_table(
    solution: Snapshots, every: Sequence[Queries], formulas: Sequence[str] = (), regime: int | None = None
) -> Iterator[str]:
    """CSV, piece by piece: the coordinates, t, the regime, u, the controls, the impulse, the density, and then
    the `formulas` and the labels.

    Without a `regime`, each query is answered in its own; or if it has none, in all.
    """
    notation = solution.notation
    count = len(solution.regimes)
    quantities = [[read_saved_quantity(text, ("--of",), own) for text in formulas] for own in solution.regimes]
    solution.regime(1 if regime is None else regime)
    asked = [(queries, own) for queries in every for own in _regimes_of(queries, regime, count)]
    found = [_evaluate(solution, queries, own, quantities) for queries, own in asked]
    coordinates = notation.coordinates if notation.has_coordinates else []
    goal = [*coordinates, "regime"][: None if count > 1 else -1]
    impulse = ["intervene", *(f"to_{name}" for name in goal)] * (solution.targets is not None)
    header = [
        *coordinates,
        "t",
        *["regime"] * (count > 1),
        "u",
        *notation.controls,
        *impulse,
        *["density"] * bool(solution.distribution),
        *formulas,
    ]
    labels = [f"{name} (given)" if name in header else name for name, _ in every[-1].labels]
    shown = [queries._replace(points=queries.points[:, : len(coordinates)]) for queries, _ in asked]
    lines = (_lines(queries, values, len(labels)) for queries, values in zip(shown, found, strict=True))
    return itertools.chain([write_csv([header + labels])], *lines)


class Statistic(NamedTuple):
    """Of a formula under the distribution: its mean, or what is `read` from the population."""

    label: str
    option: str
    formula: str
    read: Callable[[Population], float] | None = None


def statistics_asked(
    means: Sequence[str],
    quantiles: Sequence[tuple[float, str]],
    ginis: Sequence[str],
    shares: Sequence[tuple[float, str]],
) -> list[Statistic]:
    found = [Statistic(text, "--mean", text) for text in means]
    for share, text in quantiles:
        with blame("--quantile"):
            read = partial(Population.quantile, share=require_share(share))
        found.append(Statistic(f"quantile({text}, {share:g})", "--quantile", text, read))
    found += [Statistic(f"gini({text})", "--gini", text, Population.gini) for text in ginis]
    for top, text in shares:
        with blame("--share"):
            read = partial(Population.top_share, top=require_share(top))
        found.append(Statistic(f"share({text}, {top:g})", "--share", text, read))
    return found


def statistics_table(solution: Snapshots, asked: Sequence[Statistic], t: float | None, regime: int | None) -> str:
    """CSV: a row for the time t, or for each that is saved. With a `regime`, the others count as zero in a mean."""
    times = distribution_of(solution).times.tolist() if t is None else [t]
    solution.regime(regime or 1)

    def column(statistic: Statistic) -> list[float]:
        quantities = [
            read_saved_quantity(statistic.formula if regime in (None, k) else 0, (statistic.option,), own)
            for k, own in enumerate(solution.regimes, 1)
        ]
        if statistic.read is None:
            return [settled_mean(quantities, solution, time) for time in times]
        return [settled_statistic(statistic.read, quantities, solution, time, regime) for time in times]

    return write_csv([["t", *(each.label for each in asked)], *zip(times, *map(column, asked), strict=True)])


def trace_table(result: Path, kind: str, case: str | None, time: str | None) -> str:
    """CSV of the `frontiers` or the `courses` in a study's folder: at all times, or at the nearest to `time`."""
    manifest = read_manifest(result if result.is_dir() else result.parent)
    if not (rows := [row for row in manifest.get(kind, []) if case in (None, row["case"])]):
        raise InputError(_NO_TRACE[kind], place=str(result))
    if time is not None:
        rows = _nearest_in_time(rows, time, manifest["spec"])
    if unsettled := sum(row["uncertainty"] is None for row in rows):
        cause = "too few levels have found them; a smaller tolerance adds more"
        log.warning("%d of these %d values have no estimate of their error, since %s", unsettled, len(rows), cause)
    return traces_csv(rows)


def _nearest_in_time(rows: list[Row], time: str, specs: Mapping[str, Any]) -> list[Row]:
    """Each case has its own times, and may have its own calendar."""
    found = []
    for case, group in itertools.groupby(rows, key=lambda row: row["case"]):
        own = list(group)
        t = parse_time(time, "--time", read_start_date(specs[case]["time"].get("start")))
        nearest = own[int(np.argmin([abs(row["t"] - t) for row in own]))]["t"]
        found += [row for row in own if row["t"] == nearest]
    return found


def _regimes_of(queries: Queries, regime: int | None, count: int) -> list[Floats]:
    if queries.regimes is None:
        return [np.full(len(queries.times), float(k)) for k in ([regime] if regime else range(1, count + 1))]
    if regime:
        raise InputError("the file has a column regime; drop it, or --regime", place=str(queries.file))
    if (wrong := ~np.isin(queries.regimes, range(1, count + 1))).any():
        raise InputError(unknown_regime(queries.regimes[wrong][0], count), place=queries.place(int(wrong.argmax())))
    return [queries.regimes]


def _evaluate(solution: Snapshots, queries: Queries, regimes: Floats, quantities: list[list[Quantity]]) -> Floats:
    if fault := solution.first_fault(queries.points, queries.times) or solution.first_spoilt(queries.points):
        raise InputError(fault[1], place=queries.place(fault[0]))
    found = np.empty((0, 0))
    first_shown = 0 if solution.notation.has_coordinates else 1  # among the columns of a target
    for number, snapshots in enumerate(solution.regimes, 1):
        rows = np.flatnonzero(regimes == number)
        feedback = Feedback(snapshots)
        for span in slices(len(rows), 2**16 if quantities[0] else 2**14):
            points = queries.points[rows[span]]
            times = queries.times[rows[span]]
            values, controls = snapshots.value_and_control(points, times)[0], feedback.controls(points, times)
            columns = [*[regimes[rows[span]]] * bool(solution.others), values, controls]
            if solution.targets is not None:
                targets = snapshots.target(points, times)
                columns += [np.isfinite(targets[:, 0]), targets[:, first_shown : None if solution.others else -1]]
            if snapshots.distribution:
                columns.append(_densities(snapshots, points, times))
            block = np.column_stack([*columns, *(q.at(snapshots, points, times) for q in quantities[number - 1])])
            found = found if found.size else np.empty((len(regimes), block.shape[1]))
            found[rows[span]] = block
    return found


def _densities(snapshots: Snapshots, points: Floats, times: Floats) -> Floats:
    """A stationary solution has its density of the long run."""
    found = np.empty(len(points))
    for t in np.unique(times).tolist():
        found[times == t] = density_at(snapshots, t if np.isfinite(snapshots.horizon) else None, points[times == t])
    return found


def _lines(queries: Queries, found: Floats, labels: int) -> Iterator[str]:
    for span in slices(len(found), 2**14):
        columns = [_texts(column) for column in (*queries.points[span].T, queries.times[span], *found[span].T)]
        columns += [_labels(cells[span]) for _, cells in queries.labels] or [[""] * len(columns[0])] * labels
        yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _texts(values: Floats) -> list[str]:
    """Every digit, and nothing for NaN. This is ten times as fast as repr."""
    return to_json(values.tolist(), inf_nan_mode="constants")[1:-1].decode().replace("NaN", "").split(",")


def _labels(column: Sequence[Cell]) -> list[str]:
    cells = [cell if isinstance(cell, str) else text_of(cell) for cell in column]
    if not _NEEDS_CARE.search("".join(cells)):
        return cells
    texts = {cell: cell if is_number(cell) else as_text(cell) for cell in set(cells)}
    texts = {
        cell: '"' + text.replace('"', '""') + '"' if re.search('[",\n]', text) else text for cell, text in texts.items()
    }
    return [texts[cell] for cell in cells]
