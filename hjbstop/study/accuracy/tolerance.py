"""Whether the levels of a case meet its tolerance."""

import math
from collections.abc import Sequence

from hjbstop.results.doubt import WHOLE, Doubt
from hjbstop.results.table import Row
from hjbstop.spec.case import Case
from hjbstop.study.task import Record

# Fewer levels can agree by chance.
_LEAST_LEVELS = 5
_LEAST_IF_DOUBLING = 4
_LEAST_WITHOUT_PROBES = 3
_ROOM = 0.1  # of the tolerance: with less left for the levels' own error, they would have to be far finer


def allowed(case: Case, row: Row, record: Record, names: Sequence[str]) -> dict[str, float]:
    """The error that each of these probes may have, if any is limited."""
    if not case.tolerance:
        return {}
    values = {name: row[f"best({name})"] for name in names} if case.probes else {WHOLE: record.size}
    limits = dict(zip(values, case.tolerance.allowed(values).tolist(), strict=True))
    return {name: limit for name, limit in limits.items() if case.tolerance.on(name).size < math.inf}


def has_enough_levels(case: Case, rows: Sequence[Row]) -> bool:
    if not case.probes:
        return len(rows) >= _LEAST_WITHOUT_PROBES
    doubles = len(rows) > 2 and rows[-3]["h"] > 3 * rows[-1]["h"]
    return len(rows) >= (_LEAST_IF_DOUBLING if doubles else _LEAST_LEVELS)


def shortfall(
    case: Case, rows: Sequence[Row], last: Record, doubts: Sequence[Doubt], names: Sequence[str], is_last: bool = False
) -> str | None:
    """How far the finished levels are from the tolerance on these probes; None if they meet it.

    If there is no time for a further level, an uncertainty from fewer than usual will do.
    """
    assert case.tolerance is not None
    for name, limit in allowed(case, rows[-1], last, names).items():
        unmet = f"the tolerance {case.tolerance.on(name)} is not met"
        if not (has_enough_levels(case, rows) or (is_last and rows[-1].get(f"uncertainty({name})"))):
            return f"{unmet}: {len(rows)} level{'s' * (len(rows) != 1)} cannot tell"
        error = _error(case, rows[-1], name, doubts)
        if error is None or error == math.inf:
            return f"{unmet}: {name} has no uncertainty"
        if error > limit:
            is_change = not case.probes and rows[-1]["change"] > limit
            return f"{unmet}: the change is {error:.1e}" if is_change else f"{unmet}: {name} is known to {error:.1e}"
    return None


def is_beyond_refining(
    case: Case, rows: Sequence[Row], last: Record, doubts: Sequence[Doubt], names: Sequence[str]
) -> bool:
    """Whether an error that all levels share takes up the tolerance, and is most of the uncertainty by now."""
    for name, limit in allowed(case, rows[-1], last, names).items() if has_enough_levels(case, rows) else ():
        shared = sum(doubt.size(name) for doubt in doubts)
        error = _error(case, rows[-1], name, doubts)
        if shared > (1 - _ROOM) * limit and (math.isinf(shared) or (error is not None and error < 2 * shared)):
            return True
    return False


def _error(case: Case, row: Row, name: str, doubts: Sequence[Doubt]) -> float | None:
    error: float | None = (
        row[f"uncertainty({name})"] if case.probes else row["change"] + sum(each.size(name) for each in doubts)
    )
    return error
