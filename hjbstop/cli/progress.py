"""Showing how far a run has got."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from hjbstop.base.errors import log
from hjbstop.base.text import duration, printable

Update = Callable[[object, float], None]  # hears what is running, and the share of the run that is done

FIRST_LINE_SECONDS = 10.0


def show_progress(quiet: bool) -> AbstractContextManager[Update]:
    if quiet:
        return nullcontext(lambda task, share: None)
    return _bar() if sys.stderr.isatty() else _lines()


@contextmanager
def _lines() -> Iterator[Update]:
    """A line now and then, at longer and longer intervals, from a thread so that a long call does not stop them."""
    latest: list[tuple[object, float, float]] = []  # a report from the start of the task's march, and the last one
    ended = threading.Event()

    def update(task: object, share: float) -> None:
        now = task, share, time.monotonic()
        is_marching = latest and latest[0][0] is task and latest[0][1] < share
        latest[:] = [latest[0] if is_marching else now, now]

    def report() -> None:
        pause = FIRST_LINE_SECONDS
        while not ended.wait(pause):
            pause = min(2 * pause, 600)
            seen = list(latest)
            if seen and 0 < seen[-1][1] < 1:  # at either end, the share that is done says nothing
                (_, first, since), (task, share, now) = seen
                left = (
                    f", about {duration((1 - share) * (now - since) / (share - first))} left" if share > first else ""
                )
                log.info("%s: %.1f%% of the run is done%s", task, 100 * share, left)
            else:
                log.info("still working")

    threading.Thread(target=report, daemon=True).start()
    try:
        yield update
    finally:
        ended.set()


@contextmanager
def _bar() -> Iterator[Update]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(
        *columns,
        console=Console(stderr=True, markup=False),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        line = bar.add_task("", total=1.0)
        drawn = 0.0

        def update(task: object, share: float) -> None:
            nonlocal drawn
            if time.monotonic() > drawn + 0.1:
                drawn = time.monotonic()
                bar.update(line, description=printable(str(task)), completed=share)

        yield update
