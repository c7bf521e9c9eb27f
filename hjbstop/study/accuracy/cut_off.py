"""The error of cutting off a far field: as the trials of `auto` have found it, or else by trials of its own."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hjbstop.answers.readings import Calibrated
from hjbstop.auto.far.escape import escape_routes
from hjbstop.auto.fitting import cut_off_of
from hjbstop.auto.reach import share_that_leaves
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.problem.survey.crossing import cut_off_parts, free_edge_at, sliding_parts
from hjbstop.problem.survey.walled import with_mirrors
from hjbstop.results.doubt import WHOLE, Doubt
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.case import Case

_MOST_THAT_LEAVE = 0.05  # of the paths. With more, what lies beyond an edge matters, and no rule for the edge can tell


def measured_parts(case: Case) -> Sequence[int]:
    """Of the boundary: those whose cut-off a run measures. With `exact` and no probes, the error shows it anyway."""
    if case.probes or not case.problem.exact:
        return range(len(case.problem.edges))
    return case.fit.measured_parts if case.fit else ()


def _by_probe(case: Case, errors: Mapping[str, float]) -> dict[str, float]:
    return dict(errors) if case.probes else {WHOLE: max(errors.values(), default=0.0)}


def doubt_of_the_fit(case: Case) -> Doubt:
    return Doubt(
        "the box could not be made wide enough to hold the far field",
        "if you know u far out, give that as the data of a finite edge",
        _by_probe(case, case.fit.cut_off if case.fit else {}),
    )


def cut_off_doubts(
    case: Case,
    calibrated: Calibrated | None,
    watch: Callable[[], None],
    change: Callable[[Problem], Floats],
    guide: Callable[[], Snapshots],
) -> Iterator[Doubt]:
    """On one coarse level, `change` gives how far the probes of a variant are from the problem's own, and `guide` u."""
    problem, fit = case.problem, case.fit
    names = list(case.probes) or [WHOLE]
    if routes := escape_routes(problem, case.starts[0].point):
        yield Doubt(
            f"the state escapes through {free_edge_at(problem, routes)}, where taking u to be linear can pick a wrong "
            "solution, so the values have no uncertainty",
            "give that edge data" + ("" if case.brief.moves_free_edges else ", or use `method: auto` with a tolerance"),
            dict.fromkeys(names, math.inf),
        )
        return
    if not (parts := [part for part in cut_off_parts(problem) if not (fit and part in fit.measured_parts)]):
        return
    starts = case.starts if case.probes else _across_the_middle(case)
    errors = np.zeros(len(names))
    left = parts
    has_tried_widening = fit and fit.measured_parts and case.brief.moves_free_edges
    if not has_tried_widening and (found := cut_off_of(replace(case.brief, starts=starts), fit, calibrated, watch)):
        widening = np.array([_by_probe(case, found.cut_off).get(name, 0.0) for name in names])
        # Cells that are too coarse for fast growth also make wider boxes disagree. Without probes, the paths decide.
        if case.probes or np.isfinite(widening).all():
            errors += widening
            left = [part for part in parts if part not in found.measured_parts]
    if left:
        changes = _change_at_fixed_edges(problem, left, share_that_leaves(problem, starts, guide(), left), change)
        errors += changes if case.probes else np.median(changes)
    cause = f"{free_edge_at(problem, parts)} cuts off a far field"
    if np.isinf(errors).any():
        cause += ", and that moves the answer by more than can be told"
    sizes = dict(zip(names, errors.tolist(), strict=True))
    yield Doubt(cause, "make the domain wider", sizes, is_fatal=bool(np.isinf(errors).all()))


def _across_the_middle(case: Case) -> list[Start]:
    """Without probes: the middle half of the domain. Next to such an edge, u is never right."""
    domain = case.problem.domain
    steps = np.diag(np.ptp(domain.core, axis=0) / 4)
    points = case.starts[0].point + np.vstack([0 * steps[0], steps, -steps])
    return [Start(point) for point in points[domain.contains(points)]] or [
        Start(domain.sample(1, np.random.default_rng(0))[0])
    ]


def _change_at_fixed_edges(
    problem: Problem, parts: Sequence[int], leaving: float, change: Callable[[Problem], Floats]
) -> Floats:
    """For edges that cannot be moved, and that this share of the paths cross: how much their rule matters."""
    if leaving > _MOST_THAT_LEAVE:
        return np.array(math.inf)
    if sliding_parts(problem)[parts].all():  # with no noise the paths are all there is
        return np.array(0.0)
    try:
        return np.nan_to_num(change(with_mirrors(problem, parts)), nan=math.inf, posinf=math.inf)
    except (InputError, RunError):
        return np.array(math.inf if leaving else 0.0)
