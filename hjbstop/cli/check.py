"""hjbstop check."""

from pathlib import Path

import click

from hjbstop.cli.console import FAILED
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
def check(spec: Path, levels: int | None, cases: tuple[str, ...], settings: tuple[str, ...]) -> None:
    """Test the paper's hypotheses on SPEC by sampling, and estimate what each level needs."""
    from hjbstop.check.case import check_case
    from hjbstop.report.findings import CLOSING_WORDS, findings_text
    from hjbstop.spec.load import load_study
    from hjbstop.spec.overlay import parse_setting

    study = load_study(spec, [parse_setting(text) for text in settings])
    wrong = False
    for case in study.select(cases):
        sections = check_case(case, levels)
        click.echo(findings_text(study.title, case.name, sections))
        wrong |= any(finding.is_fatal for findings in sections.values() for finding in findings)
    click.echo(CLOSING_WORDS)
    if wrong:
        raise SystemExit(FAILED)
