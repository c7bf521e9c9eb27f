"""What the cheapest paths add to the levels of a case that has no noise."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hjbstop.answers.answered import Answered, Setting
from hjbstop.answers.probes.point import Point, reads_u
from hjbstop.answers.questions import Questions
from hjbstop.base.errors import InputError, OutOfTimeError, RunError
from hjbstop.base.forks import cached_property
from hjbstop.base.heartbeat import listening
from hjbstop.base.text import listed
from hjbstop.polish.formulas import Formulas, UnpolishableError
from hjbstop.polish.newton import Compiled
from hjbstop.polish.search import Found, Paths, Search, can_be_read
from hjbstop.results.doubt import FINER, Doubt
from hjbstop.results.table import Row
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.case import Case
from hjbstop.study.deadline import Deadline
from hjbstop.study.task import Record, Task

_ENOUGH_LEVELS = 3  # to guide the paths, and to contradict them
_ENOUGH_WORK = 2e6  # nodes times steps: after such a level, two are enough
FROM_A_PATH = "the cheapest path that was found gives"
_MOST_PLACES = 32
_LAYERS = 33  # of the guide
# Levels that have no uncertainty yet are taken to be within this many times their spread, and this share, of the truth.
_ON_THE_SPREAD, _ROUGHLY = 4, 0.05


class Polishing:
    """Of one case."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._places: dict[tuple[float, ...], dict[str, Point]] = {}
        self._searches: dict[tuple[float, ...], Search] = {}
        self._searched_at: list[int] = []  # the nodes of the finest level
        self._found: dict[str, Found] = {}
        self._records: list[Record] = []
        for name, probe in case.probes.items():
            if isinstance(probe, Point) and can_be_read(probe) and probe.time < case.problem.horizon:
                self._places.setdefault((probe.time, *probe.point), {})[name] = probe

    @cached_property
    def _compiled(self) -> Compiled | None:
        """None if there is nothing to polish. It is made on the box that the trials have found."""
        with suppress(UnpolishableError, InputError):
            return Compiled(Formulas(self._case.problem)) if self._is_wanted else None
        return None

    @property
    def _is_wanted(self) -> bool:
        case = self._case
        is_free = case.brief.moves_free_edges and not (
            case.questions.constants or case.questions.settle or case.problem.is_average
        )
        return is_free and case.problem.domain.dimension > 1 and 0 < len(self._places) <= _MOST_PLACES

    @property
    def may_answer_all(self) -> bool:
        with suppress(UnpolishableError, InputError):
            is_all = sum(map(len, self._places.values())) == len(self._case.probes)
            return is_all and self._is_wanted and bool(Formulas(self._case.problem))
        return False

    @property
    def has_searched(self) -> bool:
        return bool(self._searched_at)

    def paths(
        self, levels: Sequence[tuple[Task, Record]], rows: Sequence[Row], deadline: Deadline, is_last: bool
    ) -> Paths:
        """As far as they are known after these levels, with their own rows."""
        self._records = [record for _, record in levels]
        finest = self._records[-1]
        has_enough = len(levels) >= _ENOUGH_LEVELS - (finest.nodes * finest.steps > _ENOUGH_WORK)
        is_finer = finest.nodes > 3 * max(self._searched_at, default=0)
        if (has_enough or is_last) and is_finer and self._compiled:
            self._searched_at.append(finest.nodes)
            with suppress(OutOfTimeError, InputError, RunError), listening(deadline.require_time):
                self._search(self._compiled, levels[-2:][0][0], rows)
        return {name: self._judged(name, rows) for name in self._found if has_enough or is_last}

    def _search(self, compiled: Compiled, task: Task, rows: Sequence[Row]) -> None:
        assert self._case.tolerance
        guide = None
        for place, probes in self._places.items():
            if all(name in self._found and name in self._judged(name, rows).answers for name in probes):
                continue
            guide = guide or self._guide(task)
            if place not in self._searches:
                self._searches[place] = Search(compiled, guide, probes, self._case.tolerance)
            if found := self._searches[place].go_on(guide):
                self._found |= dict.fromkeys(probes, found)

    def _guide(self, task: Task) -> Snapshots:
        case, problem = self._case, self._case.problem
        times = [0.0] if problem.is_stationary else np.linspace(0, problem.horizon, _LAYERS).tolist()
        return Answered(problem, Questions(), Setting(case.options, task.n, case.steps[task.index], times)).snapshots

    def _judged(self, name: str, rows: Sequence[Row]) -> Found:
        """With no answers if they miss the tolerance, or if the grid knows of something cheaper than the path."""
        case, found = self._case, self._found[name]
        assert case.tolerance
        sign = case.problem.players.sign
        costs = [sign * record.u_at_probes[name] for record in self._records]
        witness = next((other for other in found.answers if reads_u(case.probes[other])), None)
        is_undercut = _dearest(costs, sign, rows[-1], witness) < sign * found.value - found.error
        answers = {
            other: [best, error]
            for other, (best, error) in found.answers.items()
            if error <= case.tolerance.on(other).of(best) and not is_undercut
        }
        return found._replace(answers=answers)


def _dearest(costs: Sequence[float], sign: float, last: Row, witness: str | None) -> float:
    """The highest cost that the levels allow. A `witness` is a probe of u at that place, which the `last` row has."""
    if math.inf in costs[-3:] or len(costs) < 2:
        return math.inf
    spread = float(np.ptp(costs[-3:]))
    if witness and (own := last[f"uncertainty({witness})"]) is not None:
        return float(sign * last[f"best({witness})"] + own + spread)
    return costs[-1] + _ON_THE_SPREAD * spread + _ROUGHLY * abs(costs[-1])


def answered_by(paths: Paths) -> list[str]:
    return [name for name, found in paths.items() if name in found.answers]


def with_paths(case: Case, row: Row, paths: Paths) -> Row:
    """The row of the finest level. An uncertainty that is the grid's own reaches down to any cheaper path."""
    row = dict(row)
    for name, found in paths.items():
        if name in found.answers:
            row[f"limit({name})"] = row[f"best({name})"] = found.answers[name][0]
            row[f"uncertainty({name})"] = found.answers[name][1]
        elif row[f"uncertainty({name})"] is not None:
            row[f"uncertainty({name})"] += doubt_of_a_path(case, name, row, found).size(name)
    return row


def doubt_of_a_path(case: Case, name: str, row: Row, found: Found) -> Doubt:
    """`row` is the grid's own."""
    if name in found.answers:
        return Doubt(
            "the path's intervals are not yet fine enough", "ask for more digits", {name: found.answers[name][1]}
        )
    gap = case.problem.players.sign * (row[f"best({name})"] - found.value) + found.error
    beyond = gap - (row[f"uncertainty({name})"] or math.inf) if reads_u(case.probes[name]) else 0.0
    return Doubt("a path does better than the levels allow", FINER, {name: max(beyond, 0.0)})


def note_on_paths(case: Case, row: Row, paths: Paths) -> str:
    if not (names := answered_by(paths)):
        return ""
    gaps = [abs(row[f"u({name})"] - row[f"best({name})"]) for name in names if reads_u(case.probes[name])]
    by = f", and off by {max(gaps):.2g} there" if gaps else ""
    return f"{FROM_A_PATH} {listed(names)}; the levels and the saved u are coarser{by}"
