"""hjbstop check."""

import textwrap
from pathlib import Path

import click

from hjbstop.cli.console import FAILED, OWN_PROCESS, terminal_width
from hjbstop.cli.options import (
    case_option,
    levels_option,
    set_option,
)


@click.command()
@click.argument("spec", type=click.Path(path_type=Path))
@levels_option
@case_option
@set_option
@click.option("--verbose", is_flag=True, help="List what was not tested, with the reasons.")
def check(spec: Path, levels: int | None, cases: tuple[str, ...], settings: tuple[str, ...], verbose: bool) -> None:
    """Look for mistakes in SPEC, test the paper's hypotheses, and estimate time and memory."""
    from hjbstop.checks.case import SECONDS, check_case
    from hjbstop.cli.interrupt import exit_soon_after_interrupt
    from hjbstop.report.findings import CLOSING_WORDS, findings_text
    from hjbstop.spec.load import load_study
    from hjbstop.spec.overlay import parse_setting

    study = load_study(spec, [parse_setting(text) for text in settings])
    if click.get_current_context().obj == OWN_PROCESS:
        exit_soon_after_interrupt("check")
    wrong = False
    for case in (selected := study.select(cases)):
        sections = check_case(case, levels, seconds=max(SECONDS / len(selected), 0.1))
        click.echo(findings_text(study.title, case.name, sections, terminal_width(), verbose))
        wrong |= any(finding.is_fatal for findings in sections.values() for finding in findings)
    click.echo(textwrap.fill(CLOSING_WORDS, terminal_width() or len(CLOSING_WORDS)))
    if wrong:
        raise SystemExit(FAILED)
