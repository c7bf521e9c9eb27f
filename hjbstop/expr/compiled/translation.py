"""From trees to the text of an LLVM module, whose function `main` evaluates them at a range of nodes.

    main(first, last, table, length, shared)

The `table` has a row of this `length` for each input, and then one for each root. `shared` is as in `module.py`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hjbstop.expr.compiled.instructions import DECLARATIONS, Instructions
from hjbstop.expr.compiled.module import Module
from hjbstop.expr.native import HasNative, Least, Native
from hjbstop.expr.tree import Node, in_order

_MOST_OPERATIONS = 5000  # compiling takes some 20 microseconds for each, and more than that beyond


class Translation(NamedTuple):
    text: str
    constants: list[float]


def is_compilable(node: Node) -> bool:
    """Of this one operation. A Python function is not, and neither is an optimum over listed controls."""
    return isinstance(node.value, Native | HasNative | Least) if node.op == "call" else node.op not in ("inf", "sup")


def can_compile(roots: Sequence[Node], given: Sequence[Node] = (), most: int = _MOST_OPERATIONS) -> bool:
    """If the values of the subtrees `given` come from elsewhere."""
    known = set(given)
    steps = [node for node in in_order(roots, lambda node: node not in known) if node not in known]
    return len(steps) <= most and all(map(is_compilable, steps))


@lru_cache(maxsize=1024)  # a few for each regime
def translated(roots: tuple[Node, ...], inputs: tuple[Node, ...], shared: tuple[Node, ...]) -> Translation:
    module = Module(shared)
    code = Instructions("loop")

    def place(row: int) -> str:
        return code.let(f"add i64 %node, {code.let(f'mul i64 %length, {row}')}")

    known = {node: code.load("%table", place(row)) for row, node in enumerate(inputs)}
    known |= {node: module.leaf(node, (), code) for node in shared}
    frames: list[str] = []
    for row, value in enumerate(module.evaluate(roots, known, code, frames), len(inputs)):
        code.store(value, "%table", place(row))
    main = [
        "define void @main(i64 %first, i64 %last, double* %table, i64 %length, double* %shared) {",
        "start:",
        *frames,
        "br label %loop",
        "loop:",
        f"%node = phi i64 [%first, %start], [%next, %{code.block}]",
        *code.lines,
        "%next = add i64 %node, 1",
        "%more = icmp slt i64 %next, %last",
        "br i1 %more, label %loop, label %end",
        "end:",
        "ret void",
        "}",
    ]
    return Translation("\n".join([*DECLARATIONS, *module.functions, *main]), module.constants)
