"""What the commands share: output, messages and exit statuses."""

import logging
import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from hjbstop.base.errors import InputError, RunError, caveats_said, interruptible, log
from hjbstop.base.files import noting_inputs, replacing
from hjbstop.base.text import printable

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
OWN_PROCESS = "own process"  # the context's object, unless another program calls the commands

interrupt_reported = bytearray(1)  # a flag that compiled code can read


def interrupted(command: str | None) -> str:
    return "interrupted" + "; finished levels are kept for --resume" * (command == "run")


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
        caveats_said.clear()
        messages = _Messages()
        log.addHandler(messages)
        log.setLevel(logging.INFO)
        log.propagate = False
        try:
            with interruptible(), noting_inputs():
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
            interrupt_reported[0] = True
            log.error("%s", interrupted(ctx.invoked_subcommand))
            ctx.exit(INTERRUPTED)
        finally:
            log.removeHandler(messages)
            log.setLevel(logging.NOTSET)
            log.propagate = True


def terminal_width() -> int | None:
    """None if the output goes to a file or a pipe, and COLUMNS is not set."""
    if not (sys.stdout.isatty() or os.environ.get("COLUMNS")):
        return None
    return max(shutil.get_terminal_size().columns, 40)


def emit(pieces: Iterable[str], output: Path | None, is_data: bool = False) -> None:
    """Write to `output`, or else to standard output. Data that go to a pipe are UTF-8 whatever the code page."""
    if output is None:
        for piece in pieces:
            click.echo(piece.encode(errors="replace") if is_data and not sys.stdout.isatty() else piece, nl=False)
        return
    from hjbstop.results.ownership import require_replaceable

    require_replaceable(output)
    try:
        if not output.parent.exists():
            output.parent.mkdir(parents=True)
        with replacing(output) as scratch, scratch.open("wb") as file:
            file.writelines(piece.encode(errors="replace") for piece in pieces)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}", place=str(output)) from None
