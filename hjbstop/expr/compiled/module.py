"""The operations, loops and calls of trees, in the functions of one LLVM module.

`%shared` is an array of the numbers that are the same at all nodes, and then of the constants. So formulas that differ
only in their constants share their code.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from hjbstop.base.arrays import Floats
from hjbstop.base.pointers import address_of
from hjbstop.expr.compiled.instructions import Instructions, is_cheap_exponent
from hjbstop.expr.native import HasNative, Least, Native
from hjbstop.expr.tree import ARGUMENT, Node, in_order

_LITERALS = (0.0, 1.0, -1.0)  # constants that stay in the code, since the compiler can make use of them

Values = dict[Node, Any]  # the register of each node; or those of its results


class Module:
    def __init__(self, shared: Sequence[Node]) -> None:
        self._places = {node: k for k, node in enumerate(shared)}
        self._bodies: dict[Node, str] = {}
        self.constants: list[float] = []
        self.packed: dict[float, Floats] = {}  # by their addresses, which are among those
        self.functions: list[str] = []  # the bodies that natives are handed

    def evaluate(self, roots: Sequence[Node], values: Values, code: Instructions, frames: list[str]) -> list[str]:
        """The registers of the roots. `values` gets all that are computed, and `frames` the arrays of calls."""
        for node in in_order(roots, lambda node: node not in values):
            if node not in values and node.op != "constant":
                values[node] = self._operation(node, values, code, frames)
        return [self._value(root, values, code) for root in roots]

    def leaf(self, node: Node, args: Sequence[str], code: Instructions) -> str:
        """What is read and not computed."""
        if node not in self._places:
            assert node.op == "constant"
            self._places[node] = len(self._places)
            self.constants.append(float(node.value))
        return code.spread(code.load("%shared", self._places[node]))

    def _value(self, node: Node, values: Values, code: Instructions) -> Any:
        if node not in values:
            values[node] = code.literal(node.value) if node.value in _LITERALS else self.leaf(node, (), code)
        return values[node]

    def _operation(self, node: Node, values: Values, code: Instructions, frames: list[str]) -> Any:
        if isinstance(node.value, HasNative):
            self.packed[float(address_of(node.value.packed))] = node.value.packed
            return self.evaluate([node.value.as_native(node.args)], values, code, frames)[0]
        if node.op == "^" and node.args[1].op == "constant" and is_cheap_exponent(node.args[1].value):
            return code.cheap_power(values[node.args[0]], node.args[1].value)
        args = [self._value(arg, values, code) for arg in node.args]
        if isinstance(node.value, Native):
            lanes = [[code.lane(arg, lane) for arg in args] for lane in range(code.lanes)]
            results = [self._call(node.value, own, code, frames) for own in lanes]
            return [code.joined(each) for each in zip(*results, strict=True)]
        if isinstance(node.value, Least):
            return self._least(node.value.body, args, code, frames)
        if node.op == "result":
            return args[0][node.value]
        if node.op in ("variable", "call"):
            return self.leaf(node, args, code)
        return code.operation(node.op, *args)

    def _least(self, body: Node, args: list[str], code: Instructions, frames: list[str]) -> list[str]:
        address, count, *parameters = args
        listed = code.let(f"inttoptr i64 {code.whole(code.lane(address, 0))} to double*")
        length = code.whole(code.lane(count, 0))
        first = code.spread(code.load(listed, 0))
        before, loop = code.block, code.name()
        code.begin(loop)
        start = len(code.lines)
        number, place, least = (code.let("phi") for _ in range(3))

        x = code.spread(code.load(listed, number))
        (cost,) = self.evaluate([body], _arguments(body, dict(enumerate([x, *parameters]))), code, frames)
        is_less, is_nan = code.compare("olt", cost, least), code.compare("uno", cost, cost)
        is_taken = code.let(f"or {code.truth} {is_less}, {is_nan}")
        results = [code.select(is_taken, x, place), code.select(is_taken, cost, least)]
        following = code.let(f"add i64 {number}, 1")

        carried = ("i64", "0", following), (code.kind, first, results[0])
        carried_cost = code.kind, code.literal(float("inf")), results[1]
        for line, (kind, initial, later) in enumerate([*carried, carried_cost], start):
            code.lines[line] += f" {kind} [{initial}, %{before}], [{later}, %{code.block}]"
        goes_on = code.let(f"icmp slt i64 {following}, {length}")
        code.begin(f"{loop}.end", f"br i1 {goes_on}, label %{loop}, label %{loop}.end")
        return results

    def _call(self, native: Native, args: list[str], code: Instructions, frames: list[str]) -> list[str]:
        """For one lane. A body's parameters come last, and the address of `shared` after them."""
        function, body = self._callee(native, code)
        if native.body is not None:
            args = [body, *args, _as_number("double* %shared", code)]
        frame = f"%frame{len(frames)}"
        frames.append(f"{frame} = alloca double, i64 {max(len(args), native.results, native.room)}")
        for k, arg in enumerate(args):
            code.store(arg, frame, k)
        code.lines.append(f"call void {function}(double* {frame})")
        return [code.load(frame, number) for number in range(native.results)]

    def _callee(self, native: Native, code: Instructions) -> tuple[str, str]:
        """Its function, and the number by which that knows its body."""
        function = code.let(f"inttoptr i64 {native.address} to void (double*)*")
        if native.body is None:
            return function, ""
        return function, _as_number(f"double (double, double*)* {self._body(native.body)}", code)

    def _body(self, root: Node) -> str:
        if root not in self._bodies:
            name = self._bodies[root] = f"@body{len(self._bodies)}"
            code = Instructions("start")
            count = max(_numbers_of_arguments(root).values(), default=0)
            code.lines.append(f"%shared = inttoptr i64 {code.whole(code.load('%parameters', count))} to double*")
            given = {0: "%x"} | {k + 1: code.load("%parameters", k) for k in range(count)}
            frames: list[str] = []
            (value,) = self.evaluate([root], _arguments(root, given), code, frames)
            head = f"define internal double {name}(double %x, double* %parameters) {{"
            self.functions += [head, "start:", *frames, *code.lines, f"ret double {value}", "}"]
        return self._bodies[root]


def _as_number(pointer: str, code: Instructions) -> str:
    return code.let(f"sitofp i64 {code.let(f'ptrtoint {pointer} to i64')} to double")


def _numbers_of_arguments(body: Node) -> dict[Node, int]:
    return {node: node.value[1] for node in in_order([body]) if node.op == "variable" and node.uses == ARGUMENT}


def _arguments(body: Node, registers: Mapping[int, Any]) -> Values:
    return {node: registers[number] for node, number in _numbers_of_arguments(body).items()}
