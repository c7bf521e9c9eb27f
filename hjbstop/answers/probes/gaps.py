"""What it would lose to stop, or to make the best impulse, at each node: zero where that is the choice."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.problem.layers.clock import SAME_TIME, Clock
from hjbstop.problem.problem import Problem
from hjbstop.scheme.moves.impulses import Impulses
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.solution.snapshots import Snapshots


def with_gaps(solution: Snapshots, problem: Problem, choices: set[str]) -> Snapshots:
    """For the `choices` stop and intervene. Nodes with Dirichlet data have no choice, and get NaN."""
    mesh = solution.mesh
    n = int(np.max(solution.n))
    regimes = [Discretisation(regime, mesh, regime.controls.values(n, mesh.h)) for regime in problem.regimes]
    changes = []
    for number, regime in enumerate(regimes):
        gaps = {choice: np.full(solution.values.shape, np.nan) for choice in choices}
        for layer, t in enumerate(solution.times.tolist()):
            u = np.array([own.values[layer] for own in solution.regimes])
            if "stop" in gaps:
                gaps["stop"][layer, regime.unknowns] = _to_obstacles(regime, t, u[number, regime.unknowns])
            if "intervene" in gaps:
                gaps["intervene"][layer, regime.unknowns] = _to_impulses(StateSpace(regimes, Clock(t, 1), n), number, u)
        changes.append({"gaps": gaps})
    return solution.in_each_regime(changes)


def _to_obstacles(regime: Discretisation, t: float, u: Floats) -> Floats:
    problem = regime.problem
    fields = list(problem.obstacle.values())
    for date in problem.dates:
        fields += date.obstacle.values() if abs(date.times - t).min() <= SAME_TIME * problem.horizon else []
    points = regime.points(regime.unknowns)
    gaps = np.full(len(u), np.inf)
    for field in fields:
        gaps = np.fmin(gaps, abs(u - field.sampled(t, points, regime.controls, np.nan).ravel()))
    return gaps


def _to_impulses(space: StateSpace, regime: int, u: Floats) -> Floats:
    own = space.regimes[regime]
    if not own.problem.impulses:  # they come only on dates
        return np.full(len(own.unknowns), np.inf)
    worth, _ = Impulses(space, regime, own.problem.impulses).best(1, u)
    return np.asarray(own.problem.players.sign * (worth - u[regime, own.unknowns]))
