"""The optimiser for a cost that can be compiled."""

import math
from functools import lru_cache

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.jit import kernel
from hjbstop.base.pointers import address_of
from hjbstop.expr.compiled.translation import can_compile
from hjbstop.expr.tree import CONTROL, Node, apply, in_order, substituted, total
from hjbstop.problem.controls.compiled.line import FAR, HELD, RIVALLED
from hjbstop.problem.controls.compiled.plan import (
    CAUTION,
    PHASE,
    TOLERANCE,
    Control,
    list_of,
    listed_values,
    plan_of,
    start_of,
)
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.controls.optimiser import Optimiser, Question, Scans
from hjbstop.problem.evaluator import Evaluator

_MOST_TURNS = 50
_WORK = 200  # multiplications that cost as much as one search of one control, roughly
MOST_OPERATIONS = 1500  # the plan has a few copies of each


def is_compilable(question: Question) -> bool:
    """A Python function is no obstacle unless it takes a control."""
    roots = [*question.objective, *question.reports]
    fixed = [node for node in in_order(roots, lambda node: node.uses & CONTROL) if not node.uses & CONTROL]
    return bool(question.intervals) and can_compile(roots, fixed, MOST_OPERATIONS)


@lru_cache(maxsize=512)
def _roots(objective: Objective, controls: tuple[Control, ...], reports: tuple[Node, ...]) -> list[Node]:
    """The gain, the violation, each control's status, the controls and the reports."""
    plan = plan_of(objective, controls)
    varying = total(part.penalised for part in objective.parts())
    (before,) = substituted([varying], {control.leaf: start_of(control.column) for control in controls})
    after, violation, *reported = substituted([varying, objective.violation, *reports], plan.best)
    return [apply("abs", before - after), violation, *plan.status.values(), *plan.best.values(), *reported]


class CompiledOptimiser(Optimiser):
    def __init__(self, question: Question, points: Floats) -> None:
        self._question = question
        count = question.sample.shape[1]
        controls = tuple(
            Control(k, question.intervals.get(k), k in question.players.answers, k in question.cautious)
            for k in range(count)
        )
        self._plan = plan_of(question.objective, controls)
        listed = [k for k in range(count) if k not in question.intervals]
        self._lists = [listed_values(question.sample, k) for k in listed]
        settings = [PHASE, CAUTION, TOLERANCE, *(name for k in listed for name in list_of(k))]
        self._evaluate = Evaluator(
            _roots(question.objective, controls, tuple(question.reports)),
            points,
            [*map(start_of, range(count)), *question.nodal],
            [*settings, *question.shared],
        )
        self._starts, self.nodal = np.split(self._evaluate.nodal, [count])
        self._settings, self.shared = np.split(self._evaluate.shared, [len(settings)])
        self._settings[2] = question.tolerance
        self._settings[3:] = [number for values in self._lists for number in (address_of(values), len(values))]
        self.controls = question.sample[:1].T.repeat(len(points), axis=1)
        self._work = _WORK * 4 ** min(self._plan.searches, 3) // 4
        self._scans = Scans(question.longest_pause, is_nested=self._plan.searches > 1)

    def search(self, t: float, may_scan: bool = True, must_scan: bool = False) -> None:
        phase = self._scans.next_phase(may_scan, must_scan)
        self._run(t, phase)
        self.has_scanned = bool(phase) or not self._plan.searches
        self._scans.note(is_rivalled=self._status >= RIVALLED)
        gain = self.gain
        for _ in range(_MOST_TURNS if self._plan.takes_turns else 0):
            if self.is_held or self._stands_still():
                break
            self._run(t, 0.0)
            self.gain = gain = gain + self.gain

    def _run(self, t: float, phase: float) -> None:
        count = len(self._starts)
        self._starts[:] = self.controls
        self._settings[0] = phase
        self._settings[1] = self.is_cautious
        self._outputs = outputs = self._evaluate(t, self._work)
        self.controls = outputs[2 + count : 2 + 2 * count]
        self.reports = outputs[2 + 2 * count :]
        self.gain, self._violation, self._status = _largest(outputs, count)

    def _stands_still(self) -> bool:
        sizes = self.distances(self._question).max(axis=0)
        return bool((abs(self.controls - self._starts) <= math.sqrt(self._question.tolerance) / 10 * sizes).all())

    def undo(self) -> None:
        self.controls = self._starts.copy()
        if self.has_scanned:
            self._scans.undo()

    @property
    def is_held(self) -> bool:
        return self._status >= HELD

    @property
    def held(self) -> Flags:
        return self._outputs[2 : 2 + len(self._starts)] >= HELD

    @property
    def has_run_away(self) -> bool:
        return self.is_held and bool((self.distances(self._question)[self.held] > FAR).any())

    @property
    def forbidden(self) -> int | None:
        return int((self._outputs[1] > 0).argmax()) if self._violation > 0 else None


@kernel
def _largest(outputs: Floats, controls: int) -> tuple[float, float, float]:
    """The gain, which is inf if any is NaN; the violation; and the status."""
    gain = violation = status = 0.0
    for i in range(outputs.shape[1]):
        gain = max(gain, outputs[0, i] if outputs[0, i] < np.inf else np.inf)
        violation = outputs[1, i] if outputs[1, i] > violation else violation
        for row in range(2, 2 + controls):
            status = max(status, outputs[row, i])
    return gain, violation, status
