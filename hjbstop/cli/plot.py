"""hjbstop plot."""

from pathlib import Path

import click

from hjbstop.cli.options import (
    regime_option,
    result_argument,
    saved_case_option,
    time_option,
)


@click.command()
@result_argument
@saved_case_option
@time_option
@regime_option
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: next to the results]")
def plot(result: Path, case: str | None, t: float | None, regime: int | None, out: Path | None) -> None:
    """Draw the tables and saved solutions in RESULT, a folder, CSV or .npz file, as PNG and PDF."""
    from hjbstop.report.plots.files import write_plots

    for path in write_plots(result, case, t or 0.0, out, regime):
        click.echo(path)
