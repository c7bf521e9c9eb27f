"""Doubts that take more than the table: a bound from the data, and coarse levels solved in another way."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.base.text import listed
from hjbstop.problem.survey.bound import best_possible
from hjbstop.results.table import Row
from hjbstop.scheme.methods.options import Options, make_options
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import solve_level
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.tolerance import Deadline, OutOfTimeError
from hjbstop.study.task import Doubt, Record, Task


class CrossChecks:
    """Of a case's finished levels and their rows."""

    def __init__(self, levels: Sequence[tuple[Task, Record]], rows: Sequence[Row], deadline: Deadline) -> None:
        self._tasks, self._rows, self._deadline = [task for task, _ in levels], rows, deadline
        self._case, self._size = self._tasks[-1].case, levels[-1][1].size

    def doubts(self) -> list[Doubt]:
        found = list(self._beyond_the_bound())
        try:
            found += self._fixed_points()
            found += self._not_monotone()
        except OutOfTimeError:
            found.append(Doubt("the time ran out before the answer was cross-checked"))
        return found

    def _beyond_the_bound(self) -> Iterator[Doubt]:
        """Where rows are not monotone, an optimiser can find a gain that is not there."""
        case, problem = self._case, self._case.problem
        has_free_edge, sign = any(edge.type == "free" for edge in problem.edges), problem.players.sign
        values = {name: self._rows[-1][f"u({name})"] for name, probe in case.probes.items() if probe.of is None}
        if not (values and problem.notation.controls and (has_free_edge or case.options.caveat)):
            return
        name, bound = min(values, key=lambda name: sign * values[name]), best_possible(problem)
        if sign * values[name] < 1.25 * bound - 0.01 * self._size:
            remedy = "The control may gain by leaving through a free edge; make that `constrained` or `neumann`"
            remedy = remedy if has_free_edge else "Use `method: stopped`, or `lattice` with `time.stepping: implicit`"
            yield Doubt(
                f"{name} cannot be {values[name]:.4g}: no control does better than {sign * bound + 0:.4g}. {remedy}",
                True,
            )

    def _fixed_points(self) -> Iterator[Doubt]:
        """An interval with a fixed number of points leaves an error that no level shows, unless there is an `exact`."""
        case, index, last = self._case, self._tasks[-3:][0].index, self._rows[-1]
        names = case.problem.controls.fixed_intervals(list(case.problem.notation.controls))
        if not names or case.problem.exact or len(self._tasks) < 2:
            return
        factor = 3 if len(names) == 1 else 2
        # Each point stays one, so the optimum can only gain.
        more = [
            (f"controls.{name}.points", factor * (count - closed) + closed + (count == 1))
            for name, (count, closed) in names.items()
        ]
        with suppress(InputError, RunError):
            own = self._probes_in(self._rows[-3:])[0] if case.probes else self._read(case, case.options, index)
            gap = abs(self._read(case.with_settings(more), case.options, index) - own).max()
            shown = [last.get(f"uncertainty({name})") or last["change"] for name in case.probes] or [last["change"]]
            if gap > max(min(shown) / 3, 1e-9):
                yield Doubt(
                    f"the fixed `points` of {listed(list(names))} hide an error: {factor} times as many change u by "
                    f"{gap:.1e}, which no level shows. If you mean the whole interval, drop `points`, "
                    "or let it grow with n"
                )

    def _not_monotone(self) -> Iterator[Doubt]:
        """A method that is not monotone can settle on a wrong solution; a monotone one would then head elsewhere."""
        case, tasks = self._case, self._tasks[:3]
        if not (case.tolerance and case.options.caveat and len(tasks) == 3):
            return
        twin = replace(make_options(case.problem, "stopped"), cubature=case.options.cubature)
        if case.options.method.on_lattice:
            twin = replace(
                make_options(case.problem, "lattice", stepping="implicit"), cell_shares=case.options.cell_shares
            )
        try:
            monotone = self._readings(twin, tasks)
            own = self._probes_in(self._rows[:3]) if case.probes else self._readings(case.options, tasks)
        except (InputError, RunError) as error:
            yield Doubt(f"the comparison with a monotone method failed: {error}")
            return
        best = np.array([self._rows[-1][f"best({name})"] for name in case.probes]) if case.probes else own[-1]
        allowed = sum(3 * abs(np.diff(values, axis=0)).max(axis=0) for values in (monotone, own))
        allowed = allowed + abs(own[-1] - best) if case.probes else np.max(allowed)
        gaps = abs(monotone[-1] - best)
        if (gaps > allowed + case.tolerance).any():
            yield Doubt(
                f"a monotone method disagrees by {gaps.max():.1e} at n = {tasks[2].label}, which its own error does "
                "not explain; do not trust these values, and use `method: stopped` or `time.stepping: implicit`",
                is_fatal=True,
            )

    def _probes_in(self, rows: Sequence[Row]) -> Floats:
        return np.array([[row[f"u({name})"] for name in self._case.probes] for row in rows])

    def _solved(self, case: Case, options: Options, index: int) -> Snapshots:
        n, steps = case.levels[index], case.steps[index]
        if options.stepping == "implicit" and not case.problem.is_stationary:
            steps = steps or int(np.max(n))  # the default, of order n^2, would cost more than the study
        return solve_level(
            case.problem, options, n, steps, error_times=None, on_progress=lambda _: self._deadline.require_grace()
        ).snapshots

    def _read(self, case: Case, options: Options, index: int) -> Floats:
        """The probes, or without any the layer at t = 0."""
        snapshots = self._solved(case, options, index)
        if case.probes:
            return np.array([probe.read(snapshots) for probe in case.probes.values()])
        return np.concatenate([regime.values[0] for regime in snapshots.regimes])

    def _readings(self, options: Options, tasks: Sequence[Task]) -> Floats:
        """For each of these levels the probes; or without any, u at some points."""
        if self._case.probes:
            return np.array([self._read(self._case, options, task.index) for task in tasks])
        points = self._case.problem.domain.sample(200, np.random.default_rng(0))
        levels = (self._solved(self._case, options, task.index) for task in tasks)
        return np.array([np.concatenate([each.value(points, 0.0) for each in level.regimes]) for level in levels])
