"""hjbstop table."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from hjbstop.base.errors import InputError
from hjbstop.cli.console import emit, terminal_width
from hjbstop.cli.options import (
    output_option,
)


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "style",
    type=click.Choice(["plain", "markdown", "latex", "csv"], case_sensitive=False),
    help="[default: by the suffix of --output, else plain]",
)
@click.option("--answers", is_flag=True, help="One row for each case, with the best value of each probe.")
@click.option("--columns", metavar="A,B,...", help="Show these, such as 'h,error(L2),order(L2)'.")
@output_option
def table(paths: tuple[Path, ...], style: str | None, answers: bool, columns: str | None, output: Path | None) -> None:
    """Print the tables in each PATH: a CSV file, a study's folder, or a folder of studies."""
    from hjbstop.report.tables.answers import answers_csv
    from hjbstop.report.tables.csv import csv_table
    from hjbstop.report.tables.latex import latex_table
    from hjbstop.report.tables.text import markdown_table, plain_table
    from hjbstop.results.files import find_tables, read_results
    from hjbstop.results.table import with_columns

    files = [file for path in paths for file in find_tables(path)]
    studies = [results for file in files for results in read_results(file)]
    if columns is not None:
        if answers:
            raise click.UsageError("--columns chooses among those of the levels, so it does not go with --answers")
        studies = with_columns(studies, columns)
    style = style or {".md": "markdown", ".tex": "latex", ".csv": "csv"}.get(output.suffix if output else "", "plain")
    plain = partial(plain_table, width=None if output else terminal_width())
    writers: dict[str, Callable[..., str]] = {"plain": plain, "markdown": markdown_table, "latex": latex_table}
    if answers and not (studies := [results for results in studies if results.probes]):
        raise InputError("there are no probes, and so no answers", place=str(paths[0]))
    if style == "csv":
        text = (answers_csv if answers else csv_table)(studies)
    else:
        text = "\n".join(writers[style](results, answers=answers) for results in studies)
    emit([text], output, is_data=style != "plain")
