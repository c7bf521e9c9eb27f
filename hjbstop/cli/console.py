"""What the commands share: messages, exit statuses, options and the progress bar."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from hjbstop.base.errors import InputError, RunError, log
from hjbstop.base.text import printable

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

levels_option = click.option("--levels", type=click.IntRange(min=1), metavar="K", help="Keep the first K levels.")
case_option = click.option("--case", "cases", multiple=True, metavar="NAME", help="Only this case. May be repeated.")
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a defined name (nu=0) or a dotted key (time.horizon=1). May be repeated.",
)


class _Messages(logging.Handler):
    """Writes to standard error, and says each warning once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            if message in self._said:
                return
            self._said.add(message)
            message = f"{record.levelname.lower()}: {message}"
        print(message, file=sys.stderr, flush=True)


class Commands(click.Group):
    """Turns the errors that a user can cause into a message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        messages = _Messages()
        log.addHandler(messages)
        log.setLevel(logging.INFO)
        log.propagate = False
        try:
            return super().invoke(ctx)
        except InputError as error:
            log.error("%s", error)
            ctx.exit(BAD_INPUT)
        except BrokenPipeError:
            raise
        except OSError as error:
            log.error("%s", f"{error.filename}: {error.strerror}" if error.filename else error)
            ctx.exit(FAILED)
        except (RunError, MemoryError) as error:
            log.error("%s", str(error) or "the machine ran out of memory")
            ctx.exit(FAILED)
        except KeyboardInterrupt:
            log.error("interrupted%s", "; finished levels are kept for --resume" * (ctx.invoked_subcommand == "run"))
            ctx.exit(INTERRUPTED)
        finally:
            log.removeHandler(messages)
            log.setLevel(logging.NOTSET)
            log.propagate = True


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
