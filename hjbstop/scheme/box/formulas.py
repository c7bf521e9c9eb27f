"""All that a node of a box computes, as trees of its neighbours and of the controls.

The generator is the lattice's, from `lattice.formulas`, with cells of the grid in place of its differences.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from hjbstop.expr.compiled.grid_translation import Cell
from hjbstop.expr.tree import CONTROL, ZERO, Node, apply, substituted, total
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.moves.move import Jump
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import sample_walls
from hjbstop.problem.survey.motion import moving_axes, noisy_axes
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.scheme.box import upwind
from hjbstop.scheme.box.axis import WAYS, Axis, U, any_of, neighbour
from hjbstop.scheme.lattice.compact import axis_rates, excess_rates, is_at_wall, nodal_arms
from hjbstop.scheme.lattice.formulas import (
    LatticeFormulas,
    along_diagonal,
    cells_to_free_edge,
    constrained_side,
    edge_fee,
    formulas_of,
    one_sided,
    upwind_differences,
    violation_of,
)
from hjbstop.scheme.rows.walls import tempting_axes

_SHARPER = 0.5  # more of the upwind rates: differences of higher order make the fastest modes faster
# The second stage of a split step may choose another control. It is stable with a third of that one's rates.
_OF_THE_FASTEST = 0.5


class Line(NamedTuple):
    """The part of the generator along one axis: the weights of u behind, at and ahead of the node."""

    behind: Node
    own: Node
    ahead: Node


class BoxFormulas(NamedTuple):
    hamiltonian: Node  # L u + J u + f
    objective: Objective  # what the outer player makes least
    source: Node  # all that lets u grow past its data
    rate: Node  # of leaving the node, by the noise, the drift and the discount
    jump_rate: Node
    lines: tuple[Line | None, ...]  # None for an axis along which nothing moves
    is_fixed: Node  # by Dirichlet data
    steepness: tuple[tuple[Node, Node, Node], ...]  # for some axes: at a node, and the variables for its largest value

    def explicit_rate(self, is_split: bool) -> Node:
        """Of all that limits the length of a step."""
        return self.jump_rate if is_split else self.jump_rate + self.rate


def worth_array(jump: Jump, number: int) -> str:
    """The name of the array that has what u is after a jump."""
    return f"worth {number}" if jump.move.switches_to is None else f"regime {jump.move.switches_to}"


@once_per_problem
def box_formulas(problem: Problem, is_graded: bool, is_high_order: bool, sharp_inflow: bool) -> BoxFormulas:
    axes = [Axis(problem, k, is_graded) for k in range(problem.domain.dimension)]
    lattice = formulas_of(problem, True)
    has_weno = is_high_order and not any(noisy_axes(problem))
    on_quiet_wall = _on_quiet_walls(problem, axes) if sharp_inflow else ZERO

    names: dict[Node, Node] = {}
    for k, axis in enumerate(axes):
        plain = neighbour(axes, {k: 1}) - U, U - neighbour(axes, {k: -1})
        if is_high_order:
            sharp = (upwind.weno if has_weno else upwind.limited)(axis, plain)
        else:
            sharp = upwind.second_order(axis, plain, on_quiet_wall) if on_quiet_wall is not ZERO else plain
        names |= zip((*one_sided(k), *upwind_differences(k), *nodal_arms(k)), (*plain, *sharp, *axis.arms), strict=True)
        names[is_at_wall(k)] = axis.is_on("free", "constrained")
        names[cells_to_free_edge(k)] = apply("where", axis.is_on("free"), 0, 1)
        names[constrained_side(k)] = total(
            way * axis.is_near_wall(way) for way, edge in axis.edges.items() if edge.type == "constrained"
        )
    for k, m in combinations(range(len(axes)), 2):
        is_correlated = any(
            ZERO not in (a.node, b.node) for a, b in zip(problem.sigma[k], problem.sigma[m], strict=True)
        )
        for way in WAYS if is_correlated else ():
            ends = neighbour(axes, {k: 1, m: way}) - U, neighbour(axes, {k: -1, m: -way}) - U
            names |= zip(along_diagonal(k, m, way), ends, strict=True)
    wanted = [lattice.moves, edge_fee(lattice, tempting_axes(problem)), violation_of(lattice, _constrained(axes))]
    moves, fee, violation = substituted(wanted, names)

    discount = problem.discount.node
    gains = [jump.rate.node * (_worth(jump, number) - U) for number, jump in enumerate(problem.jumps)]
    leaps = total(gain for gain, jump in zip(gains, problem.jumps, strict=True) if jump.move.switches_to is None)
    hamiltonian = moves - discount * U + problem.source.node + total(gains)
    rates = [axis_rates(lattice.variances[k], lattice.drift[k], axis.arms) for k, axis in enumerate(axes)]
    is_moving = moving_axes(problem)
    killing = apply("max", discount, 0) / int(is_moving.sum())
    return BoxFormulas(
        hamiltonian,
        Objective(problem.players.sign * hamiltonian + fee, violation),
        problem.source.node + leaps,
        total(forward + backward for forward, backward in rates) + apply("abs", discount),
        total(jump.rate.node for jump in problem.jumps),
        tuple(_line(axis, lattice, killing, is_high_order) if is_moving[axis.number] else None for axis in axes),
        any_of([axis.is_on("dirichlet") for axis in axes]),
        tuple(
            (upwind.steepness(axis, per_length=not has_weno), *upwind.steepest(axis))
            for axis, drift in zip(axes, lattice.drift, strict=True)
            if is_high_order and drift is not ZERO
        ),
    )


def _constrained(axes: Sequence[Axis]) -> list[int]:
    return [axis.number for axis in axes if axis.is_on("constrained") is not ZERO]


def _worth(jump: Jump, number: int) -> Node:
    known = Cell(worth_array(jump, number)).node
    return known + jump.move.add.node if jump.move.uses_controls else known


def _on_quiet_walls(problem: Problem, axes: Sequence[Axis]) -> Node:
    """The free ones that no noise crosses."""
    free = [(axis, way) for axis in axes for way, edge in axis.edges.items() if edge.type == "free"]
    if not free:
        return ZERO
    walls = sample_walls(problem)
    return any_of([axis.is_near_wall(way) for axis, way in free if walls.is_quiet[walls.part == axis.parts[way]].all()])


def _line(axis: Axis, lattice: LatticeFormulas, killing: Node, is_high_order: bool) -> Line:
    """With the upwind differences, and a ghost's weights given to the nodes that make it."""
    motion = lattice.variances[axis.number], lattice.drift[axis.number], axis.arms
    rates = dict(zip(WAYS, axis_rates(*motion), strict=True))
    if is_high_order and motion[1] is not ZERO:
        for way, excess in zip(WAYS, excess_rates(*motion), strict=True):
            rates[way] += way * _SHARPER * excess
    for way, rate in rates.items():
        if rate.uses & CONTROL:
            rates[way] = apply("max", rate, _OF_THE_FASTEST * apply("sup", rate, rate))
    own = -(rates[1] + rates[-1] + killing)
    weights = dict(rates)
    for way in WAYS:
        if ghost := axis.ghost(way):
            at_wall = axis.is_near_wall(way)
            own += apply("where", at_wall, rates[way] * ghost.own, 0)
            weights[-way] += apply("where", at_wall, rates[way] * ghost.mirror, 0)
            weights[way] = apply("where", at_wall, 0, weights[way])
    return Line(weights[-1], own, weights[1])
