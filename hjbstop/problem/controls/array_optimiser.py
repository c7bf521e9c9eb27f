"""The optimiser for a cost that needs Python: each call of NumPy evaluates a few trials at every point."""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.base.threads import threaded_map
from hjbstop.expr.program import Program, parts_free_of
from hjbstop.expr.tree import CONTROL
from hjbstop.problem.controls.compiled.line import REACH
from hjbstop.problem.controls.optimiser import Optimiser, Question
from hjbstop.problem.evaluator import named
from hjbstop.problem.field import bind

_RUNAWAY = 1e8  # next to the end of what `Interval.at` covers
_BLOCK = 8192  # points for each thread at a time
_AT_ONCE = 2**15  # trials


class ArrayOptimiser(Optimiser):
    def __init__(self, question: Question, points: Floats) -> None:
        self._question = question
        self._points = points
        self.nodal = np.zeros((len(question.nodal), len(points)))
        self.shared = np.zeros(len(question.shared))
        self.controls = question.sample[:1].T.repeat(len(points), axis=1)
        self.reports = np.empty((len(question.reports), len(points)))
        roots = [question.objective.penalised, question.objective.violation, *question.reports]
        self._parts = parts_free_of(CONTROL, roots)
        self._once = Program(self._parts)
        self._cost = Program(roots[:1], given=set(self._parts))
        self._others = Program(roots[1:], given=set(self._parts))
        self._blocks = slices(len(points), _BLOCK)
        self._searches = [
            question.players.search(question.intervals, question.sample, span.stop - span.start, question.tolerance)
            for span in self._blocks
        ]
        columns = np.arange(len(self.controls))[:, None]
        self._is_open = np.isin(columns, [k for k, each in question.intervals.items() if not each.is_bounded])
        self._is_cautious = np.isin(columns, list(question.cautious))
        self._origins = np.zeros(columns.shape)
        for column, interval in question.intervals.items():
            self._origins[column] = np.clip(0.0, interval.first, interval.last)
        self._held = np.zeros(self.controls.shape, bool)
        self._violation = np.zeros(len(points))

    def search(self, t: float, may_scan: bool = True, must_scan: bool = False) -> None:
        self._t = t
        self._starts = self.controls
        self.controls = np.empty(self._starts.shape)
        self.gain = max(threaded_map(self._search_block, range(len(self._blocks))))

    def _search_block(self, number: int) -> float:
        span = self._blocks[number]
        each = np.arange(span.stop - span.start)
        known = self._once(self._variables(span.start + each, np.empty((1, 0))))
        starts = self._starts[:, span]
        limit = np.full(starts.shape, np.inf)

        def evaluate(program: Program, which: Ints, controls: Floats) -> list[Floats]:
            given = (value[..., which] if np.size(value) > 1 else value for value in known)
            return program(self._variables(span.start + which, controls), dict(zip(self._parts, given, strict=True)))

        def limited(controls: Floats, which: Ints) -> Floats:
            return np.clip(controls, (self._origins - limit[:, which]).T, (self._origins + limit[:, which]).T)

        def cost(which: Ints, tried: Floats) -> Floats:
            values = np.empty(tried.shape[:2])
            for at in slices(len(which), _AT_ONCE // len(tried)):
                values[:, at] = evaluate(self._cost, which[at], limited(tried[:, at], which[at]))[0]
            return np.where(np.isfinite(values), values, np.inf)

        with np.errstate(all="ignore"):
            before = cost(each, starts.T[None])[0]
            best, after = self._searches[number](cost)
            reach = REACH * np.maximum(abs(starts - self._origins), 1)
            farthest = np.where(self._is_cautious & self.is_cautious, np.minimum(reach, _RUNAWAY), _RUNAWAY)
            self._held[:, span] = held = self._is_open & (abs(best.T - self._origins) > farthest)
            if held.any():  # a control far out would hide the best values of the others
                limit = np.where(held, reach, np.inf)
                best, after = self._searches[number](cost)
                best = limited(best, each)
            gains = np.nan_to_num(abs(before - after), nan=np.inf, posinf=np.inf)
        self.controls[:, span] = best.T
        for row, values in zip((self._violation, *self.reports), evaluate(self._others, each, best[None]), strict=True):
            row[span] = np.ravel(values)
        return float(gains.max())

    def _variables(self, which: Ints, controls: Floats) -> dict[int, object]:
        question = self._question
        names = named(question.nodal, self.nodal[:, which], question.shared, self.shared)
        return {**bind(self._t, self._points[which], controls), **names}

    def undo(self) -> None:
        self.controls = self._starts

    @property
    def is_held(self) -> bool:
        return bool(self._held.any())

    @property
    def held(self) -> Flags:
        return self._held

    @property
    def has_run_away(self) -> bool:
        return bool((self.distances(self._question)[self._held] > _RUNAWAY).any())

    @property
    def forbidden(self) -> int | None:
        return int((self._violation > 0).argmax()) if (self._violation > 0).any() else None
