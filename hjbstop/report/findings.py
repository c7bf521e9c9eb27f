"""The report of `hjbstop check`."""

from collections.abc import Mapping, Sequence

from hjbstop.base.text import printable
from hjbstop.results.finding import Finding

CLOSING_WORDS = "This is sampling at finitely many (t, x, a), not a proof; smoothness is not tested at all."


def findings_text(title: str, case: str, sections: Mapping[str, Sequence[Finding]]) -> str:
    """One line for each finding, so that the report can be searched."""
    findings = [finding for section in sections.values() for finding in section]
    width = max(len(finding.name) for finding in findings)
    lines = [printable(f"{title}: {case}" if case else title)]
    for heading, section in sections.items():
        lines += ["", heading]
        for finding in section:
            gravity = "" if finding.status != "fails" else "error: " if finding.is_fatal else "warning: "
            lines.append(printable(f"  {finding.status:11}  {finding.name:{width}}  {gravity}{finding.detail}"))
    errors = sum(finding.is_fatal for finding in findings)
    warnings = sum(finding.status == "fails" for finding in findings) - errors
    return "\n".join(
        [*lines, "", f"{errors} error{'s' * (errors != 1)}, {warnings} warning{'s' * (warnings != 1)}", ""]
    )
