"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import os
import sys

import click

from hjbstop.base.heartbeat import has_abandoned_work
from hjbstop.cli.check import check
from hjbstop.cli.console import OWN_PROCESS, Commands
from hjbstop.cli.evaluate import evaluate
from hjbstop.cli.init import init
from hjbstop.cli.plot import plot
from hjbstop.cli.run import run
from hjbstop.cli.simulate import simulate
from hjbstop.cli.table import table


def _show_version(ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        from hjbstop.base.machine import code_version

        click.echo(f"hjbstop, version {code_version()}")
        ctx.exit()


@click.group(cls=Commands, commands=[run, table, check, plot, evaluate, simulate, init])
@click.option(
    "--version", is_flag=True, is_eager=True, expose_value=False, callback=_show_version, help="Show the version."
)
@click.help_option("-h", "--help")
def commands() -> None:
    """Solve optimal control, stopping and pricing problems (Hamilton-Jacobi-Bellman equations) from a YAML file.

    Find a household's savings rule, an option's price and Greeks, or a reachable set, each with an uncertainty;
    or compare schemes by their orders of convergence. To start, `hjbstop init` lists problems to copy.

    Exit status: 0 done, 1 a run or a check failed, 2 a bad spec or call.
    """


def main() -> None:
    # Loading numba makes a great many objects that live to the end; searching them for cycles costs 0.3 s.
    gc.set_threshold(200_000)
    try:
        commands(prog_name="hjbstop", obj=OWN_PROCESS)
    except SystemExit as ending:
        if has_abandoned_work():
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(int(ending.code or 0))
        raise
    finally:
        gc.freeze()
