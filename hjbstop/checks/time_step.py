"""Whether the time-step law converges, and at what rate."""

from fractions import Fraction

from hjbstop.results.finding import Finding, unchecked, verdict
from hjbstop.spec.case import Case
from hjbstop.study.plan import inconsistency, step_exponent

_RATES = "rates of the theorem"


def law_findings(case: Case) -> list[Finding]:
    options = case.options
    name = f"h^{3 if options.layout == 'quadratic' else 2}/dt goes to zero"
    exponent, reason = step_exponent(case), inconsistency(case)
    not_covered = unchecked(
        _RATES,
        "the theorem covers only `method: stopped` with linear interpolation, on the paper's kind of problem",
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
    if options.method.name != "stopped" or options.caveat or case.problem.extensions:
        return [law, not_covered]
    # The theorem bounds u - u_h for an infimum; for a supremum, apply it to -u.
    better, worse = ("undershoot", "overshoot")[:: 1 if case.problem.optimize == "inf" else -1]
    rates = min(q / 4, 1 - q / 2), min(q / 10, (2 - q) / 4)
    detail = f"{better} O(h^({rates[0]})), {worse} O(h^({rates[1]})), if the other hypotheses hold"
    return [law, verdict(_RATES, True, detail)]
