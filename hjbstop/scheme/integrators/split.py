"""Split steps of second order: line solves, with no matrix and no policy iteration."""

import math
from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.compiled.sweep import with_margins
from hjbstop.problem.problem import Problem
from hjbstop.scheme.box.lines import Lines
from hjbstop.scheme.box.operator import Blend, BoxOperator, fastest_rate, stage_cost
from hjbstop.scheme.box.reach import lack_on_a_gpu
from hjbstop.scheme.integrators.backward_differences import BackwardEuler
from hjbstop.scheme.integrators.integrator import Integrator, NodeCost, Stretch
from hjbstop.scheme.lattice.method import LatticeMethod, on_lattices
from hjbstop.scheme.rows.lateral import Lateral
from hjbstop.scheme.rows.method import Method, StepTooLongError
from hjbstop.scheme.rows.policy import Policy

THETA = 1 / 2 + math.sqrt(3) / 6  # stable with any correlation (in 't Hout and Mishra, Appl. Numer. Math. 74, 2013)
_MOST_JUMPS = 0.9  # in a step, since they are explicit; the limit of stability is 1
_MARGIN = 1.5  # on the steps that they ask for, of which the longest is 1.2 times the mean


class Split(Integrator):
    """Hundsdorfer and Verwer, Numerical Solution of Time-Dependent Advection-Diffusion-Reaction Equations, IV.5:

        f = dt H(u),    d = P f,    y = u + d,    new = y + P ((f + dt H(y)) / 2 - d),

    where P is the product over the axes of (1 - THETA dt A_k)^-1. H is the whole Hamiltonian, with the true optimum,
    and A_k its tridiagonal part along axis k for the best controls at u. The order is two whatever the A_k are. H takes
    its data THETA of the way through the step, and then 1 - THETA; so stiff modes follow them without a lag.

    Obstacles and impulses push u at some rate. H includes that of the step before, which is then taken back before
    they act again (Ikonen and Toivanen, Appl. Math. Lett. 17, 2004). That leaves a small error of first order.
    """

    keeps_all_rows = False
    takes_any_steps = True
    smooths = staticmethod(BackwardEuler.smooths)

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(stretch)
        space = stretch.space
        methods = on_lattices(stretch.methods)
        axes = methods[0].lattice.axes
        shape = len(methods), len(space.mesh.points)
        self._f, self._d, self._y = (with_margins(*shape) for _ in range(3))
        self._push = with_margins(*shape) if space.problem.obstacle or space.problem.impulses else None
        self._operator = BoxOperator(methods, space, is_split=True, push=self._push)
        self._lines = [
            [Lines(own, axes.shape, axis, axes.periodic[axis].item()) for axis, own in bands.items()]
            for bands in self._operator.bands
        ]
        self._lateral = Lateral(space.regimes, space.clock)
        self._is_first = True
        self._factorised_for = 0.0  # the step

    @classmethod
    def fewest_steps(cls, method: Method) -> int:
        assert isinstance(method, LatticeMethod)
        for_jumps = method.steps_for(_MARGIN * fastest_rate(method, is_split=True) / _MOST_JUMPS)
        return max(for_jumps, BackwardEuler.fewest_steps(method))

    @classmethod
    def node_cost(cls, problem: Problem) -> NodeCost:
        arrays, seconds = stage_cost(problem)
        return NodeCost(arrays + 4 + 3 * problem.domain.dimension + int(problem.domain.periodic.sum()), 3 * seconds)

    @classmethod
    def lack_on_a_gpu(cls, problem: Problem) -> str | None:
        return lack_on_a_gpu(problem)

    @classmethod
    def start(cls, stretch: Stretch, terminal: Floats) -> Floats:
        return BackwardEuler.start(stretch, terminal)

    def restart(self) -> None:
        self._is_first = True
        if self._push is not None:
            self._push[:] = 0.0

    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        clock = self._stretch.space.clock
        t, later = clock.time(layer), clock.time(layer + 1)
        dt = later - t
        f, d, y = self._f, self._d, self._y
        first_layer = layer if self._is_first else layer + 1  # what a jump is worth may change on a date
        self._is_first = False

        is_new = self._operator.bands_vary or not math.isclose(dt, self._factorised_for)
        self._factorised_for = dt if is_new else self._factorised_for

        blend = Blend(dt, old, 0.0, old, 0.0)
        self._operator(first_layer, later - THETA * dt, old, blend, new, f, implicit=THETA * dt if is_new else 0.0)
        if dt * self._operator.fastest > _MOST_JUMPS:
            raise StepTooLongError(2 * clock.steps)
        self._add_solved(f, d, old, y, is_new)
        self._operator(layer, t + THETA * dt, y, Blend(dt / 2, f, 1 / 2, d, -1.0), y, f)
        self._add_solved(f, f, y, new, is_new=False)

        if self._push is not None:
            self._intervene(layer, dt, new, policies)
        if policies:
            self._operator(layer, t, new, Blend(0.0, new, 0.0, new, 0.0), new, f, policies=policies)

    def _add_solved(self, known: Floats, found: Floats, base: Floats, total: Floats, is_new: bool) -> None:
        """found = P known, and total = base + found."""
        places = map(self._operator.places, (known, found, base, total))
        for (*first, last), source, target, *ends in zip(self._lines, *places, strict=True):
            for lines in first:
                lines.solve(source, target, is_new)
                source = target
            last.solve(source, target, is_new, *ends)

    def _intervene(self, layer: int, dt: float, new: Floats, policies: Sequence[Policy]) -> None:
        assert self._push is not None
        push, unpushed = self._push, self._d
        np.subtract(new, np.multiply(push, dt, out=unpushed), out=unpushed)
        new[:] = unpushed
        self._stretch.interventions.intervene(layer, new, policies)
        self._stretch.interventions.record(layer, policies)
        np.divide(np.subtract(new, unpushed, out=push), dt, out=push)
        self._lateral.clear(push)

    @property
    def sup_norm(self) -> float:
        return self._stretch.space.clock.horizon * self._operator.largest_source
