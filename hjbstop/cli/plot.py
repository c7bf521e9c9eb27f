"""hjbstop plot."""

from functools import partial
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
@click.option("--paths", type=click.IntRange(1, 100), metavar="K", help="Draw K simulated paths from each probe.")
@click.option("--range", "span", metavar="LOW,HIGH", help="For each coordinate. [default: where things happen]")
@click.option("--of", "formulas", multiple=True, metavar="FORMULA", help="Draw this formula too. May be repeated.")
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: next to the results]")
def plot(
    result: Path,
    case: str | None,
    time: str | None,
    regime: int | None,
    paths: int | None,
    span: str | None,
    formulas: tuple[str, ...],
    out: Path | None,
) -> None:
    """Draw the tables and saved solutions in RESULT, a folder, CSV or .npz file, as PNG and PDF."""
    from hjbstop.report.plots.files import write_plots
    from hjbstop.results.queries import parse_numbers

    tracer = None
    if paths:
        from hjbstop.simulation.cases import sample_paths

        tracer = partial(sample_paths, count=paths)
    ends = None if span is None else parse_numbers(span, "--range")
    for path in write_plots(result, case, time or "0", out, regime, tracer, ends, formulas):
        click.echo(path)
