"""From the records of one case to its rows: errors, changes, orders and limits."""

import math
from collections.abc import Sequence

import numpy as np

from hjbstop.results.table import Row
from hjbstop.solution.npz import load_snapshots
from hjbstop.solution.snapshots import Snapshots
from hjbstop.study.store import Store
from hjbstop.study.task import Failed, Record, Task

STEADY = 0.25  # how far two consecutive orders may differ, as a share of the later one, to support a limit


def case_rows(levels: Sequence[tuple[Task, Record | Failed]], store: Store) -> list[Row]:
    """The rows of one case's levels, coarse to fine."""
    rows: list[Row] = []
    done: list[Row] = []
    coarser: Snapshots | None = None
    for task, record in levels:
        row: Row = {"case": task.case.name, "n": task.label}
        rows.append(row)
        if isinstance(record, Failed):
            row["failure"] = record.message
            continue
        row |= {name: getattr(record, name) for name in ("h", "nodes", "dt", "steps", "seconds")}
        if record.overshoot is not None and record.undershoot is not None:
            row |= {"overshoot": record.overshoot, "undershoot": record.undershoot}
            row["error"] = max(record.overshoot, record.undershoot)
        else:
            snapshots = load_snapshots(store.snapshots_path(task, record))
            row["change"], coarser = (
                max(map(_change, coarser.regimes, snapshots.regimes)) if coarser else None,
                snapshots,
            )
        done.append(row)
        row["order"] = _order(done[-2:], "error" if "error" in row else "change")
        for name, probe in task.case.probes.items():
            row[f"u({name})"] = value = record.probes[name]
            if probe.reference is not None:
                row[f"error({name})"] = abs(value - probe.reference)
            row[f"limit({name})"] = extrapolated_limit([r["h"] for r in done], [r[f"u({name})"] for r in done])
    return rows


def _change(coarse: Snapshots, fine: Snapshots) -> float:
    return float(
        abs(
            (
                fine.value(coarse.mesh.points, 0.0)
                if fine.curved
                else fine.mesh.interpolate(fine.values[0], coarse.mesh.points)
            )
            - coarse.values[0]
        ).max()
    )


def _order(pair: Sequence[Row], measure: str) -> float | None:
    if len(pair) < 2 or not (pair[0][measure] and pair[1][measure]) or pair[0]["h"] == pair[1]["h"]:
        return None
    return math.log(pair[0][measure] / pair[1][measure]) / math.log(pair[0]["h"] / pair[1]["h"])


def extrapolated_limit(h: Sequence[float], values: Sequence[float]) -> float | None:
    """The u of values = u + C h^p through the last three levels, if the three before give nearly the same p."""
    if len(values) < 4:
        return None
    earlier, order = _fitted_order(h[-4:-1], values[-4:-1]), _fitted_order(h[-3:], values[-3:])
    if earlier is None or order is None or abs(earlier - order) > STEADY * order:
        return None
    return float(values[-1] + (values[-1] - values[-2]) / ((h[-2] / h[-1]) ** order - 1))


def _fitted_order(h: Sequence[float], values: Sequence[float]) -> float | None:
    """The p between 0.3 and 6 for which three values lie on u + C h^p, or None."""
    from scipy.optimize import brentq

    first, second = np.diff(values)
    if first * second <= 0 or abs(second) < 1e-13 * abs(values[-1]) or not h[0] > h[1] > h[2]:
        return None

    def misfit(p: float) -> float:
        return float(((h[0] / h[1]) ** p - 1) / (1 - (h[2] / h[1]) ** p) - first / second)

    return float(brentq(misfit, 0.3, 6)) if misfit(0.3) < 0 < misfit(6) else None
