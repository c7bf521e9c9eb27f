"""The error of cutting off a far field, where the trials of `auto` have not moved the edge away."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hjbstop.answers.readings import Calibrated
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import cut_off_parts, far_field_notice, free_edge_at, sliding_parts
from hjbstop.problem.survey.walled import with_mirrors
from hjbstop.spec.case import Case
from hjbstop.study.deadline import Deadline
from hjbstop.study.shaping.escape import escape_routes
from hjbstop.study.shaping.fitting import cut_off_of
from hjbstop.study.task import Doubt

_LEVELS_OF_AN_UNCERTAINTY = 3


def is_measured(case: Case, levels: int) -> bool:
    """It is, wherever a run of so many levels may give an uncertainty."""
    return bool(case.probes) and bool(case.tolerance or levels >= _LEVELS_OF_AN_UNCERTAINTY)


def measured_parts(case: Case, levels: int) -> Sequence[int]:
    """Of the boundary: those whose cut-off a run of so many levels measures."""
    if is_measured(case, levels):
        return range(len(case.problem.edges))
    return case.fit.measured_parts if case.fit else ()


def cut_off_doubts(
    case: Case,
    calibrated: Calibrated | None,
    deadline: Deadline,
    change: Callable[[Problem], Floats],
    noticeable: float,
) -> Iterator[Doubt]:
    """`change` gives how far the probes of a variant of the problem are from its own, on one coarse level."""
    problem = case.problem
    parts = cut_off_parts(problem)
    fit = case.fit
    if fit and (error := max(fit.cut_off.values(), default=0.0)) > noticeable:
        yield Doubt(
            f"the box could not be made wide enough to hold the far field, and {_effect(error)}. If you know u far "
            "out, give that as the data of a finite edge"
        )
    if routes := escape_routes(problem, case.starts[0].point):
        has_tried_auto = case.is_auto and case.tolerance
        advice = "give that edge data" + ("" if has_tried_auto else ", or use `method: auto` with a tolerance")
        yield Doubt(
            f"the state escapes through {free_edge_at(problem, routes)}, where taking u to be linear can pick a wrong "
            f"solution, so the values have no uncertainty; {advice}",
            hidden=dict.fromkeys(case.probes, math.inf),
        )
        return
    parts = [part for part in parts if not (fit and part in fit.measured_parts)]
    errors = np.zeros(len(case.probes))
    counted = []
    has_tried_widening = fit and case.tolerance and case.is_auto
    if parts and not has_tried_widening and (found := cut_off_of(case, calibrated, deadline)):
        errors += [found.cut_off.get(name, 0.0) for name in case.probes]
        counted = [part for part in parts if part in found.measured_parts]
    if left := [part for part in parts if part not in counted]:
        if (reflected := _change_by_reflecting(problem, left, change)) is None:
            yield Doubt(far_field_notice(problem, left))
        else:
            errors += reflected
            counted += left
    if counted:
        edge = free_edge_at(problem, sorted(counted))
        text = f"{edge} cuts off a far field, and {_effect(errors.max())}; make the domain wider"
        yield Doubt(text * bool(errors.max() > noticeable), hidden=dict(zip(case.probes, errors.tolist(), strict=True)))


def _effect(error: float) -> str:
    if math.isinf(error):
        return "that moves the answer by more than can be told"
    return f"that may move the answer by {error:.1e}, which the uncertainty counts"


def _change_by_reflecting(problem: Problem, parts: Sequence[int], change: Callable[[Problem], Floats]) -> Floats | None:
    """For edges that cannot be moved: how much it matters what is assumed there. None if that cannot be told."""
    if sliding_parts(problem)[parts].any():  # to slide is much the same as to be reflected
        return None
    try:
        changes = change(with_mirrors(problem, parts))
    except (InputError, RunError):
        return None
    return changes if np.isfinite(changes).all() else None
