"""`simulate`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.api.arguments import Time, count_of, numbers_in, optional_seconds, times_in
from hjbstop.api.solution import Solution
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, OutOfTimeError, RunError
from hjbstop.base.text import quoted
from hjbstop.problem.problem import Problem
from hjbstop.simulation.cases import guided_solution, standard_error
from hjbstop.simulation.follow import repeated
from hjbstop.simulation.polished import path_from, replayed
from hjbstop.simulation.recording import record
from hjbstop.solution.snapshots import require_time
from hjbstop.spec.probes import read_start
from hjbstop.study.deadline import Deadline


@dataclass(frozen=True, repr=False)
class Simulation:
    """Paths that follow a computed control. One that has ended stays where it ended."""

    payoffs: Floats  # (paths,), discounted to t = 0
    times: Floats  # (times,)
    states: Floats  # (paths, times, N)
    regimes: Ints  # (paths, times), counting from 1
    end_times: Floats  # (paths,)

    @property
    def mean(self) -> float:
        return float(self.payoffs.mean())

    @property
    def standard_error(self) -> float:
        return standard_error(self.payoffs)

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.payoffs):,} paths; mean {self.mean:.6g} +- {self.standard_error:.2g}>"


def simulate(
    solution: Solution,
    start: ArrayLike | None = None,
    *,
    paths: int = 10_000,
    seed: int = 0,
    regime: int = 1,
    times: Sequence[Time] | None = None,
    max_seconds: float | None = None,
) -> Simulation:
    """Follow the control of a solution by Monte Carlo, from the point `start` at t = 0.

    The states are kept at `times`. By default those are 101 from 0 to T; or, if there is no T, until most paths end.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"expected what `solve` returns, not {quoted(solution)}", ("solution",))
    if solution._solved is None:
        raise InputError("a solution from a file does not know its problem; solve that again", ("solution",))
    problem = solution._solved.problem
    at = None if start is None else numbers_in(start, "start").tolist()
    origin = read_start(at, regime, problem, ("start",), ("start",))
    count = count_of(paths, "paths", least=2)
    random = np.random.default_rng(count_of(seed, "seed", least=0))
    deadline = Deadline(optional_seconds(max_seconds))
    kept = None if times is None else _checked_times(problem, times).tolist()
    try:
        if found := path_from(solution._solved, origin.point):
            payoffs, layers, states, regimes, _ = replayed(problem, found, count, kept)
        else:
            guide = guided_solution(solution._solved, deadline)
            payoffs, layers, states, regimes, _ = record(
                problem, guide, repeated(origin, count), random, kept, deadline
            )
    except OutOfTimeError:
        raise RunError(f"{count:,} paths would not end within {max_seconds:g} s; take fewer") from None
    shown = states[..., : None if problem.notation.has_coordinates else 0]
    return Simulation(payoffs.total, layers, shown, regimes, payoffs.end_time)


def _checked_times(problem: Problem, times: Sequence[Time]) -> Floats:
    kept = times_in(times, "times", problem.arguments.start)
    for t in kept:
        require_time(t, problem.horizon)
    if (np.diff(kept) <= 0).any():
        raise InputError("they must rise", ("times",))
    return kept
