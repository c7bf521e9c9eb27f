"""The differences that a drift reads where no noise carries it. Each function gives the forward and the backward one.

They are slopes times the widths of their cells, as the `plain` differences of neighbours are.
"""

from hjbstop.expr.tree import SHARED, Node, apply, variable
from hjbstop.scheme.box.axis import WAYS, Axis

Differences = tuple[Node, Node]

FILTER = variable(SHARED, "filter")  # no slope departs from the plain one by more than this share of the steepest
_FLAT = 1e-24  # squared second differences below this, in units of the steepest first one, are rounding


def steepest(axis: Axis) -> tuple[Node, Node]:
    """The largest `steepness` of any node, and one over that."""
    return variable(SHARED, f"steepest {axis.number}"), variable(SHARED, f"flatness {axis.number}")


def steepness(axis: Axis, per_length: bool) -> Node:
    difference = apply("where", axis.is_near_wall(1), 0, apply("abs", _difference(axis, 1)))
    return difference / axis.arms.ahead if per_length else difference


def weno(axis: Axis, plain: Differences) -> Differences:
    """Of fifth order: Jiang and Peng (SIAM J. Sci. Comput. 21, 2000), with the weights of Borges, Carmona, Costa and
    Don (J. Comput. Phys. 227, 2008).

    Beyond a wall u goes on as a parabola, or as a straight line if the nearest two second differences disagree.
    """
    size, scale = steepest(axis)
    bend = {k: (_difference(axis, k + 1) - _difference(axis, k)) * scale for k in range(-2, 3)}
    for way in WAYS:
        bend[0] = apply("where", axis.is_near_wall(way), _minmod(bend[-way], bend[-2 * way]), bend[0])
    for k in (1, -1, 2, -2):
        way = 1 if k > 0 else -1
        bend[k] = apply("where", axis.is_near_wall(way, abs(k)), _minmod(bend[k - way], bend[k - 2 * way]), bend[k])

    def toward(way: int) -> Node:
        far, near, own, behind = (bend[k * way] for k in (2, 1, 0, -1))
        to_central = (behind - near) * (1 / 12) - own * 0.5
        change = _clipped(to_central + _departure(far, near, own, behind), FILTER) * size
        inside = _difference(axis, way > 0) + change if way > 0 else _difference(axis, 0) - change
        return inside * (axis.width(way > 0) / axis.metric)

    return _with_walls(axis, plain, (toward(1), toward(-1)))


def _departure(a: Node, b: Node, c: Node, d: Node) -> Node:
    """From the central difference of fourth order, for four second differences that start farthest upwind."""
    rough0 = _roughness(a, b) + 3 * (a - 3 * b) ** 2
    rough1 = _roughness(b, c) + 3 * (b + c) ** 2
    rough2 = _roughness(c, d) + 3 * (3 * c - d) ** 2
    contrast = apply("abs", rough0 - rough2)
    # Each weight is its ideal value times 1 + contrast / rough. They share a denominator, to save divisions.
    weight0 = (rough0 + contrast) * rough1 * rough2
    weight1 = 6 * (rough1 + contrast) * rough0 * rough2
    weight2 = 3 * (rough2 + contrast) * rough0 * rough1
    total = weight0 + weight1 + weight2
    return (2 * weight0 * _third(a, b, c) + (weight2 - 0.5 * total) * _third(b, c, d)) / (6 * total)


def _roughness(a: Node, b: Node) -> Node:
    return 13 * (a - b) ** 2 + _FLAT


def _third(a: Node, b: Node, c: Node) -> Node:
    return (a + c) - 2 * b


def limited(axis: Axis, plain: Differences) -> Differences:
    """Of third order, as `transport.limited` explains. They suit a noise, since they read only two sites each way."""
    bend = {k: _half_curvature(axis, k) for k in (-1, 0, 1)}
    most = FILTER * steepest(axis)[0]

    def change(way: int) -> Node:
        a = apply("where", axis.is_near_wall(-way), bend[way], bend[0])
        b = apply("where", axis.is_near_wall(way, 1), bend[-way], bend[way])
        size = 2 * b * b + a * a
        arm = axis.width(way > 0)
        slope = apply("where", apply(">", size, 0), arm * a * (b * (2 * b + a) / size), 0)
        return arm * _clipped(slope, most)

    return _with_walls(axis, plain, (plain[0] - change(1), plain[1] + change(-1)))


def second_order(axis: Axis, plain: Differences, is_wanted: Node) -> Differences:
    """One-sided and not limited, as `lattice.inflow` explains."""

    def change(way: int) -> Node:
        has_room = apply("not", axis.is_near_wall(way, 1))
        return apply(
            "where", apply("and", is_wanted, has_room), axis.width(way > 0) ** 2 * _half_curvature(axis, way), 0
        )

    return plain[0] - change(1), plain[1] + change(-1)


def _with_walls(axis: Axis, plain: Differences, inside: Differences) -> Differences:
    """Across a wall the edge gives the slope. Where it reflects, that is the central difference with its ghost."""

    def across(way: int) -> Node:
        edge = axis.edges.get(way)
        own = (plain[0] + plain[1]) * 0.5 if edge and edge.reflects else plain[way < 0]
        return apply("where", axis.is_near_wall(way), own, inside[way < 0]) if axis.ghost(way) else inside[way < 0]

    return across(1), across(-1)


def _difference(axis: Axis, step: int) -> Node:
    """Over the cell that ends this many sites ahead."""
    return axis.u(step) - axis.u(step - 1)


def _half_curvature(axis: Axis, step: int) -> Node:
    ahead, behind = axis.width(step + 1), axis.width(step)
    return (_difference(axis, step + 1) / ahead - _difference(axis, step) / behind) / (ahead + behind)


# These are one instruction each, since they need not pass NaN on as min and max do.
def _lesser(a: Node, b: Node | float) -> Node:
    return apply("where", apply("<", a, b), a, b)


def _greater(a: Node, b: Node | float) -> Node:
    return apply("where", apply(">", a, b), a, b)


def _clipped(value: Node, most: Node) -> Node:
    return _greater(_lesser(value, most), -most)


def _minmod(a: Node, b: Node) -> Node:
    """The median of a, b and 0."""
    return _greater(_lesser(a, b), _lesser(_greater(a, b), 0))
