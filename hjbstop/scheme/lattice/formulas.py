"""The lattice's generator as a tree of the controls, in which u enters only through a few differences.

The pairs are those of `find_jumps`. Where the noises of the axes are not correlated, they are the axes alone.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, Ints
from hjbstop.expr.native import Native
from hjbstop.expr.tree import NODAL, SHARED, ZERO, Node, apply, constant, total, variable
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.edges import of_type
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.lattice.compact import (
    Arms,
    cell_variables,
    compact_pairs,
    excess_rates,
    nodal_arms,
    without_corners,
)
from hjbstop.scheme.lattice.jumps import is_compact
from hjbstop.scheme.lattice.neighbour_kernels import BASE, differences_along
from hjbstop.scheme.lattice.selling import ROOM, decompose_one
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.walls import FEE

UNKNOWN = variable(NODAL, "unknown")  # the node's place among the unknowns
DIRECTORY = variable(SHARED, "directory")  # of the `Neighbours`
SLACK = variable(SHARED, "slack")  # a rate of leaving that is taken for rounding
_NEGLIGIBLE_EXIT = 1e-9  # of the drift: a search for the controls must be able to come so near to a wall's limit
_RIDGE = 1e-13  # of the trace, as in `decompose`
_NEGLIGIBLE = 1e-10  # of the speed

Covariance = Sequence[Sequence[Node]]


def density(axis: int) -> Node:
    """One over the spacing; on a graded axis, over its mean."""
    return variable(SHARED, f"density {axis}")


def one_sided(axis: int) -> tuple[Node, Node]:
    """The forward and the backward difference of u."""
    return variable(NODAL, f"forward {axis}"), variable(NODAL, f"backward {axis}")


def upwind_differences(axis: int) -> tuple[Node, Node]:
    """Those that a drift reads where no noise carries it. High-order transport makes them differ from `one_sided`."""
    return variable(NODAL, f"upwind forward {axis}"), variable(NODAL, f"upwind backward {axis}")


def cell_values(discretisation: Discretisation, nodes: Ints) -> dict[Node, Floats]:
    """The values (m,) of those that the formulas of this lattice use, in units of the mean spacing."""
    lattice = discretisation.mesh
    assert isinstance(lattice, Lattice)
    return cell_variables(discretisation, nodes, lattice.axes.spacing) if is_compact(lattice) else {}


class Pair(NamedTuple):
    code: Node
    rate: Node
    push: Node


class LatticeFormulas(NamedTuple):
    """In units of the spacing."""

    variances: list[Node]  # along each axis
    drift: list[Node]
    pairs: list[Pair]
    moves: Node  # what they add to u in a unit of time: L u without the discount
    excess: list[Node]  # the push along each axis that no noise carries
    noises: list[tuple[Node, list[Node]]]  # the rate and the offset of each pair that carries the noise
    is_correlated: bool = False
    relaxation: Node = ZERO  # the share of variance that had to be added for there to be any pairs

    def variance_beyond(self, axis: int, room: Node) -> Node:
        """Of the jumps that go farther than `room` along an axis."""
        lengths = [(rate, apply("abs", offset[axis])) for rate, offset in self.noises]
        return total(rate * (length * length * apply(">", length, room)) for rate, length in lengths)


def lattice_formulas(problem: Problem, lattice: Lattice) -> LatticeFormulas:
    return formulas_of(problem, is_compact(lattice))


@once_per_problem
def formulas_of(problem: Problem, has_compact_pairs: bool) -> LatticeFormulas:
    axes = range(problem.domain.dimension)
    sigma = [[entry.node * density(k) for entry in problem.sigma[k]] for k in axes]
    drift = [problem.drift[k].node * density(k) for k in axes]
    covariance = [
        [total(a * b for a, b in zip(sigma[min(k, m)], sigma[max(k, m)], strict=True)) for m in axes] for k in axes
    ]
    if has_compact_pairs:
        return _compact(without_corners(covariance), drift, [nodal_arms(k) for k in axes])
    if any(covariance[k][m] is not ZERO for k, m in combinations(axes, 2)):
        return _selling(covariance, drift)
    equal_arms = Arms(constant(1), constant(1))
    pairs = [Pair(constant(BASE**k), apply("max", covariance[k][k], apply("abs", drift[k])), drift[k]) for k in axes]
    return _compact(covariance, drift, [equal_arms] * len(axes))._replace(pairs=pairs)


def constrained_side(axis: int) -> Node:
    return variable(NODAL, f"constrained side {axis}")


def cells_to_free_edge(axis: int) -> Node:
    return variable(NODAL, f"cells to a free edge {axis}")


def violation_of(formulas: LatticeFormulas, axes: Sequence[int]) -> Node:
    """The rate at which a control leaves through a constrained edge of these axes, by its drift or its noise."""
    rates = []
    for axis in axes:
        side = constrained_side(axis)
        rates += [side * formulas.drift[axis], apply("abs", side) * formulas.variances[axis]]
    return total(apply("max", rate - SLACK, 0) for rate in rates if rate is not ZERO)


def slack_of(discretisation: Discretisation) -> float:
    lattice = discretisation.mesh
    assert isinstance(lattice, Lattice)
    if not of_type(discretisation.problem.edges, "constrained").any():
        return 0.0
    return float(
        _NEGLIGIBLE_EXIT
        * scales_of(discretisation.problem, discretisation.controls).sizes()[1]
        / lattice.axes.spacing.min()
    )


def edge_fee(formulas: LatticeFormulas, axes: Sequence[int]) -> Node:
    """It makes a control as quiet across a free edge as it can be, as `walls` explains. No row has it."""
    return total(FEE * apply("abs", one_sided(k)[0]) * formulas.variance_beyond(k, cells_to_free_edge(k)) for k in axes)


def _code(offset: Sequence[Node]) -> Node:
    return total(e * BASE**k for k, e in enumerate(offset))


def _compact(covariance: Covariance, drift: list[Node], arms: Sequence[Arms]) -> LatticeFormulas:
    """`moves` is written with few kinks in the controls, so that a search may have a closed form."""
    axes = range(len(drift))
    along_axes, diagonals, excess = compact_pairs(covariance, drift, arms)
    pairs = [Pair(_code(offset), ahead + behind, ahead - behind) for offset, ahead, behind in (*along_axes, *diagonals)]
    variances = [covariance[k][k] for k in axes]
    terms = [_along_axis(k, variances[k], drift[k], arms[k]) for k in axes]
    for k, m in combinations(axes, 2):
        if (c := covariance[k][m]) is not ZERO:
            terms.append(apply("max", c, 0) * _cross(k, m, 1, arms) + apply("min", c, 0) * _cross(k, m, -1, arms))
    noises = [(variance, hop.offset) for variance, hop in zip(variances, along_axes, strict=True)]
    return LatticeFormulas(variances, drift, pairs, total(terms), excess, noises, is_correlated=bool(diagonals))


def _along_axis(axis: int, variance: Node, drift: Node, arms: Arms) -> Node:
    """Central differences for the noise and for the drift that it carries, and upwind ones for the rest."""
    ahead, behind = arms
    forward, backward = one_sided(axis)
    rising, falling = excess_rates(variance, drift, arms) if drift is not ZERO else (ZERO, ZERO)
    upwind = total(rate * each for rate, each in zip((rising, falling), upwind_differences(axis), strict=True))
    if variance is ZERO:
        return upwind
    half_curvature = (forward / ahead - backward / behind) / (ahead + behind)
    slope = (forward * behind / ahead + backward * ahead / behind) / (ahead + behind)
    return variance * half_curvature + (drift - rising * ahead - falling * behind) * slope + upwind


def along_diagonal(k: int, m: int, sign: int) -> tuple[Node, Node]:
    """What u gains on the step forward along k and this way along m, and on the opposite step."""
    second, first = Native(differences_along, 2).of(DIRECTORY, UNKNOWN, constant(BASE**k + sign * BASE**m))
    return second + first, second - first


def _cross(k: int, m: int, sign: int, arms: Sequence[Arms]) -> Node:
    """u_km, from the diagonal that rises or falls along m."""
    ahead, behind = along_diagonal(k, m, sign)
    forward, backward = one_sided(k)
    toward, away = [one_sided(m)[0], -one_sided(m)[1]][::sign]
    width_toward, width_away = arms[m][::sign]
    one_way = (ahead - forward - toward) / (arms[k].ahead * width_toward)
    other_way = (behind + backward - away) / (arms[k].behind * width_away)
    return (one_way + other_way) * (sign / 2)


def _selling(covariance: Covariance, drift: list[Node]) -> LatticeFormulas:
    dimension = len(drift)
    central = dimension * (dimension + 1) // 2
    selling = Native(decompose_one, 1 + central * (dimension + 1), ROOM)
    sizes = constant(dimension), constant(limits.STENCIL_WIDTH)
    relaxation, *results = selling.of(*sizes, *(entry for row in covariance for entry in row))
    trace = total(covariance[k][k] for k in range(dimension))
    shares = _solved(covariance, drift, relaxation + _RIDGE * trace + 1e-200)
    pairs = []
    noises = []
    terms = []
    rest = list(drift)
    for first in range(0, len(results), dimension + 1):
        rate, *offset = results[first : first + dimension + 1]
        share = total(e * y for e, y in zip(offset, shares, strict=True))
        push = ZERO if share is ZERO else rate * apply("min", apply("max", share, -1), 1)
        second, first_difference = Native(differences_along, 2).of(DIRECTORY, UNKNOWN, _code(offset))
        pairs.append(Pair(_code(offset), rate, push))
        noises.append((rate, offset))
        terms.append(rate * second + push * first_difference)
        rest = [left - push * e for left, e in zip(rest, offset, strict=True)]
    speed = total(apply("abs", each) for each in drift)
    excess = [apply("where", apply(">", apply("abs", left), _NEGLIGIBLE * speed), left, 0) for left in rest]
    for axis, push in enumerate(excess if speed is not ZERO else ()):
        forward, backward = upwind_differences(axis)
        pairs.append(Pair(constant(BASE**axis), apply("abs", push), push))
        terms.append(apply("max", push, 0) * forward + apply("min", push, 0) * backward)
    variances = [covariance[k][k] for k in range(dimension)]
    return LatticeFormulas(variances, drift, pairs, total(terms), excess, noises, True, relaxation / (trace + 1e-200))


def _solved(covariance: Covariance, drift: Sequence[Node], ridge: Node) -> list[Node]:
    """(D + ridge I)^-1 drift, by elimination."""
    matrix = [list(row) for row in covariance]
    y = list(drift)
    inverse_pivots = []
    for k in range(len(y)):
        inverse_pivots.append(1 / (apply("max", matrix[k][k], 0) + ridge))
        for i in range(k + 1, len(y)):
            ratio = matrix[i][k] * inverse_pivots[k]
            y[i] -= ratio * y[k]
            matrix[i] = [entry - ratio * above for entry, above in zip(matrix[i], matrix[k], strict=True)]
    for k in reversed(range(len(y))):
        y[k] = (y[k] - total(matrix[k][j] * y[j] for j in range(k + 1, len(y)))) * inverse_pivots[k]
    return y
