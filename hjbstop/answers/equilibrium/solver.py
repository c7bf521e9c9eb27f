"""An equilibrium is a calibration with many unknowns: each path at every time, and the density at every node."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hjbstop.answers.answered import Answered, Setting, options_for
from hjbstop.answers.calibration.broyden import by_secants
from hjbstop.answers.distribution import Initial
from hjbstop.answers.equilibrium.ends import ACCURACY, equilibrium_at_rest, initial_of, terminal_of
from hjbstop.answers.equilibrium.over_time import misses_of, over_time
from hjbstop.answers.equilibrium.responses import Response, model_of_paths, response_of
from hjbstop.answers.equilibrium.slopes import Recalled
from hjbstop.answers.equilibrium.terms import Found, Memory, Terms
from hjbstop.answers.equilibrium.unknowns import DENSITY, Density, Knots, Path, table_name, with_tables
from hjbstop.answers.probes.mean import Mean
from hjbstop.answers.questions import Questions
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, UnanswerableError
from hjbstop.base.text import listed
from hjbstop.expr.program import Program
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import TIME
from hjbstop.problem.equation import ByRegime
from hjbstop.problem.problem import Problem
from hjbstop.scheme.forward.history import forward_layers
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.time.schedule import schedule
from hjbstop.solution.snapshots import Snapshots

_OF_THE_TOLERANCE = 0.03  # an extrapolation magnifies what is left
_ROUGHEST = 0.01  # of a range
_ROUNDING = 1e-10
_NUDGE = 0.02  # of a range, at one time
_DAMPING = 0.5  # of a density's change
_SAFETY = 2
_FADING = 0.9  # of a gain at each trial, since the first steps may be far from linear
_SHOWN = 5  # times, in a message


@dataclass(frozen=True)
class Equilibrium:
    """A `Questions.settle`."""

    terms: Terms
    memory: Memory

    def __call__(self, problem: Problem, questions: Questions, setting: Setting) -> Answered:
        with np.errstate(all="ignore"):
            return _Level(self, problem, questions, setting).settled()

    @property
    def has_courses(self) -> bool:
        return bool(self.terms.paths)

    def frozen(self, problem: Problem, questions: Questions, solution: Snapshots) -> tuple[Problem, Questions]:
        names = [path.name for path in self.terms.paths] + [DENSITY] * self.terms.has_density
        tables = {name: _renamed(solution, name, problem) for name in names}
        ending = {} if self.terms.end is None else {"terminal": terminal_of(solution, solution.horizon)}
        problem = with_tables(problem, tables, **ending)
        assert questions.reread
        questions = replace(questions.reread(problem), settle=None)
        return problem, questions if self.terms.start is None else replace(questions, initial=initial_of(solution, 0.0))

    def courses(self, answered: Answered, times: Floats) -> dict[str, Floats]:
        solution = answered.solution
        found = {path.name: answered.problem.tables[table_name(path.name)](times) for path in self.terms.paths}
        conditions = self.memory.terms_of(answered.problem).conditions
        probes = {**{name: each.probe for name, each in conditions.items()}, **answered.questions.probes}
        for name, probe in probes.items():
            if type(probe) is Mean:
                found[name] = np.interp(times, solution.times, over_time(probe, solution, solution.times))
        return found

    def continued(self, problem: Problem, questions: Questions, setting: Setting) -> Answered:
        """With u at T from a transition that has twice as long to settle."""
        own = replace(self, memory=self.memory.copy())
        longer = own(problem.changed(horizon=2 * problem.horizon), questions, replace(setting, times=[problem.horizon]))
        ending = problem.changed(terminal=terminal_of(longer.snapshots, problem.horizon))
        return Equilibrium(self.terms._replace(end=None), self.memory.copy())(ending, questions, setting)

    @property
    def ends_at_rest(self) -> bool:
        return self.terms.end is not None and bool(self.terms.paths or self.terms.has_density)


def _renamed(solution: Snapshots, name: str, problem: Problem) -> Table:
    """A saved table does not keep its arguments."""
    arguments = ["t"] * (not problem.is_stationary) + list(problem.notation.coordinates) * (name == DENSITY)
    return replace(solution.tables[table_name(name)], arguments=arguments, is_sought=True)


@dataclass(frozen=True)
class _Trial:
    shares: Floats
    misses: Floats  # of the conditions over time, and then of the density's shares
    answered: Answered


class _Level:
    def __init__(self, equilibrium: Equilibrium, problem: Problem, questions: Questions, setting: Setting) -> None:
        self._terms, self._memory = terms, memory = equilibrium.terms, equilibrium.memory
        resting, changes, initial = self._ends(problem, setting)
        options = options_for(problem, questions, setting)
        first, nominal = discretise(problem, options, setting.n, setting.steps)
        self._size = len(first.mesh.points) * nominal.steps
        known, baselines = memory.nearest(self._size)
        self._baselines: dict[str, float] = {}
        self._is_known = bool(known)
        self._knots = None
        self._paths: list[Path] = []
        times = [*setting.times, *questions.times(problem)]
        if not problem.is_stationary and (terms.paths or terms.has_density):
            clock = schedule(first, nominal, options, setting.n).clock
            self._knots = knots = Knots([clock.time(np.array(leg)) for leg in forward_layers(clock, first.mesh)])
            times += knots.ticks.tolist()
            for path in terms.paths:
                guess = _first_guess(path.name, resting or problem, knots)
                self._baselines[path.name] = float(guess[-1])
                if known:  # much of a level's error is that of its stationary state, which it has found already
                    guess = known[path.name](knots.times) + (guess[-1] - baselines[path.name] if resting else 0.0)
                self._paths.append(Path(path, knots, guess))
        self._density = None
        if terms.has_density:
            own_times = np.unique(self._knots.ticks) if self._knots else None
            self._density = Density(problem, first.mesh, own_times, known.get(DENSITY))
        self._unknowns: list[Path | Density] = [*self._paths, *filter(None, [self._density])]
        self._guess = np.concatenate([[], *(each.guess for each in self._unknowns)])
        self._set(self._guess)
        self._tables = {each.name: each.table for each in self._unknowns}
        self._problem = with_tables(problem, self._tables, **changes)
        assert questions.reread
        own = questions.reread(self._problem)
        self._questions = replace(
            own, probes=own.probes or questions.probes, settle=None, is_sharp=True, initial=initial or own.initial
        )
        self._conditions = memory.terms_of(self._problem).conditions
        steps = setting.steps or (None if problem.is_stationary else nominal.steps)
        self._setting = replace(setting, steps=steps, times=times, with_distribution=True)
        self._weights = np.ones(len(self._guess))
        self._last: _Trial | None = None

    def _ends(self, problem: Problem, setting: Setting) -> tuple[Problem | None, dict[str, ByRegime], Initial | None]:
        """The stationary problem that gives a first guess, the terminal data, and the distribution at t = 0."""
        terms = self._terms
        solved: dict[str, Answered] = {}
        for key, redefined in (("distribution", terms.start), ("terminal", terms.end)):
            if redefined is not None and repr(redefined) not in solved:
                needs_mass = redefined == terms.start
                solved[repr(redefined)] = equilibrium_at_rest(
                    problem, redefined, (key, "stationary"), setting, self._memory, needs_mass
                )
        changes = {} if terms.end is None else {"terminal": terminal_of(solved[repr(terms.end)].snapshots)}
        initial = None if terms.start is None else initial_of(solved[repr(terms.start)].solution)
        return next((each.problem for each in reversed(solved.values())), None), changes, initial

    def settled(self) -> Answered:
        trial = self._at(self._guess)
        if not self._unknowns or (self._setting.roughness >= 1 and self._is_known):
            return trial.answered
        self._stepped = trial.shares, self._readings(trial)
        root = by_secants(
            self._stepped_to, trial, Recalled(self._model(trial), lambda: self._weights), self._accuracy()
        )
        if root is None:
            raise self._failure()
        found, left = root
        answered = self._at(found.shares).answered
        self._memory.keep(self._size, Found(self._tables, self._baselines))
        answered.unsettled = {name: _SAFETY * left * gain for name, gain in self._memory.gains.items()}
        return answered

    def _accuracy(self) -> float:
        setting, gains = self._setting, self._memory.gains
        wanted = [ACCURACY / float(np.max(setting.n)) ** 2, min(setting.roughness, _ROUGHEST), _ROUNDING]
        if setting.tolerance and gains:
            allowed = setting.tolerance.allowed(
                dict(zip(self._questions.probes, self._stepped[1].tolist(), strict=True))
            )
            least = np.min(allowed / [gains.get(name, math.inf) for name in self._questions.probes], initial=_ROUGHEST)
            wanted.append(_OF_THE_TOLERANCE * float(least))
        return max(wanted)

    def _set(self, shares: Floats) -> None:
        ends = np.cumsum([len(each.guess) for each in self._unknowns])
        for unknown, own in zip(self._unknowns, np.split(shares, ends), strict=False):
            unknown.set(own)

    def _at(self, shares: Floats) -> _Trial:
        """The tables then hold these shares, and so only the last trial can be read."""
        if self._last and np.array_equal(shares, self._last.shares):
            return self._last
        before, self._last = self._last, None
        self._set(shares)
        answered = Answered(self._problem, self._questions, self._setting, before.answered.guess if before else None)
        misses = [np.empty(0)]
        if self._knots and self._paths:
            misses.append(misses_of(list(self._conditions.values()), answered.solution, self._knots.times).ravel())
        if self._density:
            found, weights = self._density.found_in(answered.solution)
            self._weights[-len(found) :] = weights
            misses.append(found - shares[-len(found) :])
        if not all(np.isfinite(each).all() for each in misses):
            raise InputError("a probe with a target is not finite", ("calibrate",))
        self._last = self._latest = _Trial(shares, np.concatenate(misses), answered)
        return self._last

    def _stepped_to(self, shares: Floats) -> _Trial:
        """It notes how much the probes change with such a step."""
        before, earlier = self._stepped
        after = self._at(shares)
        self._stepped = after.shares, self._readings(after)
        gains = np.nan_to_num(abs(self._stepped[1] - earlier)) / abs((after.shares - before) * self._weights).max()
        for name, gain in zip(self._questions.probes, gains.tolist(), strict=True):
            self._memory.gains[name] = max(self._memory.gains.get(name, 0.0) * _FADING, gain)
        return after

    def _readings(self, trial: _Trial) -> Floats:
        return np.array([probe.read(trial.answered.solution) for probe in self._questions.probes.values()])

    def _model(self, trial: _Trial) -> Callable[[Floats], Floats]:
        """A step for some misses."""
        knots, memory = self._knots, self._memory
        if not (knots and self._paths):
            return lambda misses: _DAMPING * misses
        count = len(knots.times) * len(self._paths)
        if not (memory.responses and all(each.holds_on(knots) for own in memory.responses for each in own)):
            memory.responses = [self._responses(trial, knots, number) for number in range(len(self._paths))]
        of_paths = model_of_paths(knots, memory.responses)
        return lambda misses: np.append(of_paths(misses[:count]), _DAMPING * misses[count:])

    def _responses(self, trial: _Trial, knots: Knots, path: int) -> list[Response]:
        """Of each condition. They take one more solve."""
        length = len(knots.times)
        middle = int(np.searchsorted(knots.times, knots.ticks[-1] / 2).clip(max=length - 1))
        place = path * length + middle
        nudge = _NUDGE * (np.arange(len(trial.shares)) == place) * (1 if trial.shares[place] < 0.5 else -1)
        change = (self._at(trial.shares + nudge).misses - trial.misses)[: length * len(self._paths)] / nudge[place]
        if not change.any():
            name = self._paths[path].name
            raise UnanswerableError(f"the targets do not determine {name}: none depends on it", ("calibrate",))
        return [response_of(knots, middle, own) for own in change.reshape(-1, length)]

    def _failure(self) -> UnanswerableError:
        trial = self._latest
        found = []
        if self._knots and self._paths:
            times = self._knots.times
            shares, every = (
                each[: len(times) * len(self._paths)].reshape(-1, len(times)) for each in (trial.shares, trial.misses)
            )
            for name, misses in zip(self._conditions, every, strict=True):
                shown = np.union1d(np.linspace(0, len(times) - 1, _SHOWN - 1).astype(int), abs(misses).argmax())
                found.append(
                    f"{name} misses its target by {listed([f'{misses[k]:.2g} at t = {times[k]:.3g}' for k in shown])}"
                )
            for path, own in zip(self._paths, shares, strict=True):
                if (is_held := abs(own - 0.5) >= 0.5).any():
                    found.append(f"{path.name} is at an end of its range at t = {times[is_held.argmax()]:.3g}")
        if self._density:
            count = len(self._density.guess)
            change = self._density.factor(abs(trial.misses[-count:] * self._weights[-count:]).max())
            found.append(f"the density still changes by a factor of {change:.3g}")
        key = ("calibrate",) if self._paths else ("coefficients",)
        return UnanswerableError(f"the equilibrium did not converge: {'; '.join(found)}", key)


def _first_guess(name: str, problem: Problem, knots: Knots) -> Floats:
    """From its definition."""
    node = problem.scope.read(name, ("define", name), TIME)
    return np.broadcast_to(Program([node])({TIME: [knots.times]})[0], knots.times.shape)
