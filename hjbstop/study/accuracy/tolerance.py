"""Whether the levels of a case meet its tolerance."""

import math
from collections.abc import Mapping, Sequence

from hjbstop.results.table import Row
from hjbstop.spec.case import Case

LEAST_LEVELS = 4  # fewer can agree by chance
_LEAST_CHANGES = 2  # for the same reason, without probes
_ROOM = 0.1  # of the tolerance: with less left for the levels' own error, they would have to be far finer


def shortfall(case: Case, rows: Sequence[Row]) -> str | None:
    """How far the finished levels are from the case's tolerance; None if they meet it."""
    assert case.tolerance is not None
    if len(rows) < (LEAST_LEVELS if case.probes else _LEAST_CHANGES + 1):
        return f"{len(rows)} level{'s' * (len(rows) != 1)} cannot tell"
    for name in case.questions.wanted:
        if (doubt := rows[-1][f"uncertainty({name})"]) is None:
            return f"{name} has no uncertainty"
        if doubt > case.tolerance:
            return f"{name} is known to {doubt:.1e}"
    if not case.probes and rows[-1]["change"] > case.tolerance:
        return f"the change is {rows[-1]['change']:.1e}"
    return None


def is_beyond_refining(case: Case, rows: Sequence[Row], hidden: Mapping[str, float]) -> bool:
    """Whether an error that all levels share takes up the tolerance, and is most of the uncertainty by now."""
    assert case.tolerance is not None
    cut_off = case.fit.cut_off if case.fit else {}
    for name in case.questions.wanted:
        shared = hidden[name] + cut_off.get(name, 0.0)
        doubt = rows[-1][f"uncertainty({name})"]
        is_most = math.isinf(shared) or (doubt is not None and doubt < 2 * shared)
        if shared > (1 - _ROOM) * case.tolerance and is_most and len(rows) >= LEAST_LEVELS:
            return True
    return False
