"""The cheapest path from one place. Its cost bounds u from one side, and is u only if no other path is cheaper."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hjbstop.answers.probes.point import Point
from hjbstop.answers.tolerances import Tolerances
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import log
from hjbstop.expr.program import Program
from hjbstop.expr.tree import JET, SPACE, TIME, Jet, jet
from hjbstop.polish.formulas import DURATION
from hjbstop.polish.newton import Compiled, Path
from hjbstop.polish.refinement import Optimum
from hjbstop.polish.starts import Starts
from hjbstop.solution.snapshots import Snapshots

_VOTES = 4  # starts that must agree on the cheapest path
_QUIET_ROUNDS = 3  # that find nothing cheaper, where there are several optima
_MOST_ROUNDS = 8
_MOST_REFINED = 10  # optima that are taken to the end
_SAME = 1e-6  # of the costs' scale
_LOOSEST = 1e-2  # of the costs' scale: the cost of a path is known this well, whatever is asked
_MOST_ROWS = 257  # of a trace


class Found(NamedTuple):
    """Of the cheapest path. It holds only plain data, so that it can be stored."""

    value: float  # its cost, as a value of u
    error: float
    answers: dict[str, list[float]]  # by probe: the value and its uncertainty. Empty unless the starts agree
    trace: list[list[float]]  # rows (t, x, a)
    part: int | None  # of the boundary, if it ends there
    stops: bool


Paths = Mapping[str, Found]  # by probe


def can_be_read(probe: Point) -> bool:
    """A path tells u, its gradient and the control, at its start."""
    return not any(index.by or sum(index.orders) > (index.subject == 0) for index in probe.jets)


class Search:
    """For probes at one place and time. It keeps its optima, so that a finer guide can add to them."""

    def __init__(
        self, compiled: Compiled, guide: Snapshots, probes: Mapping[str, Point], tolerance: Tolerances
    ) -> None:
        self._formulas = compiled.formulas
        self._probes = probes
        self._tolerance = tolerance
        self._place = place = next(iter(probes.values()))
        self._sign = self._formulas.problem.players.sign
        self._u = Jet((0,) * len(place.point))
        self._program = Program([probe.of or jet(self._u) for probe in probes.values()])
        self._compiled = compiled
        self._begin(guide)

    def _begin(self, guide: Snapshots) -> None:
        with np.errstate(all="ignore"):
            self._starts = Starts(self._compiled, guide, self._place.time, self._place.point)
        self._rounds = self._starts.rounds()
        self._newton = self._starts.newton
        self._optima: list[Optimum] = []

    def go_on(self, guide: Snapshots) -> Found | None:
        """None if no path has a settled cost."""
        if guide is not self._starts.guide and not self._agreeing():
            self._begin(guide)  # the feedback of a coarse mesh may have misled the scout
        self._starts.guide = guide
        quiet, cheapest = 0, math.inf
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ROUNDS):
                for start in next(self._rounds):
                    self._add(start)
                is_complete = self._refine()
                if not (group := self._agreeing()):
                    return None
                quiet = quiet + 1 if group[0].cost > cheapest - self._slack(group[0]) else 0
                cheapest = group[0].cost
                votes, cast = (sum(each.votes for each in optima) for optima in (group, self._optima))
                log.debug("%d of %d starts lead to a path that costs %.6g", votes, cast, self._sign * cheapest)
                if not is_complete or (votes >= _VOTES and quiet >= (1 if votes == cast else _QUIET_ROUNDS)):
                    break
        return self._found(group, is_agreed=is_complete and votes >= _VOTES and quiet > 0)

    def _read(self, path: Path, cost: float) -> Floats:
        size, n = len(self._place.point), len(self._formulas.states)
        slopes = np.full(size, math.nan) if path.costates is None else self._sign * path.costates[0, :size]
        first, second = path.rows[:2, n:]  # they belong to the middles of their intervals
        controls = np.clip(first - (second - first) * path.ticks[1] / path.ticks[2], *self._formulas.bounds)
        jets = {self._u: self._sign * cost}
        jets |= {
            Jet(tuple(orders)): slope for orders, slope in zip(np.eye(size, dtype=int).tolist(), slopes, strict=True)
        }
        jets |= {
            self._u._replace(subject=k): control
            for k, control in enumerate(self._actual(0.0, self._place.point[None], controls[None])[0], 1)
        }
        known = {index: np.float64(value) for index, value in jets.items()}
        return np.array([cost, *self._program({TIME: [self._place.time], SPACE: self._place.point, JET: known})], float)

    def _actual(self, elapsed: Floats | float, points: Floats, chosen: Floats) -> Floats:
        """The controls (m, C) as a user knows them."""
        problem = self._formulas.problem
        lower, upper = problem.controls.periods.T
        wrapped = np.where(upper > lower, lower + (chosen - lower) % np.where(upper > lower, upper - lower, 1), chosen)
        return problem.moving_ends.actual(self._place.time + elapsed, points, wrapped)

    def _allowed(self, values: Floats) -> Floats:
        """For the cost, and then for each probe."""
        allowed = self._tolerance.allowed(dict(zip(self._probes, values[1:], strict=True)))
        of_u = [limit for limit, probe in zip(allowed, self._probes.values(), strict=True) if probe.of is None]
        return np.append(min([_LOOSEST * self._newton.scale * (1 if of_u else _LOOSEST), *of_u]), allowed)

    def _slack(self, optimum: Optimum) -> float:
        """Costs that differ by less count as the same."""
        return float(self._allowed(optimum.best)[0] / 4)

    def _add(self, start: Path) -> None:
        new = Optimum(self._newton, start, self._read, self._allowed)
        if new.cost == math.inf:
            return
        for known in self._optima:
            gaps = abs(known.first - new.first)
            if gaps[0] <= _SAME * self._newton.scale and (gaps <= self._allowed(new.first)).all():
                known.votes += 1
                return
        self._optima.append(new)

    def _refine(self) -> bool:
        """The cheapest first, for as long as any might still be the best. False if too many might."""
        while waiting := [each for each in self._optima if not each.is_finished]:
            finished = [each for each in self._optima if each.is_settled]
            optimum = min(waiting, key=lambda each: each.cost - self._fall(each, finished))
            if group := self._agreeing():
                could_be = optimum.cost - self._fall(optimum, finished)
                # Another path of the same cost adds its votes, and may have another gradient or control.
                is_open = sum(each.votes for each in group) < _VOTES or any(each.of for each in self._probes.values())
                if could_be > group[0].cost + self._slack(group[0]) * (1 if is_open else -1):
                    break
            if len(self._optima) - len(waiting) >= _MOST_REFINED:
                return False
            optimum.refine()
        return True

    @staticmethod
    def _fall(optimum: Optimum, finished: list[Optimum]) -> float:
        """By how much its cost may still change: twice as much as those of the others did, from its level on."""
        level = len(optimum.levels) - 1
        return 2 * max(
            (abs(each.levels[min(level, len(each.levels) - 1)][0] - each.cost) for each in finished), default=0.0
        )

    def _agreeing(self) -> list[Optimum]:
        """The cheapest whose cost has settled, and those that cost the same."""
        settled = sorted((each for each in self._optima if each.is_settled), key=lambda each: each.cost)
        return [each for each in settled if each.cost <= settled[0].cost + self._slack(settled[0])]

    def _found(self, group: list[Optimum], is_agreed: bool) -> Found:
        best = group[0]
        path, formulas = best.path, self._formulas
        points = path.rows[:, : len(formulas.x)]
        unsettled = [each for each in self._optima if each.is_finished and each.errors[0] == math.inf]
        is_undercut = any(each.cost < best.cost - self._slack(best) for each in unsettled)
        errors = np.max([best.errors, *(abs(each.best - best.best) for each in group)], axis=0)
        answers = {name: [float(best.best[k]), float(errors[k])] for k, name in enumerate(self._probes, 1)}
        if not is_agreed or is_undercut or formulas.touches_a_mirror(points):
            answers = {}
        duration = path.rows[0, formulas.states.index(DURATION)] if formulas.may_end_early else self._newton.span
        rows = np.unique(np.linspace(0, len(points) - 1, _MOST_ROWS).astype(int))
        domain = formulas.problem.domain
        points = np.where(domain.periodic, domain.within_bounds(points), points)
        controls = self._actual(duration * path.ticks, points, path.rows[:, len(formulas.states) :])
        trace = np.column_stack([self._place.time + duration * path.ticks, points, controls])[rows]
        ending = formulas.endings[path.ending]
        return Found(
            self._sign * best.cost,
            float(errors[0]),
            {name: answer for name, answer in answers.items() if answer[1] < math.inf},
            trace.tolist(),
            ending.part,
            ending.is_early and ending.part is None,
        )
