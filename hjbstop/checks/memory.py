"""Whether each level fits in memory."""

from hjbstop.base import machine
from hjbstop.base.text import duration
from hjbstop.results.finding import Finding, verdict
from hjbstop.spec.case import Case
from hjbstop.study.forecast import LONG_SECONDS, Forecast
from hjbstop.study.plan import estimate
from hjbstop.study.task import Task


def level_findings(case: Case, count: int | None) -> list[Finding]:
    findings = []
    forecast = Forecast()
    for index, n in enumerate(case.levels[:count]):
        needs = estimate(case.problem, case.options, n, case.steps[index])
        detail = f"about {needs.nodes:,.0f} nodes and {needs.memory / 1e6:,.0f} MB of memory"
        if needs.seconds > LONG_SECONDS:
            forecast.try_out(Task(case, index))
        if (seconds := forecast.seconds(case, needs)) > LONG_SECONDS:
            detail += f"; about {needs.steps:,.0f} steps, and roughly {duration(seconds)}"
        too_much = f"this machine has {machine.memory() / 1e6:,.0f} MB"
        findings.append(verdict(f"n = {Task(case, index).label} fits", needs.fits, detail, too_much))
    return findings
