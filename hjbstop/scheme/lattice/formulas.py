"""The lattice's generator as a tree of the controls, in which u enters only through a few differences.

The pairs are those of `selling.decompose`. Where the noises of the axes are not correlated, they are the axes alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hjbstop.base import limits
from hjbstop.expr.native import Native
from hjbstop.expr.tree import NODAL, SHARED, ZERO, Node, apply, constant, total, variable
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.scheme.lattice.neighbour_kernels import BASE, differences_along
from hjbstop.scheme.lattice.selling import ROOM, decompose_one

UNKNOWN = variable(NODAL, "unknown")  # the node's place among the unknowns
DIRECTORY = variable(SHARED, "directory")  # of the `Neighbours`
_RIDGE = 1e-13  # of the trace, as in `decompose`
_NEGLIGIBLE = 1e-10  # of the speed


def density(axis: int) -> Node:
    """One over the spacing."""
    return variable(SHARED, f"density {axis}")


def one_sided(axis: int) -> tuple[Node, Node]:
    """The forward and the backward difference of u."""
    return variable(NODAL, f"forward {axis}"), variable(NODAL, f"backward {axis}")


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
    relaxation: Node  # the share of variance that had to be added for there to be any pairs
    upwinding: Node  # the part of the drift that no noise carries
    noises: list[tuple[Node, list[Node]]]  # the rate and the offset of each pair that carries the noise

    def variance_beyond(self, axis: int, room: Node) -> Node:
        """Of the jumps that go farther than `room` along an axis."""
        lengths = [(rate, apply("abs", offset[axis])) for rate, offset in self.noises]
        return total(rate * (length * length * apply(">", length, room)) for rate, length in lengths)

    @property
    def is_correlated(self) -> bool:
        return self.relaxation is not ZERO


@once_per_problem
def lattice_formulas(problem: Problem) -> LatticeFormulas:
    axes = range(problem.domain.dimension)
    sigma = [[entry.node * density(k) for entry in problem.sigma[k]] for k in axes]
    drift = [problem.drift[k].node * density(k) for k in axes]
    covariance = [
        [total(a * b for a, b in zip(sigma[min(k, m)], sigma[max(k, m)], strict=True)) for m in axes] for k in axes
    ]
    variances = [covariance[k][k] for k in axes]
    if any(covariance[k][m] is not ZERO for k in axes for m in range(k)):
        return _correlated(covariance, drift)
    pairs = [Pair(constant(BASE**k), apply("max", variances[k], apply("abs", drift[k])), drift[k]) for k in axes]
    moves = total(_upwind(k, drift[k]) + _central(k, variances[k], drift[k]) for k in axes)
    upwinding = total(pairs[k].rate - variances[k] for k in axes)
    noises = [(variances[k], [constant(k == m) for m in axes]) for k in axes]
    return LatticeFormulas(variances, drift, pairs, moves, ZERO, upwinding, noises)


def _upwind(axis: int, push: Node) -> Node:
    forward, backward = one_sided(axis)
    return apply("max", push, 0) * forward + apply("min", push, 0) * backward


def _central(axis: int, variance: Node, push: Node) -> Node:
    """The noise that upwinding has not already supplied."""
    if variance is ZERO:
        return ZERO
    forward, backward = one_sided(axis)
    left = variance if push is ZERO else apply("max", variance - apply("abs", push), 0)
    return left * ((forward - backward) * 0.5)


def _correlated(covariance: list[list[Node]], drift: list[Node]) -> LatticeFormulas:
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
        code = total(e * BASE**k for k, e in enumerate(offset))
        second, first_difference = Native(differences_along, 2).of(DIRECTORY, UNKNOWN, code)
        pairs.append(Pair(code, rate, push))
        noises.append((rate, offset))
        terms.append(rate * second + push * first_difference)
        rest = [left - push * e for left, e in zip(rest, offset, strict=True)]
    speed = total(apply("abs", each) for each in drift)
    for axis, left in enumerate(rest if speed is not ZERO else ()):
        push = apply("where", apply(">", apply("abs", left), _NEGLIGIBLE * speed), left, 0)
        pairs.append(Pair(constant(BASE**axis), apply("abs", push), push))
        terms.append(_upwind(axis, push))
    variances = [covariance[k][k] for k in range(dimension)]
    upwinding = total(pair.rate for pair in pairs[central:])
    return LatticeFormulas(variances, drift, pairs, total(terms), relaxation / (trace + 1e-200), upwinding, noises)


def _solved(covariance: Sequence[Sequence[Node]], drift: Sequence[Node], ridge: Node) -> list[Node]:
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
