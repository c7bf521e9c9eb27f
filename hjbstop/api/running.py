"""`run` and `solve`. Both hand their work to the driver that the command line uses."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hjbstop.api.arguments import (
    Source,
    Time,
    case_names,
    optional_count,
    optional_seconds,
    path_of,
    study_from,
    times_in,
)
from hjbstop.api.solution import Solution, answer_frame, data_frame
from hjbstop.base.errors import InputError, RunError, log, log_caveat
from hjbstop.base.text import choose, listed, quoted
from hjbstop.gpu.device import DEVICES
from hjbstop.problem.problem import Problem
from hjbstop.report.repeats import once_each
from hjbstop.solution.recorder import kept_times
from hjbstop.spec.case import Case
from hjbstop.spec.load import Study
from hjbstop.study.accuracy.notices import caveat_of
from hjbstop.study.job import Request
from hjbstop.study.run import run_studies, solve_case
from hjbstop.study.task import Task

if TYPE_CHECKING:
    from pandas import DataFrame


def run(
    spec: Source,
    *,
    levels: int | None = None,
    case: str | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    threads: int | None = None,
    tolerance: float | str | None = None,
    probes: Mapping[str, Any] | None = None,
    distribution: str | Mapping[str, Any] | None = None,
    calibrate: Mapping[str, Any] | None = None,
    max_seconds: float | None = None,
    answers: bool = False,
    device: str = "cpu",
) -> DataFrame:
    """Run a spec, as a YAML file or a dict, or a Problem; and return the table that convergence.csv holds.

    With `answers`, it is that of answers.csv.

    `settings` is --set, and the other options are those of `hjbstop run`. Files are kept only if `out` is given.
    If some levels finish and others fail, the column `failure` says why; if none finishes, the error is raised.
    """
    if not (levels is None or (isinstance(levels, Integral) and levels > 0)):
        raise InputError(f"levels is how many to keep, not {levels}; to choose them, set mesh.levels in `settings`")
    request = Request(
        cases=case_names(case),
        levels=levels,
        threads=optional_count(threads or None, "threads"),
        max_seconds=optional_seconds(max_seconds or None),
        device=choose("device", device, DEVICES),
    )
    asked = {"probes": probes, "distribution": distribution, "calibrate": calibrate}
    study = study_from(spec, settings, {"tolerance": tolerance, **asked})
    with tempfile.TemporaryDirectory() as scratch:
        ((ledger, results),) = run_studies([study], request, path_of(out or scratch, "out"))
    if results is None:
        cause = ledger.failures[0][1].message if ledger.failures else next(iter(ledger.unmet.values()))
        raise (InputError if ledger.is_all_bad_input else RunError)(cause)
    troubles = [(task.case.name, f"{task} failed: {failure.message}") for task, failure in ledger.failures]
    troubles += [(name, f"{name}: {reason}".removeprefix(": ")) for name, reason in ledger.unmet.items()]
    for line in once_each(troubles):
        log.warning("%s", line)
    table = answer_frame(results) if answers else data_frame(results)
    table.attrs["unmet"] = dict(ledger.unmet)
    return table


def solve(
    problem: Source,
    n: int | Sequence[int] | None = None,
    *,
    tolerance: float | str | None = None,
    probes: Mapping[str, Any] | None = None,
    distribution: str | Mapping[str, Any] | None = None,
    calibrate: Mapping[str, Any] | None = None,
    max_seconds: float | None = None,
    steps: int | str | None = None,
    dt: float | str | None = None,
    method: str | None = None,
    stepping: str | None = None,
    transport: str | None = None,
    cubature: str | Mapping[str, ArrayLike] | None = None,
    interpolation: str | None = None,
    extrapolate: bool | None = None,
    linear_solver: str | None = None,
    times: Sequence[Time] | None = None,
    threads: int | None = None,
    case: str | None = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "cpu",
) -> Solution:
    """Solve a Problem, or a spec, on the mesh of level n or to a `tolerance`. The options are the keys of a spec.

    With a tolerance, such as 1e-4 or "0.1%", n grows until every probe is known to within it; or, without probes,
    until u at t = 0 changes by less.
    The solution is kept at 0, at T and at `times`, which by default are the quarters between.
    If `max_seconds` run out first, the finest level so far is returned, and its `notes` say so.
    """
    if isinstance(problem, Problem) and n is None and tolerance is None and not settings:
        raise InputError("give a level n, or a tolerance")
    if steps is not None and dt is not None:
        raise InputError("give `steps` or `dt`, not both", ("time", "dt"))
    keys: dict[str, Any] = {"method": method, "cubature": cubature, "interpolation": interpolation}
    keys |= {"linear_solver": linear_solver, "transport": transport}
    keys |= {"time.steps": steps, "time.dt": dt, "time.stepping": stepping}
    asked = {"probes": probes, "distribution": distribution, "calibrate": calibrate}
    more = {"tolerance": tolerance, "extrapolate": extrapolate, **asked}
    study = study_from(problem, settings, {**keys, **more, "mesh.levels": None if n is None else [n]})

    def times_to_keep(task: Task) -> list[float]:
        own = task.case.problem
        wanted = None if times is None else times_in(times, "times", own.arguments.start).tolist()
        return kept_times(wanted, own.horizon)

    request = Request(
        times_to_keep=times_to_keep,
        threads=optional_count(threads or None, "threads"),
        max_seconds=optional_seconds(max_seconds),
        device=choose("device", device, DEVICES),
    )
    solved = solve_case(_one_case(study, case), request)
    if solved.fatal_doubts:
        raise RunError(f"the values cannot be trusted: {solved.fatal_doubts[0]}")
    if solved.unmet and not max_seconds:
        raise RunError(solved.unmet)
    options = solved.finest.case.options
    if options.choice:
        log.info("auto chose %s", options.choice)
    if options.caveat and not caveat_of(solved.finest.case):
        log_caveat(f"this run is {options.caveat}")
    if solved.unmet:
        log.warning("%s", solved.unmet)
    return Solution(solved.snapshots, solved)


def _one_case(study: Study, name: str | None) -> Case:
    cases = study.select(case_names(name))
    if len(cases) > 1:
        names = listed([quoted(case.name) for case in cases[:6]] + ["more"] * (len(cases) > 6))
        raise InputError(f"`solve` takes one case, and there are {names}; name one with `case`, or use `run`")
    return cases[0]
