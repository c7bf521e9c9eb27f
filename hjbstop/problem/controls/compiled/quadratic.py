"""Where a cost that is piecewise quadratic in a control can be least: at the vertex of a piece, or between two.

Upwinding makes the bracket of a regulator, of a portfolio or of a bang-bang problem such a cost. Its pieces come from
max, min and abs, so it is continuous.
"""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from hjbstop.expr.tree import ONE, ZERO, Node, apply, dependents, in_order

_MOST_PIECES = 16  # two upwinded axes; a search is faster than more

Polynomial = tuple[Node, ...]  # its coefficients, from the constant one up


class _Piece(NamedTuple):
    signs: dict[Node, bool]  # it holds where these trees are positive, or are not
    polynomial: Polynomial


class _NotQuadraticError(Exception):
    pass


def candidates(costs: Sequence[Node], control: Node) -> list[Node] | None:
    """Those of each of the `costs`, without the ends of the range; None unless all are piecewise quadratic.

    One that does not exist at some node is NaN or infinite there.
    """
    varying = dependents(costs, control)
    pieces = {control: [_Piece({}, (ZERO, ONE))]}
    joints: list[Node] = []
    try:
        for node in in_order(costs, varying.__contains__):
            if node not in varying:
                pieces[node] = [_Piece({}, (node,))]
            elif node is not control:
                pieces[node] = list(_pieces_of(node, [pieces[arg] for arg in node.args], joints))
            if len(pieces[node]) > _MOST_PIECES or any(len(piece.polynomial) > 3 for piece in pieces[node]):
                return None
    except _NotQuadraticError:
        return None
    parabolas = [piece.polynomial for cost in costs for piece in pieces[cost] if len(piece.polynomial) == 3]
    return list(dict.fromkeys([*(linear / square * -0.5 for _, linear, square in parabolas), *joints]))


def _pieces_of(node: Node, parts: list[list[_Piece]], joints: list[Node]) -> Iterator[_Piece]:
    """From those of its arguments. `joints` gets the places where pieces meet."""
    if node.op == "abs":
        parts = [parts[0], [_Piece(signs, _scaled(polynomial, -ONE)) for signs, polynomial in parts[0]]]
    for first in parts[-2 if len(parts) > 1 else 0]:
        for second in parts[-1]:
            if any(second.signs.get(test, sign) != sign for test, sign in first.signs.items()):
                continue
            signs = first.signs | second.signs
            p = first.polynomial
            q = second.polynomial
            if node.op not in ("max", "min", "abs"):
                yield _Piece(signs, _combined(node, p, q, parts))
                continue
            test = node.args[0] if node.op == "abs" else node.args[0] - node.args[1]
            joints += _roots(p if node.op == "abs" else _sum("-", p, q))
            for sign in [signs[test]] if test in signs else [True, False]:
                yield _Piece(signs | {test: sign}, p if sign == (node.op != "min") else q)


def _combined(node: Node, p: Polynomial, q: Polynomial, parts: list[list[_Piece]]) -> Polynomial:
    match node.op:
        case "+" | "-":
            return _sum(node.op, p, q)
        case "*":
            return _product(p, q)
        case "/" if len(parts[1]) == len(q) == 1:
            return tuple(coefficient / q[0] for coefficient in p)
        case "^" if node.args[1].op == "constant" and node.args[1].value == 2:
            return _product(p, p)
        case "where" if parts[0] == [_Piece({}, (node.args[0],))]:
            return tuple(apply("where", node.args[0], a, b) for a, b in zip_longest(p, q, fillvalue=ZERO))
    raise _NotQuadraticError


def _sum(op: str, p: Polynomial, q: Polynomial) -> Polynomial:
    return _trimmed([apply(op, a, b) for a, b in zip_longest(p, q, fillvalue=ZERO)])


def _scaled(p: Polynomial, factor: Node) -> Polynomial:
    return tuple(factor * coefficient for coefficient in p)


def _product(p: Polynomial, q: Polynomial) -> Polynomial:
    product = [ZERO] * (len(p) + len(q) - 1)
    for i, a in enumerate(p):
        for j, b in enumerate(q):
            product[i + j] += a * b
    return _trimmed(product)


def _trimmed(coefficients: list[Node]) -> Polynomial:
    while len(coefficients) > 1 and coefficients[-1] is ZERO:
        coefficients.pop()
    return tuple(coefficients)


def _roots(p: Polynomial) -> list[Node]:
    """In the form that does not cancel, and that still finds the root where the leading coefficient vanishes."""
    if len(p) < 3:
        return [-p[0] / p[1]] if len(p) == 2 else []
    c, b, a = p
    root = apply("sqrt", b * b - 4 * a * c)
    q = apply("where", apply("<", b, 0), b - root, b + root) * -0.5
    return [q / a, c / q]
