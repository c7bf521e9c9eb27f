"""The boundary hypotheses (Q1)-(Q3), for a barrier zeta and a lifting G."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.errors import blame
from hjbstop.checks.sample import Sample, figure
from hjbstop.expr.tree import SPACE, Node, variable
from hjbstop.problem.field import Field
from hjbstop.results.finding import Finding, unchecked, verdict

_NAMES = ("(Q1) barrier", "(Q1) lifting", "(Q2) strict barrier", "(Q3) compatibility")
_UNPROVEN = "the theorem's rate is then not proven; give a `barrier` and a `lifting` if you know any"


class Sandwich(NamedTuple):
    """G - K zeta <= u_h <= G + K zeta."""

    lifting: Node
    barrier: Node
    constant: float


def barrier_findings(
    sample: Sample, barrier: Field | None, lifting: Field | None
) -> tuple[list[Finding], Sandwich | None]:
    """What the spec gives must hold. What is tried in its place may fail with a warning."""
    problem = sample.problem
    if problem.extensions:
        return [unchecked(name, f"the theorem does not cover {problem.extensions[0]}") for name in _NAMES], None
    if not len(sample.edge):
        return [unchecked(name, "the domain has no boundary with Dirichlet data") for name in _NAMES], None
    for given in filter(None, (barrier, lifting)):
        given(0.0, sample.inside, sample.controls)  # a NaN is bad input
    axes = [variable(SPACE, k) for k in range(problem.domain.dimension)]
    zeta = barrier.node if barrier else problem.domain.barrier(axes)
    if zeta is None:
        return [
            unchecked(name, "the spec has no `barrier`, and this domain has no natural one") for name in _NAMES
        ], None
    fatal = barrier is not None
    if_not = "" if barrier else _UNPROVEN
    size = sample.size(zeta, sample.inside, sample.times).value
    with blame("barrier"):
        worst = sample.largest(problem.generator(zeta), sample.closure, sample.times)
    beta = -worst.value + 0.0
    detail = f"beta = {beta:.6g}, attained at {worst.place}"
    strict = verdict(_NAMES[2], beta > 1e-9 * size / problem.horizon, detail, if_not or "it must be positive", fatal)
    shape = _shape(sample, zeta, size, fatal)

    only_datum = problem.boundary[0] if len(set(problem.boundary)) == 1 else None
    if (chosen := lifting or problem.exact or only_datum) is None:
        reason = "the spec has no `lifting` and no `exact`"
        return [shape, unchecked(_NAMES[1], reason), strict, unchecked(_NAMES[3], reason)], None
    worst = sample.lateral_mismatch(chosen.node, sample.times[:-1])
    detail = f"G is `{chosen.key[0]}`; it differs from the lateral data by {figure(worst)}"
    lifts = verdict(_NAMES[1], worst.value <= 1e-9 * sample.data_size, detail, fatal=fatal or lifting is not None)
    compatible, constant = _compatibility(sample, problem.terminal.node - chosen.node, zeta, if_not, fatal)
    findings = [shape, lifts, strict, compatible]
    if any(finding.status != "holds" for finding in findings):
        return findings, None
    with blame(*chosen.key):
        residual = sample.size(
            problem.generator(chosen.node) + problem.source_at(chosen.node), sample.inside, sample.times
        ).value
    return findings, Sandwich(chosen.node, zeta, max(constant, (residual + 2) / beta))


def _shape(sample: Sample, zeta: Node, size: float, given: bool) -> Finding:
    on_edge = sample.size(zeta, sample.edge, sample.times)
    inside = sample.largest(-zeta, sample.inside, sample.times[:-1])
    at_end = sample.largest(-zeta, sample.inside, sample.times[-1:])
    least = inside if inside.value >= 0 or at_end.value <= 1e-9 * size else at_end
    slack = 1e-9 + 1e3 * float((sample.problem.domain.tolerance / sample.problem.domain.sides).max())
    holds = on_edge.value <= slack * size and inside.value < 0 and at_end.value <= 1e-9 * size
    detail = (
        f"zeta is {'`barrier`' if given else 'the natural barrier of the domain'}; on the boundary |zeta| reaches "
        f"{figure(on_edge)}; inside, its least value is {figure(least._replace(value=-least.value))}"
    )
    return verdict(_NAMES[0], holds, detail, "it must be zero on the boundary and positive inside", given)


def _compatibility(sample: Sample, mismatch: Node, zeta: Node, if_not: str, fatal: bool) -> tuple[Finding, float]:
    """|terminal - G(T)| <= C zeta(T). A ratio that keeps growing towards the boundary has no such C."""
    end = sample.times[-1:]
    if sample.size(mismatch, sample.closure, end).value <= 1e-12 * sample.data_size:
        return verdict(_NAMES[3], True, "the compatibility constant is 0: the terminal data are G(T)"), 0.0
    near = sample.size(mismatch / zeta, np.vstack([sample.inside, sample.towards_edge(1e-2)]), end)
    nearer = sample.size(mismatch / zeta, sample.towards_edge(1e-6), end)
    worst = max(near, nearer)
    if nearer.value <= 3 * near.value < np.inf:
        return verdict(_NAMES[3], True, f"the compatibility constant is {figure(worst)}"), worst.value
    detail = f"there is no compatibility constant: |terminal - G(T)| / zeta(T) is {figure(worst)}, and growing"
    return verdict(_NAMES[3], False, detail, if_not, fatal), np.inf
