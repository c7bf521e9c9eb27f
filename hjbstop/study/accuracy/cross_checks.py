"""Doubts that take more than the table: a bound from the data, and coarse levels solved in another way."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from hjbstop.answers.answered import Answered, Setting, answer
from hjbstop.answers.probes.point import reads_u
from hjbstop.answers.questions import Questions
from hjbstop.answers.readings import Calibrated, compared
from hjbstop.auto.choice import exploits_overshoots, splits_roughly
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, OutOfTimeError, RunError, UnanswerableError
from hjbstop.base.heartbeat import listening
from hjbstop.base.text import listed
from hjbstop.expr.tree import ZERO
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.bound import best_possible
from hjbstop.problem.survey.crossing import cut_off_parts, free_edge_at, sample_walls
from hjbstop.problem.survey.motion import drifting_axes, noisy_axes
from hjbstop.results.doubt import WHOLE, Doubt, course_key
from hjbstop.results.table import Row
from hjbstop.scheme.integrators.runge_kutta import ForwardEuler
from hjbstop.scheme.methods.options import Options, make_options
from hjbstop.scheme.methods.stepping import EXPLICIT, IMPLICIT
from hjbstop.solution.snapshots import Snapshots
from hjbstop.study.accuracy.convergence import has_fixed_steps
from hjbstop.study.accuracy.cut_off import cut_off_doubts, doubt_of_the_fit, measured_parts
from hjbstop.study.accuracy.outside import outside_doubts
from hjbstop.study.accuracy.tolerance import allowed
from hjbstop.study.deadline import Deadline
from hjbstop.study.resolution.narrow_optima import narrow_optimum
from hjbstop.study.task import Record, Task, course_times

_BOUND_MARGIN = 1.25  # the bound comes from samples, which may miss the extremes of the data
_LEVEL_ERROR = 0.01  # of max |u|: by so much a sound level may pass the bound
_CHANGES = 3  # a method of first order is within a few times its change over three levels of its limit
_NOTICEABLE = 1 / 3  # of the error that the table shows
_TO_THE_LIMIT = 2.5  # times the change that halving makes: an error of first order is twice that
_COARSER = 4
_ROUNDING = 1e-9


class CrossChecks:
    """Of a case's finished levels and their rows."""

    def __init__(
        self,
        levels: Sequence[tuple[Task, Record]],
        rows: Sequence[Row],
        deadline: Deadline,
        known: dict[object, Floats],
    ) -> None:
        """`known` keeps readings for the checks of later levels."""
        self._tasks = [task for task, _ in levels]
        self._coarsest = levels[0][1]
        self._rows = rows
        self._deadline = deadline.with_grace()
        self._known = known
        self._case = self._tasks[-1].case
        self._finest = levels[-1][1]
        self._calibrated = Calibrated(*self._finest.calibrated) if self._finest.calibrated else None
        self._allowed = allowed(self._case, rows[-1], self._finest, self._case.questions.wanted)

    def doubts(self) -> list[Doubt]:
        """Raises UnanswerableError if the spec leaves the answer open."""
        found = [*self._beyond_the_bound(), *self._all_zero(), *self._undamped_overshoots(), *self._narrow_optimum()]
        is_hopeless = bool(found)
        finest = self._tasks[-1]
        found += outside_doubts(finest, finest.n, self._rows, self._calibrated, self._deadline)
        found.append(self._said_if_noticeable(doubt_of_the_fit(self._case)))
        of_any_size = self._far_field, self._short_horizon
        rare = self._error_of_the_steps, self._fixed_points, self._not_monotone
        try:
            with listening(self._deadline.require_time):
                for check in () if is_hopeless else (*of_any_size, *rare):
                    found += check()
        except OutOfTimeError:
            sizes = self._unknown() if check in of_any_size else {}
            found.append(Doubt("the time ran out before the answer was cross-checked", "allow more time", sizes))
        return found

    def _said_if_noticeable(self, doubt: Doubt) -> Doubt:
        return doubt._replace(is_said=any(doubt.size(name) > self._noticeable(name) for name in self._names))

    @property
    def _names(self) -> list[str]:
        return self._case.questions.wanted or [WHOLE]

    def _beyond_the_bound(self) -> Iterator[Doubt]:
        """Where rows are not monotone, an optimiser can find a gain that is not there."""
        case = self._case
        problem = self._case.problem
        has_free_edge = any(edge.type == "free" for edge in problem.edges)
        if not (problem.notation.controls and (has_free_edge or case.options.caveat)):
            return
        sign = problem.players.sign
        values = {name: self._finest.probes[name] for name, probe in case.probes.items() if reads_u(probe)}
        values = values or {"u": self._finest.lowest if sign > 0 else self._finest.highest}
        name = min(values, key=lambda name: sign * values[name])
        worst = sign * values[name] + _LEVEL_ERROR * self._finest.size + _ROUNDING
        if worst >= 0:  # the bound is never positive
            return
        bound = best_possible(problem)
        if worst >= _BOUND_MARGIN * bound:
            return
        remedy = "use `method: stopped`, or `lattice` with `time.stepping: implicit`"
        if has_free_edge:
            wall = "constrained" if sample_walls(problem).is_quiet.all() and not problem.players.answers else "neumann"
            remedy = f"the control may gain by leaving through a free edge, so make that `{wall}`"
        text = f"{name} cannot be {values[name]:.4g}: no control does better than {sign * bound + 0:.4g}"
        yield Doubt(text, remedy, is_fatal=True)

    def _all_zero(self) -> Iterator[Doubt]:
        """Levels that no datum reaches agree whatever the truth is."""
        problem = self._case.problem
        has_source = any(regime.source_at(ZERO) is not ZERO for regime in problem.regimes)
        if (
            self._finest.size
            or self._finest.infinite_share
            or self._finest.is_unresolved
            or problem.exact
            or has_source
        ):
            return
        of_u = self._case.questions.of_u
        if (self._case.probes or self._case.questions.initial) and not of_u:
            return
        text = "u is 0 at every node, so the levels tell nothing: no datum other than 0 reaches them"
        advice = ""
        if parts := problem.edges and cut_off_parts(problem):
            advice = f"the process crosses {free_edge_at(problem, parts)}; if it ends there, give that edge a value"
        yield Doubt(text, advice, dict.fromkeys(of_u, math.inf))

    def _undamped_overshoots(self) -> Iterator[Doubt]:
        """A coarse monotone method is then too far off itself to show that the answer is wrong."""
        if self._case.options.layout == "quadratic" and self._case.probes and exploits_overshoots(self._case.problem):
            yield Doubt(
                "quadratic interpolation overshoots, and where there is no noise an optimiser can settle on that, so "
                "the values have no uncertainty",
                "use `method: auto`",
                self._unknown(),
            )

    def _narrow_optimum(self) -> Iterator[Doubt]:
        if self._case.probes and (text := narrow_optimum(self._case)):
            yield Doubt(text, sizes=self._unknown())

    def _unknown(self) -> dict[str, float]:
        return dict.fromkeys(self._case.probes or [WHOLE], math.inf)

    def _far_field(self) -> Iterator[Doubt]:
        case = self._case
        if not (case.problem.edges and len(measured_parts(case)) == len(case.problem.edges)):
            return

        def guide() -> Snapshots:
            return self._solved(case.problem, case.options, self._coarser).snapshots

        change = partial(self._gaps, task=self._coarser)
        for doubt in cut_off_doubts(case, self._calibrated, self._deadline.require_time, change, guide):
            sizes = (
                [abs(self._rows[-1][f"best({name})"]) for name in self._names] if case.probes else [self._finest.size]
            )
            doubt = self._said_if_noticeable(doubt)
            if doubt.is_said and max(sizes) < max(doubt.sizes.values()) < math.inf:
                doubt = doubt._replace(cause=f"{doubt.cause}, and that may outweigh the answer", is_fatal=True)
            yield doubt

    def _short_horizon(self) -> Iterator[Doubt]:
        """A transition that has not settled by T does not end in the stationary u."""
        case, task = self._case, self._tasks[0]
        settle = case.questions.settle
        if not (settle and settle.ends_at_rest):
            return
        sizes = self._unknown()
        with suppress(InputError, RunError):
            longer = settle.continued(*self._posed(case.problem), self._setting(case.options, task))
            gaps = _TO_THE_LIMIT * abs(compared(longer, self._calibrated) - self._own_readings(task))
            sizes = dict(zip(case.probes, gaps.tolist(), strict=True)) if case.probes else {WHOLE: float(gaps.max())}
            courses = settle.courses(longer, course_times(case))
            for name, own in self._coarsest.courses.items():
                sizes[course_key(name)] = _TO_THE_LIMIT * float(abs(courses[name] - own).max())
        yield self._said_if_noticeable(Doubt("the transition has not settled by T", "use a longer horizon", sizes))

    @property
    def _coarser(self) -> Task:
        """A level that is cheap, and has the same error of any other kind."""
        finest = np.max(self._tasks[-1].n)
        return [self._tasks[0], *(task for task in self._tasks if _COARSER * np.max(task.n) <= finest)][-1]

    def _noticeable(self, name: str) -> float:
        """An error that is worth a line, beside the tolerance or else the error that the table shows."""
        last = self._rows[-1]
        shown = last.get(f"uncertainty({name})") or last.get("change") or _LEVEL_ERROR * self._finest.size
        return max(_NOTICEABLE * self._allowed.get(name, shown), _ROUNDING)

    def _error_of_the_steps(self) -> Iterator[Doubt]:
        case = self._case
        if case.probes and has_fixed_steps(case, self._rows):
            cause = "the time steps do not shrink from level to level"
            advice = "drop `time.steps` and `time.dt`, or let the steps grow with n"
        elif case.probes and len(self._tasks) > 1 and case.options.stepping.is_by_axis and splits_roughly(case.problem):
            cause = "split steps take the choices from the layer before"
            advice = "use `time.stepping: bdf2`"
        else:
            return
        task, row = self._tasks[-2], self._rows[-2]
        gaps = np.full(len(case.probes), math.inf)
        with suppress(InputError, RunError):
            if not case.problem.is_stationary:
                gaps = _TO_THE_LIMIT * self._gaps(case.problem, task, 2 * round(case.problem.horizon / row["dt"]))
        yield self._said_if_noticeable(Doubt(cause, advice, dict(zip(case.probes, gaps.tolist(), strict=True))))

    def _gaps(self, variant: Problem, task: Task, count: int | None = None) -> Floats:
        """Between the task's own answers and those of a variant of its problem, with this `count` of steps."""
        other = compared(self._solved(variant, self._case.options, task, count), self._calibrated)
        return np.asarray(abs(other - self._own_readings(task)))

    def _own_readings(self, task: Task) -> Floats:
        case = self._case
        if case.probes and not self._calibrated:
            return np.asarray(self._probes_in([self._rows[self._tasks.index(task)]])[0])
        return compared(self._solved(case.problem, case.options, task), self._calibrated)

    def _fixed_points(self) -> Iterator[Doubt]:
        """An interval with a fixed number of points leaves an error that no level shows, unless there is an `exact`."""
        problem = self._case.problem
        intervals = problem.controls.fixed_intervals(list(problem.notation.controls))
        if not intervals or problem.exact or len(self._tasks) < 2:
            return
        factor = 3 if len(intervals) == 1 else 2
        controls = dict(problem.arguments.controls)  # type: ignore[arg-type]
        for name, (count, is_closed) in intervals.items():
            # Each point stays one, so the optimum can only gain.
            more = factor * (count - is_closed) + is_closed + (count == 1)
            controls[name] = {**controls[name], "points": more}

        with suppress(InputError, RunError):
            gaps = self._gaps(problem.changed(controls=controls), self._coarser)
            if gaps.max() > min(map(self._noticeable, self._names)):
                yield Doubt(
                    f"the fixed `points` of {listed(list(intervals))} hide an error: {factor} times as many change u "
                    f"by {gaps.max():.1e}, which no level shows. If you mean the whole interval, drop `points`, "
                    "or let it grow with n"
                )

    def _not_monotone(self) -> Iterator[Doubt]:
        """A method that is not monotone can settle on a wrong solution; a monotone one would then head elsewhere."""
        case = self._case
        if not (case.tolerance and case.options.caveat and len(self._tasks) >= 3) or has_fixed_steps(case, self._rows):
            return
        if not any(noisy_axes(case.problem) + drifting_axes(case.problem)):
            return  # it is a system of ordinary equations, which has one solution
        if case.options.has_cross_differences and not (case.problem.notation.controls or case.problem.has_choices):
            return  # with nothing to optimise there is one solution, and `stopped` could not resolve a wide box
        doubts = list(self._disagreement(slice(3)))
        if len(self._tasks) > 3 and any(doubt.is_fatal for doubt in doubts):  # coarse levels can agree by chance
            yield from self._disagreement(slice(2, 5) if len(self._tasks) > 4 else slice(1, 4))
        else:
            yield from doubts

    def _disagreement(self, levels: slice) -> Iterator[Doubt]:
        case = self._case
        tasks = self._tasks[levels]
        try:
            monotone = self._readings(self._monotone_options(), tasks)
            own = self._probes_in(self._rows[levels]) if case.probes else self._readings(case.options, tasks)
        except UnanswerableError:
            return  # so coarse a level has no such frontier
        except (InputError, RunError) as error:
            if case.problem.notation.controls or case.problem.has_choices:  # or else there is only one solution
                yield Doubt(f"the comparison with a monotone method could not be made: {error}")
            return
        explained = _CHANGES * (np.ptp(monotone, axis=0) + np.ptp(own, axis=0))
        if case.probes:
            best = np.array([self._rows[-1][f"best({name})"] for name in case.probes])
            explained += abs(own[-1] - best) + [self._allowed.get(name, math.inf) for name in case.probes]
        else:
            best = own[-1]
            explained = explained.max() + self._allowed[WHOLE]
        gaps = abs(monotone[-1] - best)
        if (gaps > explained).any():
            yield Doubt(
                f"a monotone method disagrees by {gaps.max():.1e} at n = {tasks[2].label}, which its own error does "
                "not explain",
                "do not trust these values, and use `method: stopped` or `time.stepping: implicit`",
                is_fatal=True,
            )

    def _monotone_options(self) -> Options:
        problem, own = self._case.problem, self._case.options
        if own.method.on_lattice and not own.has_cross_differences:
            stepping = EXPLICIT if own.stepping.is_explicit else IMPLICIT
            monotone = make_options(problem, "lattice", stepping=stepping.name).shaped(problem, own.shape)
            if stepping.is_explicit and own.shape and ForwardEuler.node_cost(problem):
                monotone = replace(monotone, integrator=ForwardEuler)
            return replace(monotone, step_share=own.step_share, unit=own.unit, decay=own.decay)
        return replace(make_options(problem, "stopped"), cubature=own.cubature)

    def _probes_in(self, rows: Sequence[Row]) -> Floats:
        return np.array([[row[f"u({name})"] for name in self._case.probes] for row in rows])

    def _solved(self, problem: Problem, options: Options, task: Task, count: int | None = None) -> Answered:
        return answer(*self._posed(problem), self._setting(options, task, count))

    def _posed(self, problem: Problem) -> tuple[Problem, Questions]:
        questions = self._case.questions
        return questions.at(problem, self._calibrated.values) if self._calibrated else (problem, questions)

    def _setting(self, options: Options, task: Task, count: int | None = None) -> Setting:
        """With the task's time steps, or this `count`. Another method takes the equilibrium as it was found."""
        case = self._case
        steps = count or case.steps[task.index]
        if options.stepping == IMPLICIT and not (case.problem.is_stationary or options.step_share):
            steps = steps or int(np.max(task.n))  # the default, of order n^2, would cost more than the study
        setting = Setting(options, task.n, steps, on_progress=lambda _: self._deadline.require_time())
        return replace(setting, tolerance=case.tolerance, roughness=0.0 if options is case.options else 1.0)

    def _readings(self, options: Options, tasks: Sequence[Task]) -> Floats:
        key = options.stepping.name, options.method, options.is_high_order, *(task.key for task in tasks)
        if key not in self._known or self._calibrated:
            solved = (self._solved(self._case.problem, options, task) for task in tasks)
            self._known[key] = np.array([compared(each, self._calibrated) for each in solved])
        return self._known[key]
