"""How long levels will take on this machine.

`plan.estimate` counts work, which says well how one level compares with another. What that work costs here is measured.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hjbstop.base.errors import InputError, RunError, log
from hjbstop.base.text import duration
from hjbstop.geometry.meshes.level import Level
from hjbstop.scheme.time.step_law import StepLaw
from hjbstop.solution.solve import solve_level
from hjbstop.spec.case import Case
from hjbstop.study.plan import Needs, estimate
from hjbstop.study.task import Task

LONG_SECONDS = 20  # a longer run is announced
_VERY_LONG_SECONDS = 600  # and this one even under --quiet
_TELLING_SECONDS = 0.25  # a shorter level is mostly overhead, and says little of a long one
_TRIAL_SECONDS = 1.0
_TRIAL_SHARE = 0.05  # of the level, for a second trial
_MOST_TRIAL_SECONDS = 5.0
_MOST_TRIAL_NODES = 200_000
_FEWEST_CELLS = 6


def quick_level(case: Case, seconds: float, index: int = 0) -> tuple[Level, int | StepLaw | None]:
    """A level of the case and its steps; or a coarser one, if that would take longer than `seconds`."""
    n, steps = case.levels[index], case.steps[index]
    refines_a_file = case.problem.domain.kind == "mesh" and not case.options.method.on_lattice
    while np.max(n) > (1 if refines_a_file else _FEWEST_CELLS):
        needs = estimate(case.problem, case.options, n, steps)
        if needs.seconds <= seconds and needs.nodes <= _MOST_TRIAL_NODES:
            break
        n = tuple(max(2 * k // 3, min(k, 2)) for k in n) if isinstance(n, tuple) else 2 * n // 3
        steps = -(-2 * steps // 3) if isinstance(steps, int) else steps
    return n, steps


class Forecast:
    def __init__(self) -> None:
        self._paces: dict[Case, float] = {}  # measured over estimated seconds, on the latest level
        self._is_telling: set[Case] = set()
        self._has_announced = False

    def note(self, case: Case, needs: Needs, seconds: float) -> None:
        self._paces[case] = seconds / needs.seconds
        if seconds >= _TELLING_SECONDS:
            self._is_telling.add(case)

    def seconds(self, case: Case, needs: Needs) -> float:
        return needs.seconds * self._paces.get(case, 1.0)

    def try_out(self, task: Task) -> None:
        """Time a coarser level, unless one has been timed. If the run looks long, time a larger one too."""
        case = task.case
        if case in self._is_telling:
            return
        self._is_telling.add(case)
        with suppress(InputError, RunError):  # the level itself will say what is wrong, if it is at fault too
            self._time(task, _TRIAL_SECONDS)
            whole = task.needs()
            second = whole.seconds * min(_TRIAL_SHARE, _MOST_TRIAL_SECONDS / self.seconds(case, whole))
            if self.seconds(case, whole) > LONG_SECONDS and second > 2 * _TRIAL_SECONDS:
                self._time(task, second)

    def _time(self, task: Task, estimated_seconds: float) -> None:
        case = task.case
        n, steps = quick_level(case, estimated_seconds, task.index)
        needs = estimate(case.problem, case.options, n, steps)
        if needs.seconds <= max(LONG_SECONDS, estimated_seconds):
            self.note(case, needs, solve_level(case.problem, case.options, n, steps, error_times=None).seconds)

    def announce(self, waiting: Sequence[tuple[Task, Needs]]) -> None:
        """Before the first of these starts: say, once, if they will take long."""
        if self._has_announced or sum(self.seconds(task.case, needs) for task, needs in waiting) <= LONG_SECONDS:
            return
        longest, its_needs = max(waiting, key=lambda pair: self.seconds(pair[0].case, pair[1]))
        first, first_needs = waiting[0]
        if longest.case not in self._is_telling and self.seconds(first.case, first_needs) < _TRIAL_SECONDS:
            return  # the coarse levels will soon tell
        self.try_out(longest)
        total = sum(self.seconds(task.case, needs) for task, needs in waiting)
        if total > LONG_SECONDS:
            self._has_announced = True
            (log.warning if total > _VERY_LONG_SECONDS else log.info)(
                "this will take roughly %s: %s has about %s steps on %s nodes",
                duration(total),
                longest,
                f"{its_needs.steps:,.0f}",
                f"{its_needs.nodes:,.0f}",
            )
