"""Doubts that take more solving: coarse levels again, with more controls or with a monotone method."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.base.text import listed
from hjbstop.results.table import Row
from hjbstop.scheme.methods.options import Options, make_options
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import solve_level
from hjbstop.spec.case import Case
from hjbstop.study.task import Task


def cross_check(tasks: Sequence[Task], rows: Sequence[Row]) -> list[str]:
    """Of a case's finished levels and their rows. Each line says what to try."""
    return [*_fixed_points_doubt(tasks, rows), *(_monotone_doubt(tasks, rows) if tasks[-1].case.tolerance else ())]


def _probes_in(case: Case, rows: Sequence[Row]) -> Floats:
    return np.array([[row[f"u({name})"] for name in case.probes] for row in rows])


def _solved(case: Case, options: Options, index: int) -> Snapshots:
    n, steps = case.levels[index], case.steps[index]
    if options.stepping == "implicit" and not case.problem.is_stationary:
        steps = steps or int(np.max(n))  # the default, of order n^2, would cost more than the study
    return solve_level(case.problem, options, n, steps, error_times=None).snapshots


def _read(case: Case, options: Options, index: int) -> Floats:
    """The probes, or without any the layer at t = 0."""
    snapshots = _solved(case, options, index)
    if case.probes:
        return np.array([probe.read(snapshots) for probe in case.probes.values()])
    return np.concatenate([regime.values[0] for regime in snapshots.regimes])


def _fixed_points_doubt(tasks: Sequence[Task], rows: Sequence[Row]) -> Iterator[str]:
    """An interval with a fixed number of points leaves an error that no level shows, unless there is an `exact`."""
    case, index, last = tasks[-1].case, tasks[-3:][0].index, rows[-1]
    names = case.problem.controls.fixed_intervals(list(case.problem.notation.controls))
    if not names or case.problem.exact or len(tasks) < 2:
        return
    factor = 3 if len(names) == 1 else 2
    # Each point stays one, so the optimum can only gain.
    more = [
        (f"controls.{name}.points", factor * (count - closed) + closed + (count == 1))
        for name, (count, closed) in names.items()
    ]
    with suppress(InputError, RunError):
        own = _probes_in(case, rows[-3:])[0] if case.probes else _read(case, case.options, index)
        gap = abs(_read(case.with_settings(more), case.options, index) - own).max()
        shown = [last.get(f"uncertainty({name})") or last["change"] for name in case.probes] or [last["change"]]
        if gap > max(min(shown) / 3, 1e-9):
            yield (
                f"the fixed `points` of {listed(list(names))} hide an error: {factor} times as many change u by "
                f"{gap:.1e}, which no level shows. If you mean the whole interval, drop `points`, or let it grow with n"
            )


def _monotone_doubt(tasks: Sequence[Task], rows: Sequence[Row]) -> Iterator[str]:
    """A method that is not monotone can settle on a wrong solution; a monotone one would then head elsewhere."""
    case = tasks[-1].case
    if not case.options.caveat or len(tasks) < 3:
        return
    twin = replace(make_options(case.problem, "stopped"), cubature=case.options.cubature)
    if case.options.method.on_lattice:
        twin = replace(make_options(case.problem, "lattice", stepping="implicit"), cell_shares=case.options.cell_shares)
    indices = [task.index for task in tasks[:3]]
    try:
        monotone = _readings(case, twin, indices)
        own = _probes_in(case, rows[:3]) if case.probes else _readings(case, case.options, indices)
    except (InputError, RunError) as error:
        yield f"the comparison with a monotone method failed: {error}"
        return
    best = np.array([rows[-1][f"best({name})"] for name in case.probes]) if case.probes else own[-1]
    allowed = sum(3 * abs(np.diff(values, axis=0)).max(axis=0) for values in (monotone, own))
    allowed = allowed + abs(own[-1] - best) if case.probes else np.max(allowed)
    gaps = abs(monotone[-1] - best)
    if (gaps > allowed + (case.tolerance or 0)).any():
        yield (
            f"a monotone method disagrees by {gaps.max():.1e} at n = {tasks[2].label}, which its own error does not "
            "explain; do not trust these values, and use `method: stopped` or `time.stepping: implicit`"
        )


def _readings(case: Case, options: Options, indices: Sequence[int]) -> Floats:
    """For each of these levels the probes; or without any, u at some points."""
    if case.probes:
        return np.array([_read(case, options, index) for index in indices])
    points = case.problem.domain.sample(200, np.random.default_rng(0))
    levels = (_solved(case, options, k) for k in indices)
    return np.array([np.concatenate([each.value(points, 0.0) for each in level.regimes]) for level in levels])
