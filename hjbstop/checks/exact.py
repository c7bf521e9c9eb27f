"""Whether `exact` is the solution."""

import math

from hjbstop.base.errors import blame
from hjbstop.checks.kinks import worst_kink
from hjbstop.checks.sample import STATIONARY, Sample, Worst, figure
from hjbstop.expr.tree import TIME, ZERO, Node, apply, variable
from hjbstop.results.finding import Finding, unchecked, verdict

# Relative sizes. Between rounding and a plain mistake lies, for instance, a truncated series.
_ROUNDING = 1e-9
_WRONG_EQUATION = 1e-6
_WRONG_KINK = 1e-3
_WRONG_DATA = 1e-3
_MOST_CONTROLS = 20_000
_NAMES = ("exact solves the equation", "exact = terminal data", "exact = lateral data")


def exact_findings(sample: Sample, n: float, h: float) -> list[Finding]:
    """`sample` has the controls of the level (n, h)."""
    problem = sample.problem
    if problem.exact is None:
        return [unchecked(name, "the spec has no `exact`") for name in _NAMES]
    exact = problem.exact.node
    for t in sample.times[:-1:7]:  # a NaN is bad input, and is not passed over here
        problem.exact(t, sample.inside, sample.controls)
    size = max(sample.data_size, sample.size(exact, sample.inside, sample.times[:-1]).value)
    terminal = sample.size(exact - problem.terminal.node, sample.inside, sample.times[-1:])
    lateral = _data(_NAMES[2], sample.lateral_mismatch(exact, sample.times[:-1]), size)
    return [
        _equation(sample, exact, size, n, h),
        unchecked(_NAMES[1], STATIONARY) if problem.is_stationary else _data(_NAMES[1], terminal, size),
        lateral if len(sample.edge) else unchecked(_NAMES[2], "the domain has no boundary with Dirichlet data"),
    ]


def _data(name: str, worst: Worst, size: float) -> Finding:
    detail = f"they differ by {figure(worst)}"
    wrong = worst.value > _WRONG_DATA * size
    return verdict(name, worst.value <= _ROUNDING * size, detail, "the error will stall there", wrong)


def _equation(sample: Sample, exact: Node, size: float, n: float, h: float) -> Finding:
    problem = sample.problem
    times = sample.times[:-1]
    inside = sample.off_kinks
    if problem.impulses or problem.dates or not all(jump.move.choose.is_empty for jump in problem.jumps):
        return unchecked(_NAMES[0], f"that is not tested with {problem.moves[-1]}; the error in the table will tell")
    is_searched = problem.controls.is_continuous or bool(problem.players.answers or problem.jumps)
    inside = inside[:: len(inside) // 300 + 1] if is_searched else inside
    with blame("exact"):
        each = problem.applied_to_exact() + problem.source_at(exact)
        rate = problem.scope.differentiate(exact, variable(TIME))
    residual = problem.best(each)
    for side, obstacle in problem.obstacle.items():
        residual = apply("max" if side == "lower" else "min", residual, (obstacle.node - exact) / sample.duration)
    best_source = ZERO if is_searched else apply(problem.optimize, each, problem.source_at(exact))
    scale = size / sample.duration + sum(
        sample.size(term, inside if is_searched else sample.inside, times).value for term in (rate, best_source)
    )
    worst = sample.size(residual, inside, times)
    with blame("exact"):
        kink = Worst(0.0, "") if problem.players.answers else worst_kink(sample, exact, each, size)
    # At a kink a continuous control is only sampled.
    if kink.value > max(10 * worst.value, _WRONG_KINK * scale * (50 if is_searched else 1)):
        how = "the diffusion would smooth it" if kink.value == math.inf else f"the residual is {kink.value:.4g}"
        return verdict(_NAMES[0], False, f"it is no viscosity solution at its kink {kink.place}: {how}", fatal=True)
    detail = f"the largest residual is {figure(worst)}"
    if worst.value <= (_WRONG_EQUATION if is_searched else _ROUNDING) * scale:
        return verdict(_NAMES[0], True, detail)
    if (intervals := problem.controls.intervals) and not (problem.controls.is_continuous or problem.players.answers):
        # The solution for an interval of controls leaves a residual on its points, which shrinks as they are refined.
        factor = min(int((_MOST_CONTROLS / len(sample.controls)) ** (1 / intervals)), 64)
        if factor < 4:
            return unchecked(
                _NAMES[0], f"{detail}, which may come from the spacing of the {len(sample.controls)} controls"
            )
        points = inside[:: max(len(inside) // 200, 1)]
        finer = problem.controls.values(n, h, factor)
        before, after = (sample.largest(apply("abs", residual), points, times, a).value for a in (None, finer))
        if after <= 2 * before / factor:
            detail += f", and falls to {after:.2g} with {factor} times the points in each control interval"
            return verdict(
                _NAMES[0],
                problem.controls.grows(n, h),
                detail,
                "let `points` grow with n, or the error will stall",
            )
    advice = "look for a typo in the source, or write `source: manufactured`"
    return verdict(_NAMES[0], False, detail, advice, fatal=worst.value > _WRONG_EQUATION * scale)
