"""`check`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hjbstop.api.arguments import Source, case_names, optional_count, study_from
from hjbstop.checks.case import SECONDS, check_case
from hjbstop.problem.problem import Problem

_ANY_TOLERANCE = 1e-3  # it only makes a Problem's levels and method those of a run to a tolerance


class Finding(NamedTuple):
    """One line of `hjbstop check`."""

    case: str
    section: str
    name: str
    status: str  # "holds", "fails" or "not checked"
    detail: str
    is_fatal: bool  # it fails in a way that makes the study wrong


def check(
    spec: Source, *, levels: int | None = None, case: str | None = None, settings: Mapping[str, Any] | None = None
) -> list[Finding]:
    """Test the paper's hypotheses on a spec or a Problem by sampling, and estimate what each level needs."""
    has_levels = isinstance(settings, Mapping) and any(str(key).startswith(("mesh", "tolerance")) for key in settings)
    needs_levels = isinstance(spec, Problem) and not has_levels
    study = study_from(spec, settings, {"tolerance": _ANY_TOLERANCE if needs_levels else None})
    cases = study.select(case_names(case))
    return [
        Finding(each.name, section, *finding)
        for each in cases
        for section, findings in check_case(each, optional_count(levels, "levels"), SECONDS / len(cases)).items()
        for finding in findings
    ]
