"""Backward Euler and the two-step backward difference formula, on steps of any lengths."""

import math
from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.jit import kernel
from hjbstop.expr.tree import TIME
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.rows.method import Method, Policy

ACCURACY = 2.0  # times (h / L)^2 times the spread of u: a bound on what the iterations of all steps leave undone


class BackwardDifferences:
    """((1 + 2w) / (1 + w) u^n - (1 + w) u^(n+1) + w^2 / (1 + w) u^(n+2)) / dt = H(u^n).

    w is this step over the one before. Backward Euler has w = 0, and makes the first step. It makes the second too
    where u may leap in the first, since the formula would take that for a speed.
    """

    def __init__(
        self, method: Method, hamiltonian: Hamiltonian, order: int, smooth: Callable[[Floats], Floats] = np.asarray
    ) -> None:
        self._clock, self._smooth = method.clock, smooth
        self._hamiltonian, mesh = hamiltonian, method.discretisation.mesh
        accuracy = ACCURACY * (mesh.h / mesh.domain.size) ** 2 / method.clock.steps
        self._iteration = PolicyIteration(self._hamiltonian.nodes, len(mesh.points), mesh.domain.dimension, accuracy)
        problem = method.discretisation.problem
        may_leap = problem.controls.is_continuous or any(field.node.uses & TIME for field in problem.obstacle.values())
        self._euler_steps = 1 + may_leap if order == 2 else math.inf
        self._start_norm = 0.0  # smoothing may find data that no node has
        self._times: list[float] = []  # of up to three layers, the nearest first
        self._past, self._known = np.zeros((len(self._hamiltonian.nodes), 2)), np.empty(len(self._hamiltonian.nodes))

    @property
    def sup_norm(self) -> float:
        return self._start_norm + self._hamiltonian.sup_norm

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        self.begin(layer, old, new)
        self.solve(layer, new)
        if policy:
            self.record(new, policy)

    def begin(self, layer: int, old: Floats, new: Floats) -> None:
        """Take in the later layer, and put a guess into `new`."""
        nodes, t, times = self._hamiltonian.nodes, self._clock.time(layer), self._times
        times[:] = [self._clock.time(layer + 1), *times[:2]]
        dt, w = times[0] - t, (times[0] - t) / (times[1] - times[0]) if len(times) > self._euler_steps else 0.0
        self._mass, formula = (1 + 2 * w) / (1 + w) / dt, ((1 + w) / dt, -(w**2) / (1 + w) / dt)
        # The guess is the polynomial through the last layers.
        lagrange = [math.prod((t - other) / (own - other) for other in times if other != own) for own in times]
        if len(times) == 1:
            self._start_norm = float(abs(old := self._smooth(old)).max())
        _shift(
            old,
            nodes,
            self._past,
            formula,
            (*map(float, lagrange), 0.0, 0.0)[:3],
            self._known,
            new,
        )

    def solve(self, layer: int, new: Floats) -> None:
        try:
            for system in self._hamiltonian.systems(layer, new, self._iteration):
                self._system = system
                self._iteration.solve(self._system, self._mass, self._known, new)
        except RunError as error:
            raise RunError(f"at t = {self._clock.time(layer):g}, {error}; try more time steps") from None

    def record(self, new: Floats, policy: Policy) -> None:
        self._hamiltonian.record(self._system, new, policy)
        policy.stops[self._iteration.stops(self._system)] = True


@kernel
def _shift(
    old: Floats,
    nodes: Ints,
    past: Floats,
    formula: tuple[float, ...],
    lagrange: tuple[float, ...],
    known: Floats,
    guess: Floats,
) -> None:
    """`known` and the `guess` are these two blends of `old` and the layers before it; `old` then joins those."""
    for i in range(len(nodes)):
        node = np.uint64(nodes[i])
        known[i] = formula[0] * old[node] + formula[1] * past[i, 0]
        guess[node] = lagrange[0] * old[node] + lagrange[1] * past[i, 0] + lagrange[2] * past[i, 1]
        past[i, 0], past[i, 1] = old[node], past[i, 0]
