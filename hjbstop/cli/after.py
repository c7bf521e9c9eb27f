"""The commands that read results: table, plot and eval."""

from pathlib import Path

import click

from hjbstop.base.errors import InputError, log

_result_argument = click.argument("result", type=click.Path(path_type=Path))
_saved_case_option = click.option("--case", metavar="NAME", help="The case, if several were saved.")
_time_option = click.option("--time", "t", type=float, metavar="t", help="A time in [0, T]. [default: 0]")
_output_option = click.option(
    "--output",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Write here, not to the terminal.",
)


def _emit(text: str, output: Path | None) -> None:
    from hjbstop.base.files import write_atomically

    if output is None:
        click.echo(text, nl=False)
        return
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(output, text)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}", place=str(output)) from None


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "style",
    type=click.Choice(["plain", "markdown", "latex", "csv"], case_sensitive=False),
    help="[default: by the suffix of --output, else plain]",
)
@_output_option
def table(paths: tuple[Path, ...], style: str | None, output: Path | None) -> None:
    """Print the tables in each PATH: a CSV file, a study's folder, or a folder of studies."""
    from hjbstop.report.latex import latex_table
    from hjbstop.report.result_files import csv_table, find_tables, read_results
    from hjbstop.report.text_tables import markdown_table, plain_table

    files = [file for path in paths for file in find_tables(path)]
    if output and output.exists() and any(output.samefile(file) for file in files):
        raise InputError("this is one of the tables being read; choose another --output", place=str(output))
    studies = [results for file in files for results in read_results(file)]
    style = style or {".md": "markdown", ".tex": "latex", ".csv": "csv"}.get(output.suffix if output else "", "plain")
    writers = {"plain": plain_table, "markdown": markdown_table, "latex": latex_table}
    _emit(csv_table(studies) if style == "csv" else "\n".join(map(writers[style], studies)), output)


@click.command()
@_result_argument
@_saved_case_option
@_time_option
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: next to the results]")
def plot(result: Path, case: str | None, t: float | None, out: Path | None) -> None:
    """Draw the tables and saved solutions in RESULT, a folder, CSV or .npz file, as PNG and PDF."""
    from hjbstop.report.plots import write_plots

    for path in write_plots(result, case, t or 0.0, out):
        click.echo(path)


@click.command("eval")
@_result_argument
@click.option("--at", multiple=True, metavar="X1,X2,...", help="A point. May be repeated.")
@click.option("--points", type=click.Path(path_type=Path), metavar="FILE", help="A CSV file of points.")
@_time_option
@_saved_case_option
@_output_option
def evaluate(
    result: Path,
    at: tuple[str, ...],
    points: Path | None,
    t: float | None,
    case: str | None,
    output: Path | None,
) -> None:
    """Print, as CSV, the value and best control of the solution saved in RESULT, a folder or .npz file."""
    from hjbstop.report.points import evaluation_table, gather_queries
    from hjbstop.report.result_files import find_solutions
    from hjbstop.study.saved import load_layers

    if not at and points is None:
        raise click.UsageError("give points with --at or --points")
    files = find_solutions(result, case)
    if not files:
        raise InputError("no solution is saved here; give a study's folder, after `run --save`", place=str(result))
    if len(files) > 1:
        raise InputError("several cases are saved here; choose one with --case", place=str(result))
    layers = load_layers(files[0])
    queries = gather_queries(at, points, t, layers.notation.coordinates)
    text = evaluation_table(layers, queries)
    if not all(map(layers.has_time, {query.t for query in queries})):
        saved = ", ".join(f"{time:g}" for time in layers.times)
        log.warning("interpolating in time between the saved layers, t = %s; --save-times keeps others", saved)
    _emit(text, output)
