"""The one driver: it solves the levels that are asked for, and those that a tolerance or a failure then calls for."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hjbstop.answers.readings import Calibrated
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, TooCoarseError, UnanswerableError, log, log_caveat
from hjbstop.base.jit import work_clock
from hjbstop.gpu.card import gpu
from hjbstop.report.repeats import once_each
from hjbstop.spec.case import Case
from hjbstop.spec.load import Study
from hjbstop.study.accuracy.cross_checks import CrossChecks
from hjbstop.study.accuracy.notices import caveat_of, notices_of
from hjbstop.study.accuracy.polishing import Polishing
from hjbstop.study.deadline import Deadline
from hjbstop.study.executor import Executor, Planned, Progress, in_this_process, unwatched
from hjbstop.study.fits import Fits
from hjbstop.study.forecast import Forecast
from hjbstop.study.ledger import Ledger
from hjbstop.study.plan import Needs
from hjbstop.study.store import Store
from hjbstop.study.summary import warnings_of
from hjbstop.study.task import CutShort, Failed, Finished, Task

_FOR_TRIALS = 0.6  # of the time that their cases have; the levels need the rest
_FOR_ONE_CASE = 0.25  # of the time that is left, at least
_FOR_THE_KEPT_SOLUTION = 4.0  # seconds of a level, as planned and not as timed, so that a run can be repeated
_MOST_SURELY_TOO_COARSE = 128
_MOST_TOO_COARSE = 4  # times the first level: up to there, ours may fail for being too coarse for a domain or a probe


@dataclass(frozen=True)
class Request:
    cases: Sequence[str] = ()
    levels: int | None = None  # how many to keep
    repeat: int = 1
    resume: bool = False
    times_to_keep: Callable[[Task], Sequence[float]] | None = None  # of a level that may be the finest
    threads: int | None = None
    scheduler: str | None = None
    max_seconds: float | None = None
    finest_only: bool = False  # of the levels that are listed
    device: str = "cpu"


class Job:
    """One request on one study. Making it checks every level; nothing is computed until `execute`."""

    def __init__(self, study: Study, request: Request, store: Store) -> None:
        if request.device == "gpu" and request.scheduler in (None, "local"):
            gpu()  # what is missing is no fault of any case
        started = work_clock()
        self.request = request
        self.ledger = Ledger(study, study.select(request.cases), store)
        self._forecast = Forecast()
        self._fits = Fits(store)
        self._checked: set[tuple[str, str]] = set()
        self._readings: dict[object, Floats] = {}
        self._polishing = {case: Polishing(case) for case in self.ledger.cases}
        self._paused: set[Case] = set()  # for lack of time
        for case in self.ledger.cases:
            self._first_levels(case)
        self._spent = study.seconds + work_clock() - started

    def execute(self, executor: Executor = in_this_process, progress: Progress = unwatched) -> Ledger:
        ledger = self.ledger
        self._limit = self._deadline = Deadline(self.request.max_seconds).less(self._spent)
        self._executor, self._progress = executor, progress
        for case in ledger.study.cases:
            if case not in ledger.cases:
                self._fits.restore(case)  # so that its stored levels are found
        if self.request.max_seconds and not self.request.scheduler and all(case.tolerance for case in ledger.cases):
            self._one_by_one()
        else:
            planned = self._begun(ledger.cases)
            self._warn_beforehand()
            self._pursue(ledger.cases, planned)
        self._warn(lambda case: (f"{case.name}, {note}".removeprefix(", ") for note in warnings_of(ledger, case)))
        return ledger

    def _one_by_one(self) -> None:
        """Under a time limit, so that those cases are finished which can be. None may take all of the time at first."""
        cases = self.ledger.cases
        for done, case in enumerate(cases):
            self._deadline = self._limit.share(max(1 / math.sqrt(len(cases) - done), _FOR_ONE_CASE))
            if self._limit.left > 0 or self.request.resume or not done:
                self._pursue([case], self._begun([case]))
            else:
                self.ledger.unmet[case.name] = f"its first level {self._too_late}"
        self._warn_beforehand()
        self._deadline = self._limit
        for case in cases[:-1]:
            if case in self._paused and self._limit.left > 0 and case.name in self.ledger.unmet:
                del self.ledger.unmet[case.name]
                self._pursue(
                    [case], self._further_levels(case) if self.ledger.levels(case) else self._first_levels(case)
                )

    def _begun(self, cases: Sequence[Case]) -> Planned:
        for_trials = self._deadline.share(_FOR_TRIALS)
        for case in cases:
            if not (self.request.resume and self._fits.restore(case)):
                needs_a_fine_u = self._keeps_u and case.problem.domain.dimension <= 2
                self._fits.find(case, for_trials, is_rough=self._polishing[case].may_answer_all and not needs_a_fine_u)
        return [level for case in cases for level in self._first_levels(case)]

    def _pursue(self, cases: Sequence[Case], planned: Planned) -> None:
        while planned:
            self._solve(planned)
            planned = [level for case in cases for level in self._further_levels(case)]
        for case in cases:
            self._cross_check(case)

    def _warn_beforehand(self) -> None:
        self._warn(self._notices)
        for caveat in once_each((case.name, text) for case in self.ledger.cases if (text := caveat_of(case))):
            log_caveat(caveat)

    def _notices(self, case: Case) -> Iterable[str]:
        return notices_of(case, len(case.levels[: 1 if case.tolerance else self.request.levels]))

    def _warn(self, lines_of: Callable[[Case], Iterable[str]]) -> None:
        for line in once_each((case.name, line) for case in self.ledger.cases for line in lines_of(case)):
            log.warning("%s", line)

    def _first_levels(self, case: Case) -> Planned:
        """All that are listed, or with a tolerance the first."""
        count = 1 if case.tolerance else len(case.levels[: self.request.levels])
        first = count - 1 if self.request.finest_only else 0
        last = first if case.questions.constants else count - 1  # a calibration starts from the level before
        try:
            with case.locating():
                planned = [self._level(case, index, may_be_last=index == count - 1) for index in range(first, last + 1)]
        except InputError as error:
            if case.options.fallback is None:
                raise
            return self._with_another_method(case, error)
        return planned

    def _with_another_method(self, case: Case, cause: Exception) -> Planned:
        case.fall_back(cause)
        self._fits.keep(case)
        self.ledger.forget(case)
        return self._first_levels(case)

    def _level(self, case: Case, index: int, may_be_last: bool = True) -> tuple[Task, Needs]:
        task = Task(case, index, start=self._calibration_start(case), gpu=0 if self.request.device == "gpu" else None)
        if may_be_last and self.request.times_to_keep:
            times = {*self.request.times_to_keep(task), *case.questions.times(case.problem)}
            task = replace(task, save_times=tuple(sorted(times)))
        needs = task.needs()
        if self.request.scheduler in (None, "local"):
            task.require_memory(needs)
        return task, needs

    def _calibration_start(self, case: Case) -> Calibrated | None:
        for _, record in self.ledger.finished(case)[-1:]:
            if record.calibrated:
                values = list(record.probes.values())[: len(case.questions.constants)]
                return Calibrated(*record.calibrated)._replace(values=values)
        return Calibrated(case.fit.constants, case.fit.jacobian) if case.fit and case.fit.constants else None

    def _further_levels(self, case: Case) -> Planned:
        if self.ledger.has_ended(case):
            return []
        task, outcome = self.ledger.levels(case)[-1]
        if isinstance(outcome, Failed):
            return self._after_failure(task, outcome)
        if not case.tolerance:
            left = len(case.levels[: self.request.levels]) - 1 - task.index
            return [self._level(case, task.index + 1, may_be_last=left == 1)] if left > 0 else []
        self._polish(case)
        is_on_a_rough_fit = case.fit and case.fit.is_rough and self._polishing[case].has_searched
        if is_on_a_rough_fit and self.ledger.shortfall(case):
            return self._fitted_in_full(case)
        if self._keeps_u and self.ledger.needs_no_grid(task):
            return self._for_the_kept_solution(task)
        if not self.ledger.shortfall(case):
            self._cross_check(case)  # it may find an error that the levels share
        if self.ledger.has_ended(case) or not self.ledger.shortfall(case):
            return []
        if self.ledger.is_beyond_refining(case):
            return self._give_up(case, "finer levels would not help")
        return self._finer_level(task)

    @property
    def _keeps_u(self) -> bool:
        """For the user. A simulation keeps it too, but shows the polished paths."""
        return self.request.times_to_keep is not None and not self.request.finest_only

    def _for_the_kept_solution(self, last: Task) -> Planned:
        """Paths have given the answers. u is refined until it agrees with them, as far as that is cheap."""
        case, index = last.case, last.index + 1
        if self.ledger.agrees_with_paths(case) or index >= len(case.levels[: self.request.levels]):
            return []
        with suppress(InputError):
            task, needs = self._level(case, index)
            if needs.seconds <= _FOR_THE_KEPT_SOLUTION and self._forecast.seconds(case, needs) < self._deadline.left:
                return [(task, needs)]
        return []

    def _polish(self, case: Case, is_last: bool = False) -> None:
        levels = self.ledger.finished(case)
        if not levels or (self.request.resume and self.ledger.needs_no_grid(levels[-1][0])):
            return
        deadline = self._deadline.with_grace() if is_last else self._deadline
        if paths := self._polishing[case].paths(levels, self.ledger.grid_rows(levels), deadline, is_last):
            self.ledger.store.put_paths(levels[-1][0], paths)

    def _fitted_in_full(self, case: Case) -> Planned:
        """The paths have not given the answers, so the grid must. With no time for that, the levels so far stay."""
        if self._deadline.left < 0:
            return self._give_up(case, f"the next level {self._too_late}")
        self._fits.find(case, self._deadline.share(_FOR_TRIALS))
        self.ledger.forget(case)
        return self._first_levels(case)

    def _after_failure(self, task: Task, failure: Failed) -> Planned:
        case = task.case
        may_be_too_coarse = "levels" not in case.spec.get("mesh", {}) and not self.ledger.finished(case)
        most = _MOST_SURELY_TOO_COARSE if isinstance(failure.error, TooCoarseError) else _MOST_TOO_COARSE
        if may_be_too_coarse and np.max(task.n) < most * np.max(case.levels[0]) and task.index < len(case.levels) - 1:
            self.ledger.forget(case)
            return [self._level(case, task.index + 1)]
        has_hope = case.options.fallback and not isinstance(failure.error, UnanswerableError)
        return self._with_another_method(case, failure.error) if has_hope else []

    def _finer_level(self, last: Task) -> Planned:
        case = last.case
        index = last.index + 1
        if index >= len(case.levels[: self.request.levels]):
            return self._give_up(case, "there are no more levels")
        try:
            task, needs = self._level(case, index)
        except InputError as error:
            return self._give_up(case, error.cause)
        is_stored = self.request.resume and self.ledger.store.get(task)
        if is_stored or self._deadline.allows(self._forecast.seconds(case, needs)):
            return [(task, needs)]
        self._paused.add(case)
        return self._give_up(case, f"the next level {self._too_late}")

    @property
    def _too_late(self) -> str:
        count = len(self.ledger.cases)
        return f"would not end within {self._deadline.seconds:g} s" + f", which all {count} cases share" * (count > 1)

    def _give_up(self, case: Case, reason: str) -> Planned:
        self._polish(case, is_last=True)
        if any(self.ledger.needs_no_grid(task) for task, _ in self.ledger.finished(case)[-1:]):
            return []
        self._cross_check(case)
        if case.name in self.ledger.withdrawn:
            return []
        if case.tolerance and self.ledger.finished(case):
            if not (missing := self.ledger.shortfall(case, is_last=case in self._paused)):
                self.ledger.settled.add(case.name)
                return []
            reason = f"{missing}, and {reason}"
        self.ledger.unmet.setdefault(case.name, reason)
        return []

    def _solve(self, planned: Planned) -> None:
        # Coarse levels of all cases come first, so that a fault shows before the long work.
        # Repeats alternate between the cases of a level, so that a slow spell of the machine hits all alike.
        missing = [(task, needs) for task, needs in planned if not self._reuse(task, needs)]
        waiting = sorted(missing * self.request.repeat, key=lambda pair: pair[0].index)
        needs_of = dict(missing)
        timings: dict[Task, list[float]] = {task: [] for task in needs_of}
        total = sum(needs.seconds for _, needs in waiting)
        done = 0.0

        def overall(task: Task, share: float) -> None:
            self._progress(task, (done + share * needs_of[task].seconds) / total)

        self._announce(waiting)
        for task, ending in self._executor(list(waiting), overall, self._deadline):
            waiting.remove((task, needs_of[task]))
            done += needs_of[task].seconds
            match ending:
                case Finished():
                    timings[task].append(ending.record.seconds)
                    self._enter(task, ending, statistics.median(timings[task]))
                    self._forecast.note(task.case, needs_of[task], ending.record.seconds)
                    self._announce(waiting)
                case Failed():
                    self.ledger.enter(task, ending)
                case CutShort():
                    self._paused.add(task.case)
                    self._give_up(task.case, f"n = {task.label} {self._too_late}")

    def _announce(self, waiting: Planned) -> None:
        if not self.request.max_seconds:
            self._forecast.announce(waiting)

    def _reuse(self, task: Task, needs: Needs) -> bool:
        record = self.ledger.store.get(task) if self.request.resume else None
        if record:
            self.ledger.enter(task, record)
            self._forecast.note(task.case, needs, record.seconds)
            log.info("%s: reused", task)
        return record is not None

    def _enter(self, task: Task, finished: Finished, seconds: float) -> None:
        record = replace(finished.record, seconds=seconds)
        self.ledger.store.put(task, replace(finished, record=record))
        self.ledger.enter(task, record)
        wants_only_answers = task.case.tolerance or (task.case.swept and task.case.probes)
        tell = log.debug if wants_only_answers else log.info
        where = "" if task.gpu is None else f", on the {record.device}"
        tell("%s: %d steps on %d nodes in %.2f s%s", task, record.steps, record.nodes, finished.record.seconds, where)

    def _cross_check(self, case: Case) -> None:
        finished = self.ledger.finished(case)
        if not finished or self.ledger.needs_no_grid(finest := finished[-1][0]):
            return
        if (case.name, finest.key) not in self._checked:
            self._checked.add((case.name, finest.key))
            try:
                with case.locating():
                    doubts = CrossChecks(
                        finished, self.ledger.grid_rows(finished), self._deadline, self._readings
                    ).doubts()
                self.ledger.enter_doubts(finest, doubts)
            except UnanswerableError as error:
                self.ledger.withdraw(case, error)
