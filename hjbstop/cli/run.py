"""hjbstop run."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hjbstop.base.errors import InputError, blame, log
from hjbstop.cli.console import BAD_INPUT, FAILED, OWN_PROCESS, terminal_width
from hjbstop.cli.options import case_option, levels_option, max_seconds_option, set_option
from hjbstop.cli.progress import show_progress

if TYPE_CHECKING:
    from hjbstop.results.table import Results, Row
    from hjbstop.study.ledger import Ledger


@click.command()
@click.argument("specs", metavar="SPEC...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", default="results", type=click.Path(path_type=Path), metavar="DIR", help="[default: results]")
@click.option(
    "--tolerance", metavar="EPS", help="Refine until every probe is known to within EPS, such as 1e-4 or 0.1%."
)
@max_seconds_option
@levels_option
@case_option
@set_option
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="At most N threads. [default: all cores]")
@click.option("--device", default="cpu", type=click.Choice(["cpu", "gpu"]), help="Where large levels run.")
@click.option("--repeat", default=1, type=click.IntRange(1, 1000), metavar="R", help="Time R runs; report the median.")
@click.option("--save", is_flag=True, help="Save the finest level's value and control as .npz and .vtu.")
@click.option("--save-times", metavar="T1,T2,...", help="Save at these times, 0 and T. [default: the quarters]")
@click.option("--resume", is_flag=True, help="Compute only the levels that are not yet stored.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the levels on this Dask cluster; `local` starts one.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
@click.option("--verbose", is_flag=True, help="Show the full table, the method chosen and every note.")
def run(
    specs: tuple[Path, ...],
    out: Path,
    tolerance: str | None,
    max_seconds: float | None,
    levels: int | None,
    cases: tuple[str, ...],
    settings: tuple[str, ...],
    threads: int | None,
    device: str,
    repeat: int,
    save: bool,
    save_times: str | None,
    resume: bool,
    scheduler: str | None,
    quiet: bool,
    verbose: bool,
) -> None:
    """Solve every case and level of each SPEC, and write its tables to DIR/<its name>/."""
    from hjbstop.cli.interrupt import exit_soon_after_interrupt
    from hjbstop.report.repeats import once_each
    from hjbstop.results.queries import parse_times
    from hjbstop.solution.recorder import kept_times
    from hjbstop.spec.load import load_study
    from hjbstop.spec.overlay import parse_setting
    from hjbstop.study.job import Request
    from hjbstop.study.run import run_studies
    from hjbstop.study.task import Task

    log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
    _require_distinct_names(specs)

    def times_to_keep(task: Task) -> list[float]:
        problem = task.case.problem
        times = None if save_times is None else parse_times(save_times, "--save-times", problem.arguments.start)
        with blame("--save-times"):
            return kept_times(times, problem.horizon)

    saves = save or save_times is not None
    keeper = times_to_keep if saves else None
    request = Request(cases, levels, repeat, resume, keeper, threads, scheduler, max_seconds, device=device)
    if tolerance is not None:
        settings += (f"tolerance={tolerance}",)
    studies = [load_study(spec, [parse_setting(text) for text in settings]) for spec in specs]
    if click.get_current_context().obj == OWN_PROCESS:
        exit_soon_after_interrupt("run")
    ledgers = []
    for ledger, results in run_studies(studies, request, out, lambda: show_progress(quiet)):
        ledgers.append(ledger)
        if results:
            click.echo(_report(ledger, results, verbose), nl=len(ledgers) < len(studies))
        for line in once_each(_errors(ledger)):
            log.error("%s", line)
    if any(ledger.failures or ledger.unmet for ledger in ledgers):
        raise SystemExit(BAD_INPUT if all(ledger.is_all_bad_input for ledger in ledgers) else FAILED)


def _errors(ledger: "Ledger") -> Iterator[tuple[str, str]]:
    """Each with its case."""
    path = ledger.study.path
    for task, failure in ledger.failures:
        yield task.case.name, failure.message if failure.bad_input else f"{path}: {task}: {failure.message}"
    for case, reason in ledger.unmet.items():
        yield case, ": ".join(filter(None, (str(path), case, reason)))


def _report(ledger: "Ledger", results: "Results", verbose: bool) -> str:
    from hjbstop.report.tables.answers import is_sweep_of_answers
    from hjbstop.report.tables.text import budget_table, plain_table, refinement_table
    from hjbstop.study.accuracy.polishing import FROM_A_PATH

    is_brief = not verbose and all(case.tolerance for case in ledger.cases)
    is_sweep = not verbose and is_sweep_of_answers(results)
    on_paths = {case: [note for note in notes if note.startswith(FROM_A_PATH)] for case, notes in results.notes.items()}
    if is_brief:  # what calls for action has its line on standard error, and the rest is in run.json
        results = replace(results, rows=_without_targets(ledger, results), caveats={}, notes=on_paths)
    if is_sweep or not is_brief:
        return plain_table(results, terminal_width(), answers=is_sweep) + budget_table(results) * verbose
    finished = [row for row in results.rows if not row.get("failure")]
    return refinement_table(replace(results, rows=finished), terminal_width())


def _without_targets(ledger: "Ledger", results: "Results") -> list["Row"]:
    """A probe with a target only repeats that."""
    met = {case.name: set(case.probes) - set(case.questions.wanted) for case in ledger.cases}
    return [
        {name: cell for name, cell in row.items() if name.partition("(")[2][:-1] not in met[row["case"]]}
        for row in results.rows
    ]


def _require_distinct_names(specs: tuple[Path, ...]) -> None:
    first: dict[str, Path] = {}
    for spec in specs:
        if (other := first.setdefault(spec.stem.casefold(), spec)) is not spec:
            raise InputError(f"{other} and {spec} have the same name, so they would share a folder; rename one")
