"""Whether the time-step law converges, and at what rate."""

from hjbstop.results.finding import Finding, unchecked, verdict
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.orders import is_covered, law_of
from hjbstop.study.plan import inconsistency

_RATES = "rates of the theorem"


def law_findings(case: Case) -> list[Finding]:
    options = case.options
    name = f"h^{3 if options.layout == 'quadratic' else 2}/dt goes to zero"
    law, reason = law_of(case), inconsistency(case)
    not_covered = unchecked(
        _RATES,
        "the theorem covers only `method: stopped` with linear interpolation, on the paper's kind of problem",
    )
    if options.layout == "lattice":
        return [
            unchecked(name, "the lattice method does not interpolate, and sets its own step"),
            not_covered,
        ]
    if law is None:
        return [unchecked(what, "the steps given do not show a law") for what in (name, _RATES)]
    if reason:
        return [verdict(name, False, reason, fatal=True), unchecked(_RATES, "the law is not consistent")]
    holds = verdict(name, True, f"dt ~ h^({law.text()})")
    if not is_covered(case):
        return [holds, not_covered]
    # The theorem bounds u - u_h for an infimum; for a supremum, apply it to -u.
    better, worse = ("undershoot", "overshoot")[:: 1 if case.problem.optimize == "inf" else -1]
    first, second = law.text(lambda own: own.rates[0]), law.text(lambda own: own.rates[1])
    detail = f"{better} O(h^({first})), {worse} O(h^({second})), if the other hypotheses hold"
    return [holds, verdict(_RATES, True, detail)]
