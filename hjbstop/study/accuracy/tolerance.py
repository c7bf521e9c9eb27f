"""Whether the levels of a case meet its tolerance."""

from collections.abc import Sequence

from hjbstop.results.table import Row
from hjbstop.spec.case import Case

LEAST_LEVELS = 4  # fewer can agree by chance
_LEAST_CHANGES = 2  # for the same reason, without probes


def shortfall(case: Case, rows: Sequence[Row]) -> str | None:
    """How far the finished levels are from the case's tolerance; None if they meet it."""
    assert case.tolerance is not None
    if len(rows) < (LEAST_LEVELS if case.probes else _LEAST_CHANGES + 1):
        return f"{len(rows)} level{'s' * (len(rows) != 1)} cannot tell"
    for name in case.probes:
        if (doubt := rows[-1][f"uncertainty({name})"]) is None:
            return f"{name} has not settled"
        if doubt > case.tolerance:
            return f"{name} is known to {doubt:.1e}"
    if not case.probes and rows[-1]["change"] > case.tolerance:
        return f"the change is {rows[-1]['change']:.1e}"
    return None
