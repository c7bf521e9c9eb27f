"""hjbstop eval."""

from pathlib import Path

import click

from hjbstop.base.errors import InputError, log
from hjbstop.cli.console import emit
from hjbstop.cli.options import (
    output_option,
    regime_option,
    result_argument,
    saved_case_option,
    time_option,
)


@click.command("eval")
@result_argument
@click.option("--at", multiple=True, metavar="X1,X2,...", help="A point. May be repeated.")
@click.option("--points", type=click.Path(path_type=Path), metavar="FILE", help="A CSV file of points.")
@click.option("--of", "formulas", multiple=True, metavar="FORMULA", help="One more column, such as 'diff(u, x1)'.")
@click.option("--mean", "means", multiple=True, metavar="FORMULA", help="Instead of points: its mean over time.")
@click.option("--quantile", "quantiles", multiple=True, type=(float, str), metavar="SHARE FORMULA", help="Likewise.")
@click.option("--gini", "ginis", multiple=True, metavar="FORMULA", help="Likewise.")
@click.option("--share", "shares", multiple=True, type=(float, str), metavar="TOP FORMULA", help="Likewise.")
@click.option("--frontiers", is_flag=True, help="Instead of points: each frontier over time.")
@click.option("--paths", is_flag=True, help="Instead of points: the paths and means of an equilibrium.")
@regime_option
@time_option
@saved_case_option
@output_option
def evaluate(
    result: Path,
    at: tuple[str, ...],
    points: Path | None,
    formulas: tuple[str, ...],
    means: tuple[str, ...],
    quantiles: tuple[tuple[float, str], ...],
    ginis: tuple[str, ...],
    shares: tuple[tuple[float, str], ...],
    frontiers: bool,
    paths: bool,
    regime: int | None,
    time: str | None,
    case: str | None,
    output: Path | None,
) -> None:
    """Print, as CSV, the value and best control of the solution saved in RESULT, a folder or .npz file."""
    from hjbstop.report.evaluation import evaluation_table, statistics_asked, statistics_table, trace_table
    from hjbstop.results.files import find_solutions
    from hjbstop.results.queries import gather_queries, parse_time
    from hjbstop.solution.npz import load_snapshots

    statistics = statistics_asked(means, quantiles, ginis, shares)
    if sum(map(bool, (at or points or formulas, statistics, frontiers, paths))) > 1:
        raise click.UsageError(
            "points, statistics, --frontiers and --paths give different tables; ask for one at a time"
        )
    if frontiers or paths:
        emit([trace_table(result, "frontiers" if frontiers else "courses", case, time)], output, is_data=True)
        return
    files = find_solutions(result, case)
    if not files:
        raise InputError("no solution is saved here; give a study's folder, after `run --save`", place=str(result))
    if len(files) > 1:
        raise InputError("several cases are saved here; choose one with --case", place=str(result))
    snapshots = load_snapshots(files[0])
    t = None if time is None else parse_time(time, "--time", snapshots.start)
    if statistics:
        emit([statistics_table(snapshots, statistics, t, regime)], output, is_data=True)
        return
    if not snapshots.notation.has_coordinates:
        if at or points:
            raise click.UsageError("this problem has no domain, so it takes no points; --regime chooses a row")
        at = ("0",)
    if not at and points is None:
        raise click.UsageError("give points with --at or --points")
    queries = gather_queries(at, points, t, snapshots.notation.coordinates, bool(snapshots.others), snapshots.start)
    pieces = evaluation_table(snapshots, queries, formulas, regime)
    if not all(snapshots.has_times(each.times) for each in queries):
        saved = ", ".join(f"{time:g}" for time in snapshots.times)
        log.warning("interpolating in time between the saved layers, t = %s; --save-times keeps others", saved)
    for caveat in filter(None, (snapshots.cut_caveat(each.points) for each in queries)):
        log.warning("%s", caveat)
    emit(pieces, output, is_data=True)
