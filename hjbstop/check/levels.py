"""The time-step law, and what each level will need."""

from fractions import Fraction

from hjbstop.base import limits
from hjbstop.check.finding import Finding, unchecked, verdict
from hjbstop.spec.case import Case
from hjbstop.study.plan import estimate, inconsistency, step_exponent
from hjbstop.study.task import Task

_RATES = "rates of the theorem"


def law_findings(case: Case) -> list[Finding]:
    options = case.options
    name = f"h^{3 if options.layout == 'quadratic' else 2}/dt goes to zero"
    exponent, reason = step_exponent(case), inconsistency(case)
    not_covered = unchecked(
        _RATES, "the theorem covers only `method: stopped` with linear interpolation, not extrapolated"
    )
    if options.layout == "lattice":
        return [
            unchecked(name, "the lattice method does not interpolate, and sets its own step"),
            not_covered,
        ]
    if exponent is None:
        return [unchecked(what, "the steps given do not show a law") for what in (name, _RATES)]
    if reason:
        return [verdict(name, False, reason, fatal=True), unchecked(_RATES, "the law is not consistent")]
    q = Fraction(exponent).limit_denominator(8)
    if abs(q - exponent) > 0.015:
        q = Fraction(exponent).limit_denominator(100)
    law = verdict(name, True, f"dt ~ h^({q})")
    if options.method.name != "stopped" or options.caveat:
        return [law, not_covered]
    # The theorem bounds u - u_h for an infimum; for a supremum, apply it to -u.
    better, worse = ("undershoot", "overshoot")[:: 1 if case.problem.optimize == "inf" else -1]
    rates = min(q / 4, 1 - q / 2), min(q / 10, (2 - q) / 4)
    detail = f"{better} O(h^({rates[0]})), {worse} O(h^({rates[1]})), if the other hypotheses hold"
    return [law, verdict(_RATES, True, detail)]


def level_findings(case: Case, count: int | None) -> list[Finding]:
    findings = []
    for index, n in enumerate(case.levels[:count]):
        needs = estimate(case.problem, case.options, n, case.steps[index])
        detail = f"about {needs.nodes:,.0f} nodes and {needs.memory / 1e6:,.0f} MB of memory"
        too_much = f"this machine has {limits.machine_memory() / 1e6:,.0f} MB"
        findings.append(verdict(f"n = {Task(case, index).label} fits", needs.fits, detail, too_much))
    return findings
