"""The report of `hjbstop check`."""

import textwrap
from collections.abc import Mapping, Sequence

from hjbstop.base.text import listed, printable
from hjbstop.results.finding import Finding

CLOSING_WORDS = "This is sampling at finitely many (t, x, a), not a proof; smoothness is not tested at all."


def findings_text(
    title: str, case: str, sections: Mapping[str, Sequence[Finding]], width: int | None = None, verbose: bool = True
) -> str:
    """One line for each finding, so that the report can be searched; or lines folded to a `width`."""
    untested = "" if verbose else _untested(sections)
    if untested:
        tested = {
            heading: [each for each in found if each.status != "not checked"] for heading, found in sections.items()
        }
        sections = {heading: found for heading, found in tested.items() if found}
    findings = [finding for section in sections.values() for finding in section]
    names = max(len(finding.name) for finding in findings)
    lines = textwrap.wrap(printable(f"{title}: {case}" if case else title), width or 10**6)
    for heading, section in sections.items():
        lines += ["", *textwrap.wrap(heading, width or 10**6)]
        for finding in section:
            gravity = "" if finding.status != "fails" else "error: " if finding.is_fatal else "warning: "
            head = f"  {finding.status:11}  {finding.name:{names}}  "
            detail = printable(gravity + finding.detail)
            if width is None or len(head + detail) <= width:
                lines.append(head + detail)
            elif width >= 2 * len(head):
                lines += textwrap.wrap(detail, width, initial_indent=head, subsequent_indent=" " * len(head))
            else:
                lines += [
                    *textwrap.wrap(head, width),
                    *textwrap.wrap(detail, width, initial_indent=" " * 15, subsequent_indent=" " * 15),
                ]
    lines += ["", *textwrap.wrap(untested, width or 10**6)] if untested else []
    errors = sum(finding.is_fatal for finding in findings)
    warnings = sum(finding.status == "fails" for finding in findings) - errors
    return "\n".join(
        [*lines, "", f"{errors} error{'s' * (errors != 1)}, {warnings} warning{'s' * (warnings != 1)}", ""]
    )


def _untested(sections: Mapping[str, Sequence[Finding]]) -> str:
    counts = {heading: sum(each.status == "not checked" for each in found) for heading, found in sections.items()}
    parts = [f"{count} under {heading.partition(',')[0]}" for heading, count in counts.items() if count]
    return f"Not checked: {listed(parts)}; --verbose says why." if parts else ""
