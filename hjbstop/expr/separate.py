"""Taking time out of a tree: f(t, x, a) = sum of g_k(t) phi_k(x, a).

Where that fails, a factor may have the controls in it too, as cos(t + a) does.
"""

from collections.abc import Iterable

from hjbstop.expr.tree import CONTROL, ONE, TIME, Node, apply, in_order

MOST_TERMS = 6

Terms = dict[Node, Node]  # g -> phi


def separate(root: Node) -> Terms | None:
    """The terms of `root`, or None if it is not a short sum of this form."""
    found: dict[Node, Terms | None] = {}
    for node in in_order([root], lambda node: node.uses & TIME):
        if not node.uses & TIME:
            found[node] = {ONE: node}
            continue
        parts = [terms for arg in node.args if (terms := found[arg]) is not None]
        terms = _combine(node, parts) if parts and len(parts) == len(node.args) else None
        if node.uses == TIME and (terms is None or len(terms) > 1):
            terms = {node: ONE}
        if node.uses == TIME | CONTROL and (terms is None or has_controlled_factor(terms)):
            terms = {node: ONE}
        found[node] = terms if terms is not None and len(terms) <= MOST_TERMS else None
    return found[root]


def has_controlled_factor(terms: Terms) -> bool:
    return any(factor.uses & CONTROL for factor in terms)


def _collect(pairs: Iterable[tuple[Node, Node]]) -> Terms:
    terms: Terms = {}
    for factor, shape in pairs:
        terms[factor] = terms[factor] + shape if factor in terms else shape
    return terms


def _combine(node: Node, parts: list[Terms]) -> Terms | None:
    first = parts[0].items()
    last = parts[-1].items()
    match node.op:
        case "+":
            return _collect([*first, *last])
        case "-":
            return _collect([*first, *((g, -phi) for g, phi in last)])
        case "*":
            return _collect((g * k, phi * psi) for g, phi in first for k, psi in last)
        case "/" if len(last) == 1:
            return _collect((g / k, phi / psi) for g, phi in first for k, psi in last)
        case "inf" | "sup" if len(first) == 1 and node.args[0] is node.args[1] and not has_controlled_factor(parts[0]):
            ((g, phi),) = first
            opposite = "sup" if node.op == "inf" else "inf"  # a negative factor turns the order round
            return {
                apply("max", g, 0): apply(node.op, phi, phi),
                apply("min", g, 0): apply(opposite, phi, phi),
            }
    return None
