"""What the levels of a run gave."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from hjbstop.base.errors import InputError
from hjbstop.results.doubt import Doubt
from hjbstop.results.table import Row
from hjbstop.spec.case import Case
from hjbstop.spec.load import Study
from hjbstop.study.accuracy.budget import budget_rows, with_doubts
from hjbstop.study.accuracy.convergence import last_row, probe_estimate
from hjbstop.study.accuracy.cut_off import doubt_of_the_fit
from hjbstop.study.accuracy.polishing import answered_by, doubt_of_a_path, with_paths
from hjbstop.study.accuracy.tolerance import allowed, is_beyond_refining, shortfall
from hjbstop.study.store import Store
from hjbstop.study.task import Failed, Record, Task


@dataclass
class Ledger:
    study: Study
    cases: Sequence[Case]  # those of the study that were asked for
    store: Store
    outcomes: dict[tuple[str, int], tuple[Task, Record | Failed]] = field(default_factory=dict)
    unmet: dict[str, str] = field(default_factory=dict)  # by case: why its answer falls short of what was asked
    withdrawn: set[str] = field(default_factory=set)  # the cases whose levels have turned out not to answer them
    settled: set[str] = field(default_factory=set)  # those that met their tolerance as the time ran out
    _stored: dict[str, dict[int, tuple[Task, Record]]] = field(default_factory=dict)  # by case and index
    _tabulated: dict[tuple[tuple[str, str], ...], list[Row]] = field(default_factory=dict)

    def enter(self, task: Task, outcome: Record | Failed) -> None:
        self.outcomes[task.case.name, task.index] = task, outcome

    def enter_doubts(self, finest: Task, doubts: list[Doubt]) -> None:
        self.store.put_doubts(finest, doubts)
        if self.fatal_doubts(finest):
            self.unmet[finest.case.name] = "the values cannot be trusted"

    def fatal_doubts(self, finest: Task) -> list[str]:
        return [str(doubt) for doubt in self.store.doubts(finest) if doubt.is_fatal]

    def withdraw(self, case: Case, error: InputError) -> None:
        """The case's levels give way to the error, in the store too."""
        tasks = [task for task, _ in self.finished(case, with_stored=True)]
        for task in tasks:
            self.store.remove(task)
        self.forget(case)
        self.withdrawn.add(case.name)
        self.enter(tasks[0], Failed(error))

    def has_ended(self, case: Case) -> bool:
        """Before the levels that it would have had."""
        return case.name in self.unmet or case.name in self.withdrawn | self.settled

    def forget(self, case: Case) -> None:
        self._stored.pop(case.name, None)
        self.outcomes = {key: outcome for key, outcome in self.outcomes.items() if key[0] != case.name}
        self._tabulated = {key: rows for key, rows in self._tabulated.items() if key[0][0] != case.name}

    @property
    def failures(self) -> list[tuple[Task, Failed]]:
        """The first failure of each case."""
        levels = [level for case in self.study.cases for level in self.levels(case)]
        return [(task, outcome) for task, outcome in levels if isinstance(outcome, Failed)]

    @property
    def is_all_bad_input(self) -> bool:
        """Whether every case was stopped by a fault in the spec."""
        return sum(failure.bad_input for _, failure in self.failures) == len(self.cases)

    def levels(self, case: Case, with_stored: bool = False) -> list[tuple[Task, Record | Failed]]:
        """The case's levels in this run up to its first failure; `with_stored` adds those that others finished."""
        levels: list[tuple[Task, Record | Failed]] = []
        for index in range(len(case.levels)):
            if (case.name, index) in self.outcomes:
                levels.append(self.outcomes[case.name, index])
                if isinstance(levels[-1][1], Failed):
                    break
            elif with_stored and (stored := self._stored_levels(case).get(index)):
                levels.append(stored)
        return levels

    def _stored_levels(self, case: Case) -> dict[int, tuple[Task, Record]]:
        if case.name not in self._stored:
            tasks = (Task(case, index) for index in range(len(case.levels)) if (case.name, index) not in self.outcomes)
            self._stored[case.name] = {task.index: (task, own) for task in tasks if (own := self.store.get(task))}
        return self._stored[case.name]

    def finished(self, case: Case, with_stored: bool = False) -> list[tuple[Task, Record]]:
        return [(task, record) for task, record in self.levels(case, with_stored) if isinstance(record, Record)]

    def rows(self, levels: Sequence[tuple[Task, Record | Failed]]) -> list[Row]:
        rows = self.grid_rows(levels)
        if levels and isinstance(levels[-1][1], Record):
            rows[-1] = with_paths(levels[-1][0].case, rows[-1], self.store.paths(levels[-1][0]))
        return rows

    def grid_rows(self, levels: Sequence[tuple[Task, Record | Failed]]) -> list[Row]:
        """Without what any paths have added."""
        doubts = self.shared_doubts(levels[-1][0]) if levels else []
        return [with_doubts(row, doubts) for row in self._rows_so_far(levels)]

    def of_the_grid(self, finest: Task) -> list[str]:
        """The wanted probes that no path has answered."""
        return [name for name in finest.case.questions.wanted if name not in answered_by(self.store.paths(finest))]

    def needs_no_grid(self, finest: Task) -> bool:
        return bool(finest.case.probes) and not self.of_the_grid(finest)

    def agrees_with_paths(self, case: Case) -> bool:
        """Whether the last two levels are within the tolerance of the answers. One may be so by chance."""
        levels = self.finished(case)
        rows = self.rows(levels)
        limits = allowed(case, rows[-1], levels[-1][1], case.questions.wanted)
        gaps = [
            (abs(row[f"u({name})"] - rows[-1][f"best({name})"]), limits[name]) for name in limits for row in rows[-2:]
        ]
        return all(gap <= limit for gap, limit in gaps)

    def shared_doubts(self, finest: Task) -> list[Doubt]:
        """Errors that all levels have: as the cross-checks of this one have found them, or so far the trials."""
        return self.store.doubts(finest) or [doubt_of_the_fit(finest.case)._replace(is_said=False)]

    def shortfall(self, case: Case, is_last: bool = False) -> str | None:
        levels = self.finished(case)
        finest, record = levels[-1]
        doubts = self.shared_doubts(finest)
        return shortfall(case, self.rows(levels), record, doubts, self.of_the_grid(finest), is_last)

    def is_beyond_refining(self, case: Case) -> bool:
        levels = self.finished(case)
        finest, record = levels[-1]
        return is_beyond_refining(case, self.rows(levels), record, self.shared_doubts(finest), self.of_the_grid(finest))

    def budget(self, levels: Sequence[tuple[Task, Record]]) -> list[Row]:
        """Of the answers of the finest of these."""
        (finest, record), rows = levels[-1], self._rows_so_far(levels)
        case = finest.case
        last, of_the_grid = self.grid_rows(levels)[-1], self.of_the_grid(finest)
        budget = []
        for name in case.questions.wanted:
            doubts = [*probe_estimate(case, name, rows, record)[1], *self.shared_doubts(finest)] * (name in of_the_grid)
            if found := self.store.paths(finest).get(name):
                doubts.append(doubt_of_a_path(case, name, last, found))
            budget += [{"case": case.name} | row for row in budget_rows(name, doubts)]
        return budget

    def _rows_so_far(self, levels: Sequence[tuple[Task, Record | Failed]]) -> list[Row]:
        """Each is made once, since `change` loads two layers and builds their meshes."""
        if not levels:
            return []
        if (key := tuple((task.case.name, task.key) for task, _ in levels)) not in self._tabulated:
            earlier = self._rows_so_far(levels[:-1])
            self._tabulated[key] = [*earlier, last_row(levels, earlier, self.store.snapshots)]
        return self._tabulated[key]
