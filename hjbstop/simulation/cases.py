"""Simulating the probes of a study."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.answers.point import Point as Probe
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError, log
from hjbstop.problem.problem import Problem
from hjbstop.results.files import read_manifest
from hjbstop.simulation.follow import follow
from hjbstop.simulation.guide import JUST
from hjbstop.simulation.paths import STOPPED, Paths, Payoffs
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.case import Case, SpecCase
from hjbstop.spec.resources import Resources
from hjbstop.spec.tree import from_python
from hjbstop.study.deadline import Deadline, OutOfTimeError
from hjbstop.study.job import Request
from hjbstop.study.run import Solved, solve_case
from hjbstop.study.task import Failed, Finished, Task

_KEPT_VALUES = 10**7  # of the solution, on all layers
_FEWEST_LAYERS, _MOST_LAYERS = 9, 129
_AT_ONCE = 10**5  # paths
_FIRST_BATCH = 500  # under a time limit; it shows how many more paths fit
_SOLVING_SHARE = 0.6  # of a time limit; the paths get the rest


def simulate_case(case: Case, paths: int, seed: int, max_seconds: float | None = None) -> Iterator[dict[str, Any]]:
    """A row for each probe of u."""
    deadline = Deadline(max_seconds)
    with case.locating():
        if not (probes := {name: probe for name, probe in case.probes.items() if probe.of is None}):
            raise InputError("paths start from the probes of u, and there are none", ("probes",))
    if len(probes) < len(case.probes):
        log.warning("probes with `of` are not simulated")
    solving_seconds = max_seconds and _SOLVING_SHARE * max_seconds
    solved = solve_case(case, Request(times_to_keep=guiding_times, max_seconds=solving_seconds, finest_only=True))
    if solved.unmet:
        log.warning("%s", f"{case.name}: {solved.unmet}".removeprefix(": "))

    for number, (name, probe) in enumerate(probes.items()):
        own_share = Deadline(max_seconds and max(deadline.left / (len(probes) - number), 1e-9))
        with case.locating():
            batches = list(_batches(case.problem, solved.snapshots, probe, paths, seed, own_share))
        followed = sum(len(batch.total) for batch in batches)
        if not followed:
            raise RunError(f"the paths from {name} would not end within {max_seconds:g} s")
        if followed < paths:
            log.warning("only %s paths from %s ended within %g s", f"{followed:,}", name, max_seconds)
        yield {"case": case.name, "probe": name, "u": probe.read(solved.snapshots)} | _summary(case.problem, batches)


def _batches(
    problem: Problem, solution: Snapshots, probe: Probe, paths: int, seed: int, deadline: Deadline
) -> Iterator[Payoffs]:
    """A batch that the deadline cuts is dropped whole: those of its paths that had ended are no fair sample."""
    random = np.random.default_rng(seed)
    count = _AT_ONCE if math.isinf(deadline.seconds) else _FIRST_BATCH
    start = probe.point, probe.regime
    while paths and count:
        count = min(count, paths, _AT_ONCE)
        had_left = deadline.left
        try:
            yield follow(problem, solution, start, count, random, lambda _: deadline.require_time())
        except OutOfTimeError:
            return
        paths -= count
        if math.isfinite(had_left):
            count = max(int(count * deadline.left / (had_left - deadline.left) / 2), 0)


def _summary(problem: Problem, batches: list[Payoffs]) -> dict[str, float]:
    totals = np.concatenate([batch.total for batch in batches])
    endings = np.concatenate([batch.ending for batch in batches])
    summary = {"mean": float(totals.mean()), "standard_error": standard_error(totals)}
    if problem.can_stop:
        summary["stopped"] = float(np.mean(endings == STOPPED))
    parts = [names[0] if names else "boundary" for names in problem.domain.part_names(problem.notation.coordinates)]
    for part in dict.fromkeys(parts):
        summary[f"share({part})"] = float(np.isin(endings, np.flatnonzero(np.array(parts) == part)).mean())
    return summary


def standard_error(totals: Floats) -> float:
    return float(totals.std(ddof=1) / np.sqrt(len(totals)))


def guided_solution(solved: Solved, deadline: Deadline) -> Snapshots:
    """With enough layers for paths to follow. If it was kept on fewer, its finest level is solved again."""
    task = replace(solved.finest, save_times=tuple(guiding_times(solved.finest)))
    problem = task.case.problem
    decides = problem.has_choices or problem.can_stop or problem.dates or len(solved.snapshots.controls) > 1
    is_paid_u = any(edge.type == "free" for edge in problem.edges)
    if task.save_times == solved.finest.save_times or not (decides or is_paid_u):
        return solved.snapshots
    match task.run(deadline):
        case Finished(_, Snapshots() as snapshots):
            return snapshots
        case Failed(error):
            raise error
    raise OutOfTimeError


def guiding_times(task: Task) -> list[float]:
    """Enough layers to follow the control, and one on each side of every date."""
    problem = task.case.problem
    if problem.is_stationary:
        return [0.0]
    horizon = problem.horizon
    layers = np.clip(_KEPT_VALUES / task.needs().nodes / len(problem.regimes), _FEWEST_LAYERS, _MOST_LAYERS)
    to_go = np.linspace(0, 1, int(layers)) ** 1.5  # the control changes fastest near T
    beside = [date.times + side * JUST * horizon for date in problem.dates for side in (-1, 1)]
    times = np.unique(np.clip(np.concatenate([horizon * (1 - to_go), *beside]), 0, horizon))
    for date in problem.dates:  # on a date a layer tells what to do then, and not what to do next
        is_on_date = np.isclose(times[:, None], date.times, 0, 1e-9 * horizon).any(axis=1)
        times = times[(times == 0) | (times == horizon) | ~is_on_date]
    return list(times.tolist())


def sample_paths(file: Path, solution: Snapshots, count: int) -> list[Floats]:
    """For a solution that a run saved: `count` paths from each probe, as rows (t, x)."""
    manifest = read_manifest(file.parent)
    names = [name for name, stem in manifest.get("solutions", {}).items() if stem == file.stem]
    if not names or "problem" in manifest["spec"][names[0]]:
        raise InputError(
            "paths need the spec, so give a solution in the folder that `run --save` wrote", place=str(file)
        )
    folder = (file.parent / manifest["source"]).parent if manifest.get("source") else Path()
    case = SpecCase(names[0], from_python(manifest["spec"][names[0]]), Resources(folder))
    traces = []
    if not case.probes:
        raise InputError("paths start from the probes, and there are none", ("probes",))
    for probe in case.probes.values():
        rows: list[Floats] = []

        def observe(paths: Paths, rows: list[Floats] = rows) -> None:
            rows.append(np.column_stack([paths.number, paths.t, paths.x]))

        follow(case.problem, solution, (probe.point, probe.regime), count, np.random.default_rng(0), observe)
        every = np.vstack(rows)
        traces += [every[every[:, 0] == number, 1:] for number in range(count)]
    return traces
