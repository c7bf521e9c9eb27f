"""hjbstop simulate."""

from functools import partial
from pathlib import Path

import click

from hjbstop.cli.console import OWN_PROCESS, emit
from hjbstop.cli.options import case_option, max_seconds_option, set_option


@click.command()
@click.argument("spec", type=click.Path(path_type=Path))
@click.option("--paths", default=10_000, type=click.IntRange(2, 10**8), metavar="N", help="[default: 10000]")
@click.option("--seed", default=0, type=click.IntRange(min=0), metavar="S", help="[default: 0]")
@max_seconds_option
@case_option
@set_option
@click.option("--format", "form", default="plain", type=click.Choice(["plain", "csv"], case_sensitive=False))
@click.option(
    "--save-paths", type=click.Path(path_type=Path, dir_okay=False), metavar="FILE", help="Write the paths as CSV."
)
def simulate(
    spec: Path,
    paths: int,
    seed: int,
    max_seconds: float | None,
    cases: tuple[str, ...],
    settings: tuple[str, ...],
    form: str,
    save_paths: Path | None,
) -> None:
    """Solve SPEC, follow the computed control from each probe by Monte Carlo, and print the mean beside u."""
    from hjbstop.cli.interrupt import exit_soon_after_interrupt
    from hjbstop.report.simulated import simulation_csv, simulation_text
    from hjbstop.results.ownership import require_replaceable
    from hjbstop.simulation.cases import simulate_case
    from hjbstop.simulation.recording import PathTable
    from hjbstop.spec.load import load_study
    from hjbstop.spec.overlay import parse_setting

    study = load_study(spec, [parse_setting(text) for text in settings])
    if save_paths:
        require_replaceable(save_paths)
    if click.get_current_context().obj == OWN_PROCESS:
        exit_soon_after_interrupt("simulate")
    selected = study.select(cases)
    seconds = max_seconds and max_seconds / len(selected)
    table = PathTable()
    rows: list[dict[str, object]] = []
    for case in selected:
        rows += simulate_case(case, paths, seed, seconds, partial(table.add, case.name) if save_paths else None)
    emit([simulation_csv(rows) if form == "csv" else simulation_text(study.title, rows)], None, is_data=form == "csv")
    if save_paths:
        emit(table.pieces(), save_paths)
