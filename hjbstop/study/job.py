"""Solving the levels that a request asks of a study, and those that a tolerance or a failure then calls for."""

import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from hjbstop.base.errors import InputError, blame, log
from hjbstop.scheme.methods.auto import fall_back, with_fallbacks
from hjbstop.scheme.methods.options import Options
from hjbstop.solution.recorder import kept_times
from hjbstop.spec.case import Case
from hjbstop.spec.load import Study
from hjbstop.study.accuracy.cross_checks import CrossChecks
from hjbstop.study.accuracy.tolerance import Deadline, OutOfTimeError, shortfall
from hjbstop.study.executor import Executor, Progress
from hjbstop.study.ledger import Ledger
from hjbstop.study.notices import notices_of
from hjbstop.study.plan import Needs, estimate
from hjbstop.study.store import Store
from hjbstop.study.summary import warnings_of
from hjbstop.study.task import Failed, Task


@dataclass(frozen=True)
class Request:
    cases: Sequence[str] = ()
    levels: int | None = None
    repeat: int = 1
    resume: bool = False
    save: bool = False
    save_times: Sequence[float] | None = None
    threads: int | None = None
    scheduler: str | None = None
    max_seconds: float | None = None


class Job:
    """One request on one study. Making it checks every level; nothing is computed until `execute`."""

    def __init__(self, study: Study, request: Request, store: Store) -> None:
        self.request, self.ledger = request, Ledger(study, study.select(request.cases), store)
        if request.max_seconds and not any(case.tolerance for case in self.ledger.cases):
            raise InputError("it limits the search for a tolerance, and there is none", place="--max-seconds")
        self._planned = [pair for case in self.ledger.cases for pair in self._plan(case)]

    def _plan(self, case: Case) -> list[tuple[Task, Needs]]:
        """All of its levels, or with a tolerance the first; with the first of its options that is not refused."""
        count = 1 if case.tolerance else len(case.levels[: self.request.levels])

        def levels(options: Options) -> list[tuple[Task, Needs]]:
            case.options = options
            return [self._level(case, index, index == count - 1) for index in range(count)]

        with case.locating():
            planned = with_fallbacks(case.options, levels)
        for notice in notices_of(case, count):
            log.warning("%s", notice)
        return planned

    def _level(self, case: Case, index: int, may_be_last: bool) -> tuple[Task, Needs]:
        with blame("--save-times"):
            times = kept_times(self.request.save_times, case.problem.horizon) if self.request.save else []
        task = Task(case, index, tuple(times) if may_be_last else ())
        needs = estimate(case.problem, case.options, task.n, case.steps[index], len(task.save_times))
        if self.request.scheduler in (None, "local"):
            needs.require_memory(task.n)
        return task, needs

    def execute(self, executor: Executor, progress: Progress) -> None:
        ledger, planned, deadline = self.ledger, self._planned, Deadline(self.request.max_seconds)

        def watched(task: Task, share: float) -> None:
            progress(task, share)
            if task.case.tolerance and deadline.has_passed and ledger.finished(task.case):
                raise OutOfTimeError

        while planned:
            with suppress(OutOfTimeError):
                self._execute(planned, executor, watched)
            planned = [pair for task, failure in ledger.failures for pair in self._second_try(task.case, failure)]
            again = {task.case for task, _ in planned}
            planned += [pair for case in ledger.cases if case not in again for pair in self._next(case, deadline)]
        for case in ledger.cases:
            if finished := ledger.finished(case):
                ledger.enter_doubts(finished[-1][0], CrossChecks(finished, ledger.rows(finished), deadline).doubts())
            for note in warnings_of(ledger, case):
                log.warning("%s", f"{case.name}, {note}".removeprefix(", "))

    def _next(self, case: Case, deadline: Deadline) -> list[tuple[Task, Needs]]:
        """One more level, if the tolerance needs it and it can be had."""
        levels = self.ledger.levels(case)
        if not case.tolerance or case.name in self.ledger.unmet or len(levels) > len(self.ledger.finished(case)):
            return []
        if not levels:  # the time ran out in another case
            return [self._level(case, 0, True)]
        rows, index = self.ledger.rows(levels), levels[-1][0].index + 1
        if (missing := shortfall(case, rows)) is None:
            return []
        reason = "there are no more levels"
        if index < len(case.levels[: self.request.levels]):
            try:
                task, needs = self._level(case, index, True)
                if deadline.allows(rows) or (self.request.resume and self.ledger.store.get(task)):
                    return [(task, needs)]
                reason = f"the next level would not end within {deadline.seconds:g} s"
            except InputError as error:
                reason = error.cause
        self.ledger.unmet[case.name] = f"the tolerance {case.tolerance:g} is not met: {missing}, and {reason}"
        return []

    def _second_try(self, case: Case, failure: Failed) -> list[tuple[Task, Needs]]:
        """All levels again, if `method: auto` has another method to try."""
        if case.tolerance and "mesh" not in case.spec and not self.ledger.finished(case):
            # The first levels may be too coarse for the domain, or for a derivative.
            index = self.ledger.levels(case)[-1][0].index + 1
            if index < 3:
                del self.ledger.outcomes[case.name, index - 1]
                return [self._level(case, index, True)]
        if case.options.fallback is None:
            return []
        case.options = fall_back(case.options, failure.message)
        self.ledger.forget(case)
        return self._plan(case)

    def _execute(self, planned: list[tuple[Task, Needs]], executor: Executor, progress: Progress) -> None:
        missing = []
        # Coarse levels of all cases come first, so that a fault shows before the long work.
        for task, needs in sorted(planned, key=lambda pair: pair[0].index):
            if self.request.resume and (record := self.ledger.store.get(task)):
                self.ledger.enter(task, record)
                log.info("%s: reused", task)
            else:
                missing.append((task, needs))
        # Repeats alternate between the cases of a level, so that a slow spell of the machine hits all alike.
        queue = sorted(missing * self.request.repeat, key=lambda pair: pair[0].index)
        work_of = {id(task): needs.seconds for task, needs in missing}
        total, done = sum(needs.seconds for _, needs in queue), 0.0
        if queue:
            task, needs = max(queue, key=lambda pair: pair[1].seconds)
            needs.announce(str(task), total)
        timings: dict[int, list[float]] = {}

        def overall(task: Task, share: float) -> None:
            progress(task, (done + share * work_of[id(task)]) / total)

        for task, outcome in executor(queue, overall):
            done += work_of[id(task)]
            if isinstance(outcome, Failed):
                self.ledger.enter(task, outcome)
                continue
            timings.setdefault(id(task), []).append(outcome.record.seconds)
            record = replace(outcome.record, seconds=statistics.median(timings[id(task)]))
            self.ledger.store.put(task, replace(outcome, record=record))
            self.ledger.enter(task, record)
            log.info("%s: %d steps on %d nodes in %.2f s", task, record.steps, record.nodes, outcome.record.seconds)
