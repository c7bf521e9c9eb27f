"""How much the answers depend on a table beyond its grid, where the spec has not said how it goes on."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbstop.answers.answered import Answered, Setting, answer
from hjbstop.answers.readings import Calibrated, compared
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, OutOfTimeError, RunError, UnanswerableError
from hjbstop.expr.tables.continuation import outside_advice
from hjbstop.expr.tables.table import Table
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.problem import Problem
from hjbstop.problem.tables.units import are_dates
from hjbstop.results.doubt import WHOLE, Doubt
from hjbstop.results.table import Row
from hjbstop.study.deadline import Deadline
from hjbstop.study.task import Task

_TRIALS = 1, 1 / 16, 1 / 256  # shares of the other continuation; in full, it may make no sense of the problem
_COARSER = 4
_FEWEST_CELLS = 16
_SLIGHT = 0.1  # of the error that is allowed: what a coarse level shows needs no second look
_ROUNDING = 1e-9  # of an answer


class _Effect(NamedTuple):
    constant: Floats  # the answers, if the table is that outside its grid
    change: Floats  # if it goes on along a line; infinite if the problem cannot then be solved

    @property
    def size(self) -> Floats:
        return np.where(abs(self.change) > _ROUNDING * abs(self.constant), abs(self.change), 0.0)


def outside_doubts(
    finest: Task, n: Level, rows: Sequence[Row], calibrated: Calibrated | None, deadline: Deadline
) -> Iterator[Doubt]:
    """Each effect is refused if it is above the tolerance, or else above the uncertainty; and otherwise added to that.

    A coarse level spreads the process too far, so it can only clear a table. The level n decides on the others.
    """
    case = finest.case
    coarse_n = tuple(map(_coarser, n)) if isinstance(n, tuple) else _coarser(n)
    coarse = _Level(finest, coarse_n, calibrated, Deadline())
    fine = _Level(finest, n, calibrated, deadline)
    stated = _stated_errors(finest, rows)
    for table in (table for table in case.problem.tables.values() if not table.outside):
        try:
            effect = first = coarse.effect(table)
        except (InputError, RunError):  # the level is too coarse for the domain, or for a probe
            effect = first = _Level(finest, n, calibrated, Deadline()).effect(table)
        if (first.size > _SLIGHT * np.nan_to_num(stated)).any() and coarse_n != n:
            with suppress(OutOfTimeError):
                effect = fine.effect(table)
        shown = np.nan_to_num(abs(effect.constant - first.constant)) / _COARSER
        allowed = np.where(np.isnan(stated), shown if case.probes else shown.max(), stated)
        if (effect.size > allowed).any():
            raise UnanswerableError(_refusal(table, list(case.probes), effect, allowed), (*table.key, "outside"))
        if effect.size.any():
            yield Doubt(
                f"the table {table.name} is read beyond its grid",
                "give it `outside`",
                dict(zip(case.probes, effect.size.tolist(), strict=False)),
                is_said=False,
            )


def _coarser(cells: int) -> int:
    return max(cells // _COARSER, min(cells // 2, _FEWEST_CELLS), 1)


def _stated_errors(finest: Task, rows: Sequence[Row]) -> Floats:
    """For each probe, or for u if there is none. NaN where the levels do not tell."""
    case = finest.case
    last = rows[-1] if rows else {}
    if case.tolerance:
        values = {name: last.get(f"best({name})", np.nan) for name in case.probes}
        return case.tolerance.allowed(values or {WHOLE: np.nan})
    if not case.probes:
        return np.array(last.get("error") or last.get("change") or np.nan)
    return np.array([last.get(f"uncertainty({name})") for name in case.probes], float)


class _Level:
    def __init__(self, finest: Task, n: Level, calibrated: Calibrated | None, deadline: Deadline) -> None:
        case = finest.case
        self._problem, self._questions = case.problem, case.questions
        if calibrated:
            self._problem, self._questions = case.questions.at(case.problem, calibrated.values)
        self._calibrated = calibrated
        setting = Setting(case.options, n, case.steps[finest.index], on_progress=lambda _: deadline.require_time())
        self._setting = replace(setting, tolerance=case.tolerance)
        self._as_it_is: Answered | None = None

    def effect(self, table: Table) -> _Effect:
        own = self._as_it_is = self._as_it_is or self._solved(self._problem)
        constant = compared(own, self._calibrated)
        for share in _TRIALS:
            with suppress(InputError, RunError):
                tables = {**self._problem.tables, table.name: replace(table, trial=share)}
                pair = self._with_equal_steps(own, self._problem.changed(tables=tables))
                before, after = (compared(each, self._calibrated) for each in pair)
                change = np.subtract(after, before, where=after != before, out=np.zeros(len(after)))  # both may be inf
                return _Effect(constant, change / share)
        return _Effect(constant, np.full(len(constant), np.inf))

    def _with_equal_steps(self, own: Answered, variant: Problem) -> tuple[Answered, Answered]:
        """Other coefficients, however far away, may call for other steps."""
        other = self._solved(variant)
        counts = own.outcome.updates, other.outcome.updates
        if variant.is_stationary or counts[0] == counts[1]:
            return own, other
        return self._solved(self._problem, max(counts)), self._solved(variant, max(counts))

    def _solved(self, problem: Problem, steps: int | None = None) -> Answered:
        assert self._questions.reread
        questions = self._questions if problem is self._problem else self._questions.reread(problem)
        return answer(problem, questions, replace(self._setting, steps=steps or self._setting.steps))


def _refusal(table: Table, probes: Sequence[str], effect: _Effect, allowed: Floats) -> str:
    worst = int(np.argmax(effect.size - allowed))
    by = f" by {effect.size[worst]:.2g}" if np.isfinite(effect.size[worst]) else ""
    text = f"{probes[worst] if probes else 'u'} would change{by} if the table were not constant {outside_advice(table)}"
    if any(map(are_dates, table.axes)):
        return f"{text}. If those numbers stand for dates, give `time.start`, and call their column `date`"
    sides = ", and which argument runs down its side" if len(table.axes) == 2 else ""
    return f"{text}. If it should not be read there, check its units{sides}"
