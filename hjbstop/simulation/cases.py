"""Simulating the probes of a study."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hjbstop.answers.probes.inequality import Statistic
from hjbstop.answers.probes.mean import Mean
from hjbstop.answers.probes.point import Point, reads_u
from hjbstop.answers.probes.probe import Constant, Probe
from hjbstop.answers.questions import Questions
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, OutOfTimeError, RunError, log
from hjbstop.base.text import listed
from hjbstop.problem.problem import Problem
from hjbstop.results.files import read_manifest
from hjbstop.simulation.follow import follow, repeated
from hjbstop.simulation.guide import JUST
from hjbstop.simulation.means import can_be_simulated, draw_starts, values_of_paths
from hjbstop.simulation.paths import STOPPED, Paths, Payoffs
from hjbstop.simulation.polished import path_from, replayed
from hjbstop.simulation.recording import Recording, record
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.case import Case, SpecCase
from hjbstop.spec.resources import Resources
from hjbstop.spec.tree import from_python
from hjbstop.study.deadline import Deadline
from hjbstop.study.job import Request
from hjbstop.study.run import Solved, solve_case
from hjbstop.study.task import Failed, Finished, Task

_KEPT_VALUES = 10**7  # of the solution, on all layers
_FEWEST_LAYERS, _MOST_LAYERS = 9, 129
_AT_ONCE = 10**5  # paths
_FIRST_BATCH = 500  # under a time limit; it shows how many more paths fit
_SOLVING_SHARE = 0.6  # of a time limit; the paths get the rest

Batch = TypeVar("Batch")


def simulate_case(
    case: Case,
    paths: int,
    seed: int,
    max_seconds: float | None = None,
    on_paths: Callable[[str, Recording, Snapshots], None] | None = None,
) -> Iterator[dict[str, Any]]:
    """A row for each probe of u, and each mean. `on_paths` gets the paths from each start, with a name for it."""
    deadline = Deadline(max_seconds)
    with case.locating():
        names = [name for name, probe in case.probes.items() if _is_simulated(probe, case.problem, case.questions)]
        if not names:
            raise InputError("paths check the probes of u and the means, and there are none", ("probes",))
    if skipped := [
        name for name, probe in case.probes.items() if name not in names and not isinstance(probe, Constant)
    ]:
        log.warning("paths check only u, and means at a time or under `stationary`; not %s", listed(skipped))
    solving_seconds = max_seconds and _SOLVING_SHARE * max_seconds
    solved = solve_case(case, Request(times_to_keep=guiding_times, max_seconds=solving_seconds, finest_only=True))
    if solved.unmet:
        log.warning("%s", f"{case.name}: {solved.unmet}".removeprefix(": "))

    for number, name in enumerate(names):
        probe = solved.questions.probes[name]
        if isinstance(probe, Point) and (found := path_from(solved, probe.point, probe.time)):
            summary = _summary(solved.problem, [replayed(solved.problem, found, 2).payoffs])
            yield {"case": case.name, "probe": name, "u": found.value} | summary
            continue
        own_share = Deadline(max_seconds and max(deadline.left / (len(names) - number), 1e-9))
        with case.locating():
            summary, followed = _check(solved, probe, paths, np.random.default_rng(seed), own_share)
        if not followed:
            raise RunError(f"the paths from {name} would not end within {max_seconds:g} s")
        if followed < paths:
            log.warning("only %s paths from %s ended within %g s", f"{followed:,}", name, max_seconds)
        yield {"case": case.name, "probe": name, "u": probe.read(solved.snapshots)} | summary
    if on_paths:
        with case.locating():
            for name, start in _starts(solved, paths, np.random.default_rng(seed)).items():
                if name in solved.paths and (found := path_from(solved, start[0][0])):
                    recording = replayed(solved.problem, found, 1)
                else:
                    random = np.random.default_rng(seed)
                    recording = record(solved.problem, solved.snapshots, start, random, None, Deadline(None))
                on_paths(name, recording, solved.snapshots)


def _is_simulated(probe: Probe, problem: Problem, questions: Questions) -> bool:
    if isinstance(probe, Mean) and questions.initial:
        return not isinstance(probe, Statistic) and can_be_simulated(probe, questions.initial)
    return reads_u(probe) and not problem.is_average


def _starts(solved: Solved, count: int, random: np.random.Generator) -> dict[str, tuple[Floats, Ints]]:
    """At t = 0: of the probes of u, and of the distribution."""
    probes = solved.questions.probes
    starts = {
        name: repeated(probe.starts[0], count) for name, probe in probes.items() if reads_u(probe) and not probe.time
    }
    if initial := solved.questions.initial:
        starts["distribution"] = draw_starts(solved.problem, solved.snapshots, initial, count, random)
    return starts


def _check(
    solved: Solved, probe: Probe, paths: int, random: np.random.Generator, deadline: Deadline
) -> tuple[dict[str, float], int]:
    """What the paths say of the probe, and how many there were."""
    problem, solution, initial = solved.problem, solved.snapshots, solved.questions.initial

    def watch(_: Paths) -> None:
        deadline.require_time()

    if isinstance(probe, Mean) and initial:
        batch = partial(values_of_paths, problem, solution, initial, probe, random=random, observe=watch)
        values = np.concatenate([np.empty(0), *_batches(batch, paths, deadline)])
        if not len(values):
            return {}, 0
        return {"mean": float(values.mean()), "standard_error": standard_error(values)}, len(values)

    def earnings(count: int) -> Payoffs:
        return follow(problem, solution, *repeated(probe.starts[0], count), random, watch, probe.time)

    batches = list(_batches(earnings, paths, deadline))
    return _summary(problem, batches) if batches else {}, sum(len(batch.total) for batch in batches)


def _batches(batch: Callable[[int], Batch], paths: int, deadline: Deadline) -> Iterator[Batch]:
    """A batch that the deadline cuts is dropped whole: those of its paths that had ended are no fair sample."""
    count = _AT_ONCE if math.isinf(deadline.seconds) else _FIRST_BATCH
    while paths and count:
        count = min(count, paths, _AT_ONCE)
        had_left = deadline.left
        try:
            yield batch(count)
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
    problem = solved.problem
    decides = problem.has_choices or problem.can_stop or problem.dates or len(solved.snapshots.controls) > 1
    is_paid_u = any(edge.type == "free" for edge in problem.edges)
    if set(task.save_times) <= set(solved.finest.save_times) or not (decides or is_paid_u or problem.has_reaction):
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
    problem, questions = case.problem, case.questions
    polished = manifest.get("paths", {}).get(names[0], {})
    traces = [np.array(rows)[:, : 1 + problem.domain.dimension] for rows in polished.values()]
    questions = replace(questions, probes={name: each for name, each in case.probes.items() if name not in polished})
    if questions.constants:
        problem, questions = questions.at(problem, [constant.read(solution) for constant in questions.constants])
    if questions.settle:
        problem, questions = questions.settle.frozen(problem, questions, solution)
    if not ((starts := questions.starts(problem)) or traces):
        raise InputError("paths start from the probes, and there are none", ("probes",))
    for start in starts:
        rows: list[Floats] = []

        def observe(paths: Paths, rows: list[Floats] = rows) -> None:
            rows.append(np.column_stack([paths.number, paths.t, paths.x]))

        follow(problem, solution, *repeated(start, count), np.random.default_rng(0), observe)
        every = np.vstack(rows)
        traces += [every[every[:, 0] == number, 1:] for number in range(count)]
    return traces
