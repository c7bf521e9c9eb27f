"""From trees to the text of an LLVM module, whose function `main` evaluates them at a range of nodes.

    main(first, last, table, length, shared)

The `table` has a row of this `length` for each input, and then one for each root. `shared` has the numbers that are
the same at all nodes, and then the constants. So formulas that differ only in their constants share their code.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hjbstop.expr.compiled.instructions import DECLARATIONS, Instructions, is_cheap_exponent, literal
from hjbstop.expr.native import HasNative, Native
from hjbstop.expr.tree import ARGUMENT, Node, in_order

_LITERALS = (0.0, 1.0, -1.0)  # constants that stay in the code, since the compiler can make use of them
_MOST_OPERATIONS = 5000  # compiling takes some 20 microseconds for each, and more than that beyond


class Translation(NamedTuple):
    text: str
    constants: list[float]


def is_compilable(node: Node) -> bool:
    """Of this one operation. A Python function is not, and neither is an optimum over listed controls."""
    return isinstance(node.value, Native | HasNative) if node.op == "call" else node.op not in ("inf", "sup")


def can_compile(roots: Sequence[Node], given: Sequence[Node] = (), most: int = _MOST_OPERATIONS) -> bool:
    """If the values of the subtrees `given` come from elsewhere."""
    known = set(given)
    steps = [node for node in in_order(roots, lambda node: node not in known) if node not in known]
    return len(steps) <= most and all(map(is_compilable, steps))


@lru_cache(maxsize=1024)  # a few for each regime
def translated(roots: tuple[Node, ...], inputs: tuple[Node, ...], shared: tuple[Node, ...]) -> Translation:
    module = _Module(len(shared))
    code = Instructions()

    def place(row: int) -> str:
        return code.let(f"add i64 %node, {code.let(f'mul i64 %length, {row}')}")

    known = {node: code.load("%table", place(row)) for row, node in enumerate(inputs)}
    known |= {node: code.load("%shared", k) for k, node in enumerate(shared)}
    frames: list[str] = []
    for row, value in enumerate(module.evaluate(roots, known, code, frames), len(inputs)):
        code.store(value, "%table", place(row))
    main = [
        "define void @main(i64 %first, i64 %last, double* %table, i64 %length, double* %shared) {",
        "start:",
        *frames,
        "br label %loop",
        "loop:",
        "%node = phi i64 [%first, %start], [%next, %loop]",
        *code.lines,
        "%next = add i64 %node, 1",
        "%more = icmp slt i64 %next, %last",
        "br i1 %more, label %loop, label %end",
        "end:",
        "ret void",
        "}",
    ]
    return Translation("\n".join([*DECLARATIONS, *module.functions, *main]), [float(c.value) for c in module.constants])


class _Module:
    """The bodies that natives are handed, and the constants of all its functions."""

    def __init__(self, shared: int) -> None:
        self._shared = shared
        self._bodies: dict[Node, str] = {}
        self.constants: dict[Node, int] = {}
        self.functions: list[str] = []

    def evaluate(
        self, roots: Sequence[Node], known: dict[Node, str], code: Instructions, frames: list[str]
    ) -> list[str]:
        """The registers of the roots. `frames` gets the arrays that calls need on the stack."""
        values = dict(known)

        def value(node: Node) -> str:
            if node not in values:
                values[node] = self._constant(node, code)
            return values[node]

        for node in in_order(roots, lambda node: node not in known):
            if node in values or node.op == "constant":
                continue
            exponent = node.args[-1]
            if isinstance(node.value, HasNative):
                (values[node],) = self.evaluate([node.value.as_native(node.args)], values, code, frames)
            elif node.op == "call":
                values[node] = self._call(node.value, list(map(value, node.args)), code, frames)
            elif node.op == "result":
                values[node] = code.load(value(node.args[0]), node.value)
            elif node.op == "^" and exponent.op == "constant" and is_cheap_exponent(exponent.value):
                values[node] = code.cheap_power(value(node.args[0]), exponent.value)
            else:
                values[node] = code.operation(node.op, *map(value, node.args))
        return list(map(value, roots))

    def _constant(self, node: Node, code: Instructions) -> str:
        if node.value in _LITERALS:
            return literal(node.value)
        return code.load("%shared", self._shared + self.constants.setdefault(node, len(self.constants)))

    def _call(self, native: Native, args: list[str], code: Instructions, frames: list[str]) -> str:
        """Returns the array of its results. A body's parameters come last, and the address of `shared` after them."""
        if native.body is not None:
            addresses = f"double (double, double*)* {self._body(native.body)}", "double* %shared"
            body, shared = (
                code.let(f"sitofp i64 {code.let(f'ptrtoint {each} to i64')} to double") for each in addresses
            )
            args = [body, *args, shared]
        frame = f"%frame{len(frames)}"
        frames.append(f"{frame} = alloca double, i64 {max(len(args), native.results, native.room)}")
        for k, arg in enumerate(args):
            code.store(arg, frame, k)
        function = code.let(f"inttoptr i64 {native.address} to void (double*)*")
        code.lines.append(f"call void {function}(double* {frame})")
        return frame

    def _body(self, root: Node) -> str:
        if root not in self._bodies:
            name = self._bodies[root] = f"@body{len(self._bodies)}"
            code = Instructions()
            arguments = [node for node in in_order([root]) if node.op == "variable" and node.uses == ARGUMENT]
            count = max((node.value[1] for node in arguments), default=0)
            address = code.let(f"fptosi double {code.load('%parameters', count)} to i64")
            code.lines.append(f"%shared = inttoptr i64 {address} to double*")
            known = {node: code.load("%parameters", node.value[1] - 1) if node.value[1] else "%x" for node in arguments}
            frames: list[str] = []
            (value,) = self.evaluate([root], known, code, frames)
            head = f"define internal double {name}(double %x, double* %parameters) {{"
            self.functions += [head, *frames, *code.lines, f"ret double {value}", "}"]
        return self._bodies[root]
