"""Simulating the probes of a study."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, log
from hjbstop.problem.problem import Problem
from hjbstop.results.files import read_manifest
from hjbstop.scheme.methods.auto import with_fallbacks
from hjbstop.scheme.methods.options import Options
from hjbstop.simulation.follow import follow
from hjbstop.simulation.guide import JUST
from hjbstop.simulation.paths import STOPPED, Paths
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import completed, solve_level
from hjbstop.spec.case import Case
from hjbstop.spec.load import Study
from hjbstop.spec.resources import Resources
from hjbstop.spec.tree import from_python
from hjbstop.study.job import Request
from hjbstop.study.plan import estimate
from hjbstop.study.run import run_studies

_KEPT_VALUES = 10**7
_AT_ONCE = 10**5  # paths


def simulate_case(study: Study, case: Case, paths: int, seed: int) -> Iterator[dict[str, Any]]:
    """A row for each probe of u."""
    with case.locating():
        if not (probes := {name: probe for name, probe in case.probes.items() if probe.of is None}):
            raise InputError("paths start from the probes of u, and there are none", ("probes",))
        if len(probes) < len(case.probes):
            log.warning("probes with `of` are not simulated")
        solution, problem = _solution(study, case), case.problem
        parts = [names[0] if names else "boundary" for names in problem.domain.part_names(problem.notation.coordinates)]
        for name, probe in probes.items():
            random = np.random.default_rng(seed)
            counts = [min(_AT_ONCE, paths - done) for done in range(0, paths, _AT_ONCE)]
            ledgers = [follow(problem, solution, (probe.point, probe.regime), count, random) for count in counts]
            totals, endings = (
                np.concatenate([getattr(each, part) for each in ledgers]) for part in ("total", "ending")
            )
            row = {"case": case.name, "probe": name, "u": probe.read(solution), "mean": float(totals.mean())}
            row["standard_error"] = float(totals.std(ddof=1) / np.sqrt(paths))
            row |= {"stopped": float(np.mean(endings == STOPPED))} if problem.can_stop else {}
            for part in dict.fromkeys(parts):
                row[f"share({part})"] = float(np.isin(endings, np.flatnonzero(np.array(parts) == part)).mean())
            yield row


def _solution(study: Study, case: Case) -> Snapshots:
    """On the finest level, or on that which meets the tolerance."""
    index, problem = len(case.levels) - 1, case.problem
    if case.tolerance:
        with tempfile.TemporaryDirectory() as scratch:
            ((ledger, _),) = run_studies([Study(study.name, study.title, None, "", [case])], Request(), Path(scratch))
        index = ledger.levels(case)[-1][0].index
    n, steps = case.levels[index], case.steps[index]

    def solved(options: Options) -> Snapshots:
        times = _guiding_times(problem, estimate(problem, options, n, steps).nodes)
        estimate(problem, options, n, steps, len(times)).require_memory(n)
        return completed(solve_level(problem, options, n, steps, times=times, error_times=None).snapshots, problem)

    return with_fallbacks(case.options, solved)


def _guiding_times(problem: Problem, nodes: float) -> list[float]:
    """Enough layers to follow the control, and one on each side of every date."""
    if problem.is_stationary:
        return [0.0]
    horizon = problem.horizon
    share = np.linspace(0, 1, int(np.clip(_KEPT_VALUES / nodes / len(problem.regimes), 9, 129)))
    beside = [date.times + side * JUST * horizon for date in problem.dates for side in (-1, 1)]
    times = np.unique(np.clip(np.concatenate([horizon * (1 - share**1.5), *beside]), 0, horizon))
    for date in problem.dates:  # on a date a layer tells what to do then, and not what to do next
        is_on_date = np.isclose(times[:, None], date.times, 0, 1e-9 * horizon).any(axis=1)
        times = times[(times == 0) | (times == horizon) | ~is_on_date]
    return list(times.tolist())


def sample_paths(file: Path, solution: Snapshots, count: int) -> list[Floats]:
    """For a solution that a run saved: `count` paths from each probe, as rows (t, x)."""
    manifest = read_manifest(file.parent)
    names = [name for name, stem in manifest.get("solutions", {}).items() if stem == file.stem]
    if not names:
        raise InputError(
            "paths need the spec, so give a solution in the folder that `run --save` wrote", place=str(file)
        )
    folder = (file.parent / manifest["source"]).parent if manifest.get("source") else Path()
    case, traces = Case(names[0], from_python(manifest["spec"][names[0]]), Resources(folder)), []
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
