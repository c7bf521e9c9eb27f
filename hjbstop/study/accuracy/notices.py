"""What the user should hear of a case before it is solved."""

from collections.abc import Iterator

from hjbstop.base.errors import Key, format_key
from hjbstop.problem.survey.crossing import edge_notices
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.cut_off import measured_parts
from hjbstop.study.plan import inconsistency, refines_evenly


def notices_of(case: Case, levels: int) -> Iterator[str]:
    """For a run of its first `levels`."""

    def placed(key: Key, text: str) -> str:
        return ": ".join(filter(None, (case.place(key), format_key(key), text)))

    with case.locating():
        of_edges = edge_notices(case.problem, measured_parts(case))
    yield from (placed(key, text) for key, text in of_edges)
    if len(case.levels) > 1 and (reason := inconsistency(case)):
        yield placed(("time", "dt" if "dt" in case.spec["time"] else "steps"), reason)
    if case.problem.exact is None and not refines_evenly(case, levels):
        yield "the order of `change` holds only if h shrinks by a steady factor, and these levels' does not"


def caveat_of(case: Case) -> str | None:
    """Of a method that the spec chose for a study of its convergence."""
    if case.options.caveat and not (case.options.choice or case.tolerance):
        return f"{f'the case {case.name}' if case.name else 'this run'} is {case.options.caveat}"
    return None
