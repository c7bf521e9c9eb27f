"""The levels that a request asks of a study, and what they gave."""

import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from hjbstop.base.errors import InputError, blame, format_key, log
from hjbstop.problem.crossing import edge_notices
from hjbstop.results.table import Results, Row
from hjbstop.solution.recorder import kept_times
from hjbstop.spec.case import Case
from hjbstop.spec.load import Study
from hjbstop.study.convergence import case_rows
from hjbstop.study.doubts import fixed_points_doubt, monotone_doubt, table_doubts
from hjbstop.study.executor import Executor, Progress
from hjbstop.study.plan import Needs, estimate, inconsistency, refines_evenly
from hjbstop.study.store import Store
from hjbstop.study.task import Failed, Record, Task
from hjbstop.study.tolerance import Deadline, OutOfTimeError, shortfall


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


@dataclass
class Job:
    """One request on one study. Making it checks every level; nothing is computed until `execute`."""

    study: Study
    request: Request
    store: Store
    outcomes: dict[tuple[str, int], tuple[Task, Record | Failed]] = field(default_factory=dict)
    unmet: dict[str, str] = field(default_factory=dict)  # by case, why its tolerance was not met
    _doubts: dict[str, list[str]] = field(default_factory=dict)  # by case, those that took more solving
    _tabulated: dict[tuple[tuple[str, str], ...], list[Row]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._cases = self.study.select(self.request.cases)
        if self.request.max_seconds and not any(case.tolerance for case in self._cases):
            raise InputError("it limits the search for a tolerance, and there is none", place="--max-seconds")
        self._planned = [pair for case in self._cases for pair in self._first_plan(case)]

    def _first_plan(self, case: Case) -> list[tuple[Task, Needs]]:
        """With the first of the case's options that is not refused."""
        try:
            return list(self._plan(case))
        except InputError:
            if case.options.fallback is None:
                raise
        case.options = case.options.fallback
        return self._first_plan(case)

    def _plan(self, case: Case) -> Iterator[tuple[Task, Needs]]:
        """All of its levels; or with a tolerance, the first."""
        count = 1 if case.tolerance else len(case.levels[: self.request.levels])
        with case.locating():
            yield from (self._level(case, index, bool(case.tolerance) or index == count - 1) for index in range(count))
            notices = edge_notices(case.problem)
        for key, notice in notices:
            log.warning("%s", ": ".join(filter(None, (case.place(key), format_key(key), notice))))
        if reason := inconsistency(case):
            key = ("time", "dt" if "dt" in case.spec["time"] else "steps")
            log.warning("%s", ": ".join(filter(None, (case.place(key), format_key(key), reason))))
        if case.problem.exact is None and not refines_evenly(case, count):
            log.warning("the order of `change` holds only if h shrinks by a steady factor, and these levels' does not")
        if case.options.caveat and not case.options.choice:
            log.warning("%s is %s", f"the case {case.name}" if case.name else "this run", case.options.caveat)

    def _level(self, case: Case, index: int, may_be_last: bool) -> tuple[Task, Needs]:
        with blame("--save-times"):
            times = kept_times(self.request.save_times, case.problem.horizon) if self.request.save else []
        task = Task(case, index, tuple(times) if may_be_last else ())
        needs = estimate(case.problem, case.options, task.n, case.steps[index], len(task.save_times))
        if self.request.scheduler in (None, "local"):
            needs.require_memory(task.n)
        return task, needs

    def execute(self, executor: Executor, progress: Progress) -> None:
        planned, deadline = self._planned, Deadline(self.request.max_seconds)

        def watched(task: Task, share: float) -> None:
            progress(task, share)
            if task.case.tolerance and deadline.has_passed and self._finished(task.case):
                raise OutOfTimeError

        while planned:
            with suppress(OutOfTimeError):
                self._execute(planned, executor, watched)
            planned = [pair for task, failure in self.failures for pair in self._second_try(task.case, failure)]
            again = {task.case for task, _ in planned}
            planned += [pair for case in self._cases if case not in again for pair in self._next(case, deadline)]
        for case in self._cases:
            if finished := self._finished(case):
                tasks, last = [task for task, _ in finished], self._rows(finished)[-1]
                self._doubts[case.name] = [
                    *fixed_points_doubt(tasks, last),
                    *(monotone_doubt(tasks, last) if case.tolerance else ()),
                ]
        for name, notes in self._warnings().items():
            for note in notes:
                log.warning("%s", f"{name}, {note}".removeprefix(", "))

    def _next(self, case: Case, deadline: Deadline) -> list[tuple[Task, Needs]]:
        """One more level, if the tolerance needs it and it can be had."""
        levels = self.levels(case)
        if not case.tolerance or case.name in self.unmet or len(levels) > len(self._finished(case)):
            return []
        if not levels:  # the time ran out in another case
            return [self._level(case, 0, True)]
        rows, index = self._rows(levels), levels[-1][0].index + 1
        if (missing := shortfall(case, rows)) is None:
            return []
        reason = "there are no more levels"
        if index < len(case.levels[: self.request.levels]):
            try:
                task, needs = self._level(case, index, True)
                if deadline.allows(rows) or (self.request.resume and self.store.get(task)):
                    return [(task, needs)]
                reason = f"the next level would not end within {deadline.seconds:g} s"
            except InputError as error:
                reason = error.cause
        self.unmet[case.name] = f"the tolerance {case.tolerance:g} is not met: {missing}, and {reason}"
        return []

    def _second_try(self, case: Case, failure: Failed) -> list[tuple[Task, Needs]]:
        """All levels again, if `method: auto` has another method to try."""
        if case.tolerance and "mesh" not in case.spec and not self._finished(case):
            # The first levels may be too coarse for the domain, or for a derivative.
            index = self.levels(case)[-1][0].index + 1
            if index < 3:
                del self.outcomes[case.name, index - 1]
                return [self._level(case, index, True)]
        if case.options.fallback is None:
            return []
        log.info("%s failed, so auto takes %s: %s", case.options.choice, case.options.fallback.choice, failure.message)
        case.options = case.options.fallback
        self.outcomes = {key: outcome for key, outcome in self.outcomes.items() if key[0] != case.name}
        return self._first_plan(case)

    def _execute(self, planned: list[tuple[Task, Needs]], executor: Executor, progress: Progress) -> None:
        missing = []
        # Coarse levels of all cases come first, so that a fault shows before the long work.
        for task, needs in sorted(planned, key=lambda pair: pair[0].index):
            if self.request.resume and (record := self.store.get(task)):
                self.outcomes[task.case.name, task.index] = task, record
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
                self.outcomes[task.case.name, task.index] = task, outcome
                continue
            timings.setdefault(id(task), []).append(outcome.record.seconds)
            record = replace(outcome.record, seconds=statistics.median(timings[id(task)]))
            self.store.put(task, replace(outcome, record=record))
            self.outcomes[task.case.name, task.index] = task, record
            log.info("%s: %d steps on %d nodes in %.2f s", task, record.steps, record.nodes, outcome.record.seconds)

    @property
    def failures(self) -> list[tuple[Task, Failed]]:
        """The first failure of each case."""
        levels = [level for case in self.study.cases for level in self.levels(case)]
        return [(task, outcome) for task, outcome in levels if isinstance(outcome, Failed)]

    @property
    def is_all_bad_input(self) -> bool:
        """Whether every case was stopped by a fault in the spec."""
        return sum(failure.bad_input for _, failure in self.failures) == len(self._cases)

    def levels(self, case: Case, with_stored: bool = False) -> list[tuple[Task, Record | Failed]]:
        """The case's levels in this run up to its first failure; `with_stored` adds those that others finished."""
        levels: list[tuple[Task, Record | Failed]] = []
        for index in range(len(case.levels)):
            if (case.name, index) in self.outcomes:
                levels.append(self.outcomes[case.name, index])
                if isinstance(levels[-1][1], Failed):
                    break
            elif with_stored and (record := self.store.get(task := Task(case, index))):
                levels.append((task, record))
        return levels

    def _finished(self, case: Case, with_stored: bool = False) -> list[tuple[Task, Record]]:
        return [(task, record) for task, record in self.levels(case, with_stored) if isinstance(record, Record)]

    def _rows(self, levels: Sequence[tuple[Task, Record | Failed]]) -> list[Row]:
        """Made once, since `change` loads each level's layer and builds its mesh."""
        if (key := tuple((task.case.name, task.key) for task, _ in levels)) not in self._tabulated:
            self._tabulated[key] = case_rows(levels, self.store)
        return self._tabulated[key]

    def _warnings(self, with_stored: bool = False) -> dict[str, list[str]]:
        """By case: the notes of its finest level, and the doubts that took more solving."""
        return {
            case.name: [*(f"at n = {task.label}, {note}" for note in record.notes), *self._doubts.get(case.name, [])]
            for case in self.study.cases
            for task, record in self._finished(case, with_stored)[-1:]
        }

    def notes(self, with_stored: bool = False) -> dict[str, list[str]]:
        """By case, all that its table should say."""
        notes = self._warnings(with_stored)
        for case in self.study.cases:
            if finished := self._finished(case, with_stored):
                notes[case.name] += table_doubts(case, self._rows(finished), [record for _, record in finished])
                notes[case.name] += filter(None, [self.unmet.get(case.name)])
        return {case: found for case, found in notes.items() if found}

    def results(self) -> Results:
        """Every level of the spec that this run or an earlier one finished."""
        results = Results(self.study.name, self.study.title, [], notes=self.notes(with_stored=True))
        for case in self.study.cases:
            levels = self.levels(case, with_stored=True)
            results.rows.extend(self._rows(levels))
            chosen = f"auto chose {case.options.choice}" if case.options.choice else None
            beyond = f"outside the paper's theorem, with {' and '.join(case.problem.extensions)}" * bool(
                case.problem.extensions
            )
            if levels and (said := "; ".join(filter(None, (chosen, case.options.caveat, beyond)))):
                results.caveats[case.name] = said
            histories = {str(t.label): r.history for t, r in levels if isinstance(r, Record) and len(r.history) > 1}
            if histories:
                results.histories[case.name] = histories
        return results
