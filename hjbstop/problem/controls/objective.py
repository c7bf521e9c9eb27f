"""What a search makes least, as trees; and its parts that can be searched one by one."""

from collections.abc import Iterator
from typing import NamedTuple

from hjbstop.expr.tree import CONTROL, ONE, ZERO, Node, total, variables_of

FORBIDDEN = 1e100  # the cost of breaking a constraint


class Objective(NamedTuple):
    cost: Node  # of the outer player
    violation: Node = ZERO  # positive for a control that is not admissible, and the greater the farther off it is

    @property
    def penalised(self) -> Node:
        return self.cost + FORBIDDEN * self.violation

    @property
    def columns(self) -> set[int]:
        """The controls that it depends on."""
        return variables_of(self.cost, CONTROL) | variables_of(self.violation, CONTROL)

    def parts(self) -> list["Objective"]:
        """They share no control, and add up to the whole but for terms without any."""
        parts: list[Objective] = []
        for term in (*map(Objective, _terms(self.cost)), *(Objective(ZERO, each) for each in _terms(self.violation))):
            linked = [part for part in parts if part.columns & term.columns]
            parts = [part for part in parts if part not in linked]
            parts.append(Objective(*map(total, zip(*linked, term, strict=True))))
        return parts


def _terms(root: Node) -> Iterator[Node]:
    """Those with a control. A factor without one is multiplied in."""
    waiting = [(ONE, root)]
    while waiting:
        factor, node = waiting.pop()
        if not node.uses & CONTROL:
            continue
        first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
        if node.op in ("+", "-"):
            waiting += [(factor if node.op == "+" else -factor, last), (factor, first)]
        elif node.op == "*" and not first.uses & CONTROL:
            waiting.append((factor * first, last))
        elif node.op in ("*", "/") and not last.uses & CONTROL:
            waiting.append((factor * last if node.op == "*" else factor / last, first))
        else:
            yield factor * node
