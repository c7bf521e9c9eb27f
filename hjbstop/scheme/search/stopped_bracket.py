"""The bracket of the paper's scheme on a box with linear interpolation, as a tree that can be compiled.

It follows `stopped_weights`. The controls that it finds are then valued by their rows. The two differ only for a branch
that crosses another edge before it meets Dirichlet data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import ONE, SPACE, TIME, Node, apply, substituted, total, variable
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.controls.optimiser import Optimiser
from hjbstop.problem.survey.crossing import sliding_parts
from hjbstop.scheme.lattice.formulas import UNKNOWN
from hjbstop.scheme.moves.box_values import BoxValues, fills_a_box
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.search.bracket import Bracket
from hjbstop.scheme.search.jump_bracket import OWN, JumpBracket
from hjbstop.scheme.search.row_bracket import RowBracket

_MOST_PAIRS = 8  # with more, the tree is too large to compile
_NOW = variable(TIME)


def is_stopped_on_a_box(method: Method) -> bool:
    """With edges across which `BoxValues` continues u as the rows do."""
    problem = method.discretisation.problem
    is_plain = all(edge.type != "constrained" for edge in problem.edges) and not sliding_parts(problem).any()
    fits = type(method) is Stopped and method.pairs <= _MOST_PAIRS
    return fits and is_plain and fills_a_box(method.discretisation.mesh, problem)


class _Branch(NamedTuple):
    fraction: Node
    value: Node  # discounted


class StoppedBracket(Bracket):
    """An explicit step; or for a stationary problem, dt times its generator."""

    def __init__(self, method: Method, jumps: Jumps, regime: int, is_explicit: bool) -> None:
        assert isinstance(method, Stopped)
        self._method = method
        self._regime = regime
        self._by_rows = RowBracket(method, jumps, regime)
        discretisation = method.discretisation
        self._problem = problem = discretisation.problem
        self._nodes = discretisation.unknowns
        self._box = BoxValues(discretisation.mesh, problem, longest_slope=np.inf)
        self._jumps = JumpBracket(jumps, discretisation.controls.shape[1])
        self._fee = self._by_rows.fee
        self.nodal = [UNKNOWN, OWN, *self._jumps.nodal, *self._fee.nodal]
        self.shared = [*self._box.shared, *self._fee.shared]
        self.reports = [problem.row_source.node]
        stepped, tau = self._step()
        if is_explicit:
            value = (stepped + tau * self._jumps.inflow) / (1 + tau * self._jumps.rate)
        else:
            value = method.nominal.dt * ((stepped - OWN) / tau + self._jumps.value)
        self.duration = method.nominal.dt
        self.objective = Objective(problem.players.sign * value + self._fee.value)

    def attach(self, optimiser: Optimiser) -> None:
        super().attach(optimiser)
        (unknowns, self._own), self._worths, rooms = np.split(optimiser.nodal, [2, 2 + len(self._jumps.nodal)])
        self._of_the_box, self._slopes = np.split(optimiser.shared, [len(self._box.shared)])
        unknowns[:] = np.arange(len(self._nodes))
        rooms[:] = self._fee.rooms

    def read(self, layer: int, u: Floats) -> None:
        self._u = u[self._regime]
        self._own[:] = self._u[self._nodes]
        self._slopes[:] = self._fee.slopes(self._u)
        self._box.read(self._u, self._of_the_box)
        self._jumps.read(layer, u, self._worths)

    def step(self, layer: int, u: Floats) -> Floats:
        self._by_rows.take_layer(layer, u)
        optimiser = self._optimiser
        return self._by_rows.step_by_rows(np.arange(len(self._nodes)), optimiser.controls.T, optimiser.reports[0])

    def _step(self) -> tuple[Node, Node]:
        """S[u], and the effective time tau."""
        dt = self._method.nominal.dt
        drift = [dt * entry.node for entry in self._problem.drift]
        weights = []
        values = []
        for noise, mass in zip(self._method.noise_formulas(), self._method.cubature.masses.tolist(), strict=True):
            pair = self._branch(noise, drift), self._branch([-z for z in noise], drift)
            weights += [mass / (branch.fraction * (pair[0].fraction + pair[1].fraction)) for branch in pair]
            values += [branch.value for branch in pair]
        read = total(weight * value for weight, value in zip(weights, values, strict=True))
        return (read + dt * self._problem.row_source.node) / total(weights), dt / total(weights)

    def _branch(self, noise: Sequence[Node], drift: Sequence[Node]) -> _Branch:
        """The path x + s noise + s^2 drift, up to s = 1 or its first contact with Dirichlet data."""
        domain = self._problem.domain
        dt = self._method.nominal.dt
        x = [variable(SPACE, axis) for axis in range(domain.dimension)]
        contacts = []
        fraction = ONE
        for axis, edges in self._box.edges.items():
            for edge, outward, wall in zip(edges, (-1, 1), (domain.lower[axis], domain.upper[axis]), strict=True):
                if edge.value and edge.type == "dirichlet":
                    gap = outward * (float(wall) - x[axis])
                    contacts.append((edge.value.node, _first_root(outward * noise[axis], outward * drift[axis], gap)))
                    fraction = apply("min", fraction, contacts[-1][1])
        end = [x[k] + fraction * (noise[k] + fraction * drift[k]) for k in range(len(x))]
        duration = fraction * fraction * dt
        value = self._box.at(end, reads_data=False)
        within = {x[k]: apply("min", apply("max", end[k], domain.lower[k]), domain.upper[k]) for k in self._box.edges}
        there = dict(zip(x, end, strict=True)) | within | {_NOW: _NOW + duration}
        for data, root in contacts:
            value = apply("where", apply("==", root, fraction), substituted([data], there)[0], value)
        discount = self._problem.discount.node
        growth = apply("exp", apply("max", -discount, 0) * duration) if self._method.growth else 1
        decay = growth / (1 + apply("max", discount, 0) * duration)
        return _Branch(fraction, decay * value)


def _first_root(noise: Node, drift: Node, gap: Node) -> Node:
    """The least positive s with s noise + s^2 drift = gap; or 2, if there is none."""
    denominator = noise + apply("sqrt", noise * noise + 4 * drift * gap)
    return apply("where", apply(">", denominator, 0), 2 * gap / denominator, 2)
