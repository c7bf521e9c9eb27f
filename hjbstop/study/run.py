"""Running studies: into folders, as `run` does, or for one solution, as `solve` and `simulate` do."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hjbstop.answers.answered import Answered, Setting
from hjbstop.answers.questions import Questions
from hjbstop.base.errors import InputError, RunError
from hjbstop.base.threads import using_threads
from hjbstop.expr.tree import Jet
from hjbstop.polish.search import Paths
from hjbstop.problem.problem import Problem
from hjbstop.results.table import Results
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.case import Case
from hjbstop.spec.load import Study
from hjbstop.study.cluster import cluster_executor
from hjbstop.study.executor import Progress, in_this_process, unwatched
from hjbstop.study.job import Job, Request
from hjbstop.study.ledger import Ledger
from hjbstop.study.publish import publish, require_own_folder
from hjbstop.study.store import FolderStore, Store
from hjbstop.study.summary import results_of
from hjbstop.study.task import Task


def run_studies(
    studies: Sequence[Study],
    request: Request,
    out: Path,
    watch: Callable[[], AbstractContextManager[Progress]] = lambda: nullcontext(unwatched),
) -> Iterator[tuple[Ledger, Results | None]]:
    """Plan every study, and then solve each and write its files to out/<its name>/.

    Yields each study's ledger with its rows, or with None, and no table written, if no level finished.
    """
    stores = [FolderStore(out / study.name) for study in studies]
    jobs = [Job(study, request, store) for study, store in zip(studies, stores, strict=True)]
    saves = request.times_to_keep is not None
    for study, store in zip(studies, stores, strict=True):
        require_own_folder(study, store.folder, saves)
        store.require_writable()
    scheduler = request.scheduler
    cluster = cluster_executor(scheduler, request.threads, request.device) if scheduler else None
    with cluster or nullcontext(in_this_process) as executor:
        for job, store in zip(jobs, stores, strict=True):
            with using_threads(request.threads), watch() as progress, store.locked():
                require_own_folder(job.ledger.study, store.folder, saves)  # again: another run may have ended since
                ledger = job.execute(executor, progress)
                has_rows = any(map(ledger.finished, ledger.cases))
                results = publish(ledger, store) if has_rows else None
            yield ledger, results


class Solved(NamedTuple):
    """One case, as far as it was solved."""

    finest: Task
    snapshots: Snapshots
    results: Results
    unmet: str | None  # why it falls short of what was asked
    fatal_doubts: list[str]
    problem: Problem  # with the constants that were calibrated
    questions: Questions
    paths: Paths


def solve_case(case: Case, request: Request) -> Solved:
    """Nothing is written, and the failure of any level is raised. The request must have `times_to_keep`."""
    study = Study("", case.spec.get("title", ""), None, "", [case])
    with using_threads(request.threads):
        ledger = Job(study, replace(request, cases=()), Store()).execute()
    if ledger.failures:
        raise ledger.failures[0][1].error
    if not any(task.save_times for task, _ in ledger.finished(case)):
        raise RunError(ledger.unmet[case.name])
    finest, record = ledger.finished(case)[-1]
    snapshots = ledger.store.snapshots(finest, record)
    asked = (
        case.questions.at(case.problem, record.calibrated[0]) if record.calibrated else (case.problem, case.questions)
    )
    if asked[1].settle:
        asked = asked[1].settle.frozen(*asked, snapshots)
    return Solved(
        finest,
        snapshots,
        results_of(ledger),
        ledger.unmet.get(case.name),
        ledger.fatal_doubts(finest),
        *asked,
        ledger.store.paths(finest),
    )


def with_derivatives(solved: Solved, snapshots: Snapshots, jets: Sequence[Jet]) -> Snapshots:
    """The snapshots with these too, for which the finest level is solved again."""
    task = solved.finest
    case = task.case
    if case.questions.settle and any(index.constants for index in jets):
        raise InputError("there is no derivative by a constant in an equilibrium; use `sweep`", ("of",))
    setting = Setting(case.options, task.n, case.steps[task.index], snapshots.times.tolist())
    again = Answered(solved.problem, replace(solved.questions, more_jets=jets), setting).solution.only(setting.times)
    pairs = zip(snapshots.regimes, again.regimes, strict=True)
    return snapshots.in_each_regime({"derivatives": {**own.derivatives, **new.derivatives}} for own, new in pairs)
