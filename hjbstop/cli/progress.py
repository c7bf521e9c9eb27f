"""Showing how far a run has got."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hjbstop.base.text import printable


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[object, float], None]]:
    """A function of what is running and the share that is done. It draws only on a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield lambda task, share: None
        return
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
        line, drawn = bar.add_task("", total=1.0), 0.0

        def update(task: object, share: float) -> None:
            nonlocal drawn
            if time.monotonic() > drawn + 0.1:
                drawn = time.monotonic()
                bar.update(line, description=printable(str(task)), completed=share)

        yield update
