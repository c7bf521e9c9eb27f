"""Running studies. The command line and the Python interface both come here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from hjbstop.base.threads import using_threads
from hjbstop.results.table import Results
from hjbstop.spec.load import Study
from hjbstop.study.cluster import cluster_executor
from hjbstop.study.executor import Progress, in_this_process
from hjbstop.study.job import Job, Request
from hjbstop.study.publish import publish, require_own_folder
from hjbstop.study.store import Store
from hjbstop.study.task import Record


def run_studies(
    studies: Sequence[Study],
    request: Request,
    out: Path,
    watch: Callable[[], AbstractContextManager[Progress]] = lambda: nullcontext(lambda task, share: None),
) -> Iterator[tuple[Job, Results | None]]:
    """Plan every study, and then solve each and write its files to out/<its name>/.

    Yields each job with its rows, or with None, and no table written, if no level finished.
    """
    jobs = [Job(study, request, Store(out / study.name)) for study in studies]
    for job in jobs:
        require_own_folder(job.study, job.store.folder)
        job.store.require_writable()
    scheduler = request.scheduler
    with cluster_executor(scheduler, request.threads) if scheduler else nullcontext(in_this_process) as executor:
        for job in jobs:
            with using_threads(request.threads), watch() as progress, job.store.locked():
                require_own_folder(job.study, job.store.folder)  # again: another run may have ended meanwhile
                job.execute(executor, progress)
                any_finished = any(isinstance(outcome, Record) for _, outcome in job.outcomes.values())
                results = publish(job) if any_finished else None
            yield job, results
