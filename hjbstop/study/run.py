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
from hjbstop.study.ledger import Ledger
from hjbstop.study.publish import publish, require_own_folder
from hjbstop.study.store import Store
from hjbstop.study.task import Record


def run_studies(
    studies: Sequence[Study],
    request: Request,
    out: Path,
    watch: Callable[[], AbstractContextManager[Progress]] = lambda: nullcontext(lambda task, share: None),
) -> Iterator[tuple[Ledger, Results | None]]:
    """Plan every study, and then solve each and write its files to out/<its name>/.

    Yields each study's ledger with its rows, or with None, and no table written, if no level finished.
    """
    jobs = [Job(study, request, Store(out / study.name)) for study in studies]
    for ledger in (job.ledger for job in jobs):
        require_own_folder(ledger.study, ledger.store.folder)
        ledger.store.require_writable()
    scheduler = request.scheduler
    with cluster_executor(scheduler, request.threads) if scheduler else nullcontext(in_this_process) as executor:
        for job in jobs:
            ledger = job.ledger
            with using_threads(request.threads), watch() as progress, ledger.store.locked():
                require_own_folder(ledger.study, ledger.store.folder)  # again: another run may have ended meanwhile
                job.execute(executor, progress)
                results = (
                    publish(ledger)
                    if any(isinstance(outcome, Record) for _, outcome in ledger.outcomes.values())
                    else None
                )
            yield ledger, results
