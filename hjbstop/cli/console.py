"""What the commands share: output, messages and exit statuses."""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from hjbstop.base.errors import InputError, RunError, log
from hjbstop.base.text import printable

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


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


def emit(text: str, output: Path | None) -> None:
    from hjbstop.base.files import write_atomically

    if output is None:
        click.echo(text, nl=False)
        return
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(output, text)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}", place=str(output)) from None
