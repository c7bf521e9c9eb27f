"""From the records of one case to its rows: errors, changes, orders and limits."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hjbstop.answers.probes.probe import ErrorKind, has_resting_free_boundary, worst_of
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.problem.survey.motion import drifting_axes, noisy_axes
from hjbstop.problem.survey.rest import rests_beside_nodes
from hjbstop.problem.survey.sharpness import snaps_to_nodes
from hjbstop.results.doubt import FINER, Doubt
from hjbstop.results.table import Row
from hjbstop.scheme.time.step_law import followed_breaks
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.orders import enter_errors, order_of, order_of_a_probe
from hjbstop.study.accuracy.uncertainty import (
    ROUNDING,
    SOLVER_NOISE,
    Estimate,
    early_bound,
    estimate_of,
    fitted_order,
    infinite_estimate,
)
from hjbstop.study.task import Failed, Record, Task

_LEAST_STEP_ORDER = 0.15  # of dt in h: with less, the steps count as the same
_UPWIND_ORDER = 1.25  # at most


def last_row(
    levels: Sequence[tuple[Task, Record | Failed]],
    earlier: Sequence[Row],
    snapshots_of: Callable[[Task, Record], Snapshots],
) -> Row:
    """Of one case's levels, coarse to fine, from the rows of the `earlier` ones. Only the last may have failed."""
    task, record = levels[-1]
    case = task.case
    row: Row = {"case": case.name, "n": task.label}
    if isinstance(record, Failed):
        return row | {"failure": record.message}
    row |= {name: getattr(record, name) for name in ("h", "nodes", "dt", "steps", "seconds")}
    if record.overshoot is not None and record.undershoot is not None:
        row |= {"overshoot": record.overshoot, "undershoot": record.undershoot}
        row["error"] = max(record.overshoot, record.undershoot)
    if "error" not in row or (case.tolerance and not case.probes):
        pair = [snapshots_of(own, kept).regimes for own, kept in levels[-2:] if isinstance(kept, Record) and earlier]
        row["change"] = max(map(largest_change, *pair)) if pair else None
    rows = [*earlier, row]
    row["order"] = None
    if earlier and not is_rounding(rows, record):
        row["order"] = order_of(rows, "error" if "error" in row else "change")
    enter_errors(rows, record.errors, record.size)
    if record.iterations is not None:
        row["iterations"] = record.iterations
    for name, probe in case.probes.items():
        row[f"u({name})"] = value = record.probes[name]
        if probe.reference is not None:
            row[f"error({name})"] = abs(value - probe.reference)
        row[f"order({name})"] = order_of_a_probe(rows, name)
        found, _ = probe_estimate(case, name, rows, record)
        row[f"limit({name})"] = found.limit
        row[f"best({name})"] = found.best
        row[f"uncertainty({name})"] = found.uncertainty
    return row


def probe_estimate(case: Case, name: str, rows: Sequence[Row], last: Record) -> tuple[Estimate, list[Doubt]]:
    """From the levels, and with the doubts whose sum is its uncertainty."""
    found, smearing = _from_the_levels(case, name, rows, last)
    advice = FINER if case.options.is_high_order else "use `transport: high-order`"
    doubts = [
        Doubt(
            "the cells and the steps are not yet fine enough",
            FINER,
            {name: math.inf if found.uncertainty is None else found.uncertainty},
        ),
        Doubt("the differences smear more than the noise does", advice, {name: smearing}),
        *last.doubts,
    ]
    if (total := sum(doubt.size(name) for doubt in doubts)) < math.inf:
        return found._replace(uncertainty=total), doubts
    return Estimate(rows[-1][f"u({name})"], state="unsettled" if last.is_unresolved else found.state), doubts


def _from_the_levels(case: Case, name: str, rows: Sequence[Row], last: Record) -> tuple[Estimate, float]:
    """With the step to its limit, if that may lack a noise."""
    values = [row[f"u({name})"] for row in rows]
    if math.isinf(values[-1]):
        return infinite_estimate(values), 0.0
    first = max((k + 1 for k, value in enumerate(values) if math.isinf(value)), default=0)
    if len(rows) > 1 and rows[-1]["h"] == rows[-2]["h"]:
        return _in_time_alone(name, rows[first:]), 0.0
    first = max([first, *(k for k in range(1, len(rows)) if rows[k]["h"] == rows[k - 1]["h"])])
    if not has_fixed_steps(case, rows):
        first = max([first, *(k for k in range(1, len(rows)) if _shares_steps(rows[k - 1], rows[k]))])
    values = values[first:]
    h = [row["h"] for row in rows[first:]]
    error = kind_of_error(case, name, last)
    found = estimate_of(h, values, error)
    if found.uncertainty is None:
        allowed = case.tolerance.on(name).of(found.best) if case.tolerance else 0.0
        if found.state == "early" and not error.snapping_order and (bound := early_bound(values)) <= allowed:
            return found._replace(uncertainty=bound), 0.0
        return _earlier_estimate(name, rows[first:], allowed) or found, 0.0
    hides_noise = found.best != values[-1] and (error.hides_noise or _hides_noise(case, h, values))
    return found, abs(found.best - values[-1]) if hides_noise else 0.0


def _in_time_alone(name: str, rows: Sequence[Row]) -> Estimate:
    """These levels share their error in space, so they give a limit in dt, and no uncertainty."""
    by_step = {row["dt"]: row[f"u({name})"] for row in rows if row["h"] == rows[-1]["h"]}
    found = estimate_of(list(by_step), list(by_step.values()), ErrorKind())
    return Estimate(rows[-1][f"u({name})"], limit=found.limit, state="early")


def _earlier_estimate(name: str, rows: Sequence[Row], tolerance: float) -> Estimate | None:
    """That of a coarser level, if it met the tolerance and all values since have stayed within it.

    While one probe needs finer levels, another may come down to the noise of the solvers, where nothing shrinks.
    """
    for k in reversed(range(len(rows) - 1)):
        best, uncertainty = rows[k][f"best({name})"], rows[k][f"uncertainty({name})"]
        if (
            uncertainty
            and uncertainty <= tolerance
            and all(abs(row[f"u({name})"] - best) <= uncertainty for row in rows[k + 1 :])
        ):
            return Estimate(best, uncertainty, state="rounding")
    return None


def has_fixed_steps(case: Case, rows: Sequence[Row]) -> bool:
    """Whether the user's law gives the last two levels the same steps. A cross-check then finds their error."""
    return case.steps[0] is not None and len(rows) > 1 and _shares_steps(rows[-2], rows[-1])


def _shares_steps(coarse: Row, fine: Row) -> bool:
    """Then both have the same error in time, and their difference does not show it."""
    return bool(fine["dt"]) and fine["dt"] / coarse["dt"] > (fine["h"] / coarse["h"]) ** _LEAST_STEP_ORDER


def _hides_noise(case: Case, h: Sequence[float], values: Sequence[float]) -> bool:
    """An upwind difference smears in place of any weaker noise, so the limit of such levels lacks that noise."""
    options = case.options
    if (
        not options.method.on_lattice
        or options.is_high_order
        or (case.fit and case.fit.shape and "transport" not in case.spec)
    ):
        return False
    has_both = np.logical_and(noisy_axes(case.problem), drifting_axes(case.problem)).any()
    return bool(has_both) and (fitted_order(h[-3:], values[-3:]) or 0) < _UPWIND_ORDER


def kind_of_error(case: Case, name: str, last: Record) -> ErrorKind:
    return worst_of([kind_of_error_in_u(case), ErrorKind(*last.error_kinds[name])])


def kind_of_error_in_u(case: Case) -> ErrorKind:
    problem, options = case.problem, case.options
    stands_still = has_resting_free_boundary(problem) or rests_beside_nodes(problem, options.shape)
    # An oblique edge has a small error of first order, which takes over late.
    is_oblique = any(edge.direction for edge in problem.edges)
    has_exact_edges = problem.has_dirichlet_edges_only or (problem.domain.is_box and not is_oblique)
    order = options.order if has_exact_edges else 1
    snaps = snaps_to_nodes(problem, options.stepping.is_explicit, options.shape)
    # A break that is not followed is in effect moved to the nearest layer.
    misses_breaks = len(time_breaks(problem)) > len(followed_breaks(problem, options))
    is_noisy = stands_still or misses_breaks or is_oblique
    return ErrorKind(order, is_noisy, 1 if snaps or misses_breaks else 2 * (stands_still and order == 2))


def largest_change(coarse: Snapshots, fine: Snapshots) -> float:
    """At the coarse nodes and t = 0, where both are finite."""
    points = coarse.mesh.points
    lower, upper = coarse.mesh.domain.core
    matters = ((lower <= points) & (points <= upper)).all(axis=1) | np.array_equal(
        [lower, upper], [coarse.mesh.domain.lower, coarse.mesh.domain.upper]
    )
    interpolate = fine.mesh.interpolate_curved if fine.curved else fine.mesh.interpolate
    finer = interpolate(fine.values[0], points) if np.isfinite(fine.values[0]).all() else fine.value(points, 0.0)
    is_finite = matters & np.isfinite(finer) & np.isfinite(coarse.values[0])
    return float(abs(finer[is_finite] - coarse.values[0][is_finite]).max(initial=0.0))


def _measure(row: Row) -> float | None:
    return row.get("error", row.get("change"))


def is_rounding(rows: Sequence[Row], record: Record) -> bool:
    """Of the last row. Where a coarse level is exact, what finer ones add is the noise of their linear solver."""
    measures = [measure / (record.size or 1.0) for row in rows if (measure := _measure(row)) is not None]
    return bool(measures) and min(measures) <= ROUNDING / 10 and measures[-1] <= SOLVER_NOISE
