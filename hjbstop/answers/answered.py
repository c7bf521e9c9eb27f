"""One level of one problem, with all that its questions need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hjbstop.answers.distribution import distributions
from hjbstop.answers.extent import extents
from hjbstop.answers.probes.atoms import with_nodes_at_atoms
from hjbstop.answers.probes.gaps import with_gaps
from hjbstop.answers.probes.point import reads_u
from hjbstop.answers.questions import Questions
from hjbstop.answers.sensitivities import Sensitivities
from hjbstop.answers.tolerances import Tolerances
from hjbstop.base import blas
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import interruptible
from hjbstop.base.forks import cached_property
from hjbstop.base.heartbeat import listening
from hjbstop.expr.tree import ZERO
from hjbstop.geometry.meshes.level import Level
from hjbstop.gpu.device import CPU, Device
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.problem.survey.crossing import is_undiscounted
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.time.step_law import StepLaw
from hjbstop.solution.norms import Norms
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import Outcome, completed, solve_level


@dataclass(frozen=True)
class Setting:
    """How a level is solved, and what is kept of it besides that which the questions need."""

    options: Options
    n: Level
    steps: int | StepLaw | None = None
    times: Sequence[float] = (0.0,)
    error_times: str | None = None
    norms: Norms | None = None
    on_progress: Callable[[float], None] = lambda share: None
    with_notes: bool = False
    is_saved: bool = False  # then it is complete, and has the distribution whether or not a probe asks
    with_time_derivative: bool = False
    with_distribution: bool = False  # whether or not a probe asks
    begins_a_march: bool = False  # its stationary distribution must stand still under the steps of a transition
    tolerance: Tolerances | None = None  # an equilibrium is sought to well within it
    roughness: float = 0.0  # or only to this share of each range. With 1, the last that was found serves as it is
    device: Device = CPU


def answer(problem: Problem, questions: Questions, setting: Setting, guess: Floats | None = None) -> "Answered":
    """In equilibrium, if that is asked for."""
    if questions.settle:
        answered: Answered = questions.settle(problem, questions, setting)
        return answered
    return Answered(problem, questions, setting, guess)


def options_for(problem: Problem, questions: Questions, setting: Setting) -> Options:
    instants = tuple(t for t in questions.times(problem) if 0 < t < problem.horizon)
    options = replace(setting.options, instants=instants, sharpness=questions.sharpness)
    return with_nodes_at_atoms(options, problem, questions.means, setting.n) if questions.initial else options


class Answered:
    """u is solved for at once, and the rest when `solution` is first read."""

    def __init__(self, problem: Problem, questions: Questions, setting: Setting, guess: Floats | None = None) -> None:
        self.problem = problem
        self.questions = questions
        own_times = questions.times(problem)
        options = options_for(problem, questions, setting)
        self.unsettled: dict[str, float] = {}  # by probe: the error that the search for an equilibrium has left
        times = sorted({*own_times, *(min(t, problem.horizon) for t in setting.times)})
        self._setting = replace(setting, options=options, times=times)
        self.options = options
        self.outcome = self._solve(
            _with_a_solution(problem, questions),
            setting.steps,
            error_times=setting.error_times,
            norms=setting.norms,
            with_notes=setting.with_notes,
            with_history=questions.has_means
            or bool(questions.initial and (setting.is_saved or setting.with_distribution)),
            guess=guess,
        )
        self.snapshots = self.outcome.snapshots

    def _solve(self, problem: Problem, steps: int | StepLaw | None, **more: Any) -> Outcome:
        setting = self._setting
        outcome = solve_level(
            problem,
            setting.options,
            setting.n,
            steps,
            times=[min(t, problem.horizon) for t in setting.times],
            on_progress=setting.on_progress,
            with_time_derivative=setting.with_time_derivative or any("t" in index.by for index in self.questions.jets),
            device=setting.device,
            **more,
        )
        if problem.is_average:
            outcome = replace(outcome, snapshots=_relative(outcome.snapshots, self.questions.starts(problem)))
        return outcome

    @property
    def guess(self) -> Floats | None:
        """For a problem that is nearly the same."""
        return np.array([own.values[0] for own in self.snapshots.regimes]) if self.problem.is_stationary else None

    @cached_property
    def solution(self) -> Snapshots:
        solution = self.snapshots
        is_read_in_full = self._setting.is_saved or self._setting.with_distribution
        if is_read_in_full or self.questions.jets or not all(map(reads_u, self.questions.probes.values())):
            corners = extents(self.problem.domain, self.questions.starts(self.problem), self._setting.options.shape)
            solution = completed(solution, self.problem).in_each_regime(corners for _ in solution.regimes)
        with np.errstate(all="ignore"), interruptible(), blas.single_threaded(), listening(self._beat):
            solution = self._with_distribution(self._with_sensitivities(solution))
            choices = {each.choice for each in self.questions.frontiers.values() if isinstance(each.choice, str)}
            return with_gaps(solution, self.problem, choices) if choices else solution

    def _beat(self) -> None:
        self._setting.on_progress(1.0)

    def _with_distribution(self, solution: Snapshots) -> Snapshots:
        history, initial = self.outcome.history, self.questions.initial
        if not (history and initial):
            return solution
        times = self.questions.times_of_means() if self.problem.is_stationary else self._setting.times
        setting = self._setting
        found = distributions(initial, history, setting.options, int(np.max(setting.n)), times, setting.begins_a_march)
        return solution.in_each_regime({"distribution": own} for own in found)

    def _with_sensitivities(self, solution: Snapshots) -> Snapshots:
        subjects: dict[tuple[str, ...], int] = {}
        for index in sorted(self.questions.jets):
            if index.constants:
                count = 1 + len(solution.notation.controls) * bool(index.subject)
                subjects[index.by] = max(subjects.get(index.by, 0), count)
        if not subjects:
            return solution
        options = self._setting.options
        h = 1 / np.max(self._setting.n) if self.problem.domain.kind != "mesh" else solution.mesh.relative_h
        # The error of interpolating jumps about with the ends of the branches, and is of first order.
        h = h if options.method.on_lattice else np.sqrt(h) / 4
        is_smooth_scheme = options.method.on_lattice and not options.is_high_order
        derivative = Sensitivities(
            self.problem, solution, self.questions.domain_of, self._solve_again, float(h), is_smooth_scheme
        )
        found = {by: derivative(by, count) for by, count in subjects.items()}
        return solution.in_each_regime(
            {"derivatives": {**own.derivatives, **{by: values[k] for by, values in found.items()}}}
            for k, own in enumerate(solution.regimes)
        )

    def _solve_again(self, problem: Problem) -> Snapshots:
        """With the same steps, which the default law might not give a varied problem."""
        steps = self._setting.steps or (None if problem.is_stationary else self.outcome.nominal.steps)
        outcome = self._solve(problem, steps, error_times=None, with_notes=False, guess=self.guess)
        return completed(outcome.snapshots, problem)


def _relative(snapshots: Snapshots, starts: Sequence[Start]) -> Snapshots:
    """u less its value at the first start, or else in the middle."""
    mesh = snapshots.mesh
    point, regime = starts[0] if starts else Start(mesh.points[mesh.interior[len(mesh.interior) // 2]])
    origin = snapshots.regimes[regime].value(mesh.domain.within_bounds(point[None]), 0.0)
    return snapshots.in_each_regime({"values": own.values - origin} for own in snapshots.regimes)


def _with_a_solution(problem: Problem, questions: Questions) -> Problem:
    """A spec that only asks for a distribution may pay and discount nothing. Then u is 0, but not unique."""
    is_idle = all(regime.source.node is ZERO and is_undiscounted(regime) for regime in problem.regimes)
    is_idle &= not (problem.notation.controls or problem.has_choices or problem.obstacle)
    is_idle &= all(field.node is ZERO for field in problem.boundary[: len(problem.edges)])
    is_idle &= all(jump.move.add.node is ZERO for regime in problem.regimes for jump in regime.jumps)
    return problem.with_discount(1.0) if questions.initial and is_idle and not problem.is_average else problem
