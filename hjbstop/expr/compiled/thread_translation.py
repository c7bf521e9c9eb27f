"""From the update of one node of a grid to the work of one thread of a GPU.

    item(node, operands)

The `operands` are the `sizes`, as integers; the address of the peaks; and then the shared numbers.
"""

from collections.abc import Hashable, Sequence
from functools import cache

from hjbstop.expr.compiled.grid_translation import Cell, Entry, GridModule, Stores, Update
from hjbstop.expr.compiled.instructions import DECLARATIONS, Instructions
from hjbstop.expr.compiled.module import Values
from hjbstop.expr.native import Native
from hjbstop.expr.tree import Node
from hjbstop.gpu.natives import native_text


class ThreadModule(GridModule):
    def __init__(self, update: Update, shared: Sequence[Node]) -> None:
        super().__init__(update, shared)
        self._natives: dict[Native, str] = {}
        self._others: list[str] = []  # their modules
        self._stride = cache(self._product_of_later_sizes)

    def texts(self) -> tuple[str, ...]:
        rest = "%number"
        for axis in reversed(range(self._last + 1)):
            self._positions[axis] = self._integer("urem", rest, self._size(axis))
            rest = self._integer("udiv", rest, self._size(axis))
        code = self._node_code()
        sizes = self._last + 1 + self._update.lists + len(self.arrays)
        item = [
            "define void @item(i64 %number, double* %operands) {",
            "start:",
            *self._frames,
            "%sizes = bitcast double* %operands to i64*",
            f"%shared = getelementptr double, double* %operands, i64 {sizes + 1}",
            f"%peaks.place = getelementptr i64, i64* %sizes, i64 {sizes}",
            "%peaks.address = load i64, i64* %peaks.place",
            "%peaks = inttoptr i64 %peaks.address to i64*",
            *self._prologue.lines,
            "br label %node",
            "node:",
            *code.lines,
            "ret void",
            "}",
        ]
        return "\n".join([*DECLARATIONS, *self.functions, *item]), *self._others

    def _node_code(self) -> Instructions:
        update = self._update
        code = Instructions("node", may_fuse=True)
        values: Values = {}
        self.evaluate([*update.peaks, *(root for _, root in update.stores)], values, code, self._frames)
        for k, peak in enumerate(update.peaks):
            _raise_peak(code.let(f"getelementptr i64, i64* %peaks, i64 {k}"), values[peak], code)
        self._store_all(values, code)
        return code

    def _store(self, stores: Stores, values: Values, code: Instructions) -> None:
        results = self.evaluate([root for _, root in stores], values, code, self._frames)
        for (array, _), value in zip(stores, results, strict=True):
            code.store(value, self._address(array), "%number")

    def _cell(self, cell: Cell, code: Instructions) -> str:
        node = "%number"
        for axis, step in enumerate(cell.offset):
            if step:
                shift = self._integer("sub", self._moved(axis, step), self._positions[axis])
                node = self._integer("add", node, self._integer("mul", shift, self._stride(axis)))
        return code.load(self._address(cell.array), node)

    def _entry(self, entry: Entry, places: Sequence[str], code: Instructions) -> str:
        size, offset = self._site_in(entry)
        start = code.let(f"mul i64 {self._row_of(entry, places, code)}, {size}")
        return code.load(self._address(entry), code.let(f"add i64 {start}, {offset}"))

    def _product_of_later_sizes(self, axis: int) -> int | str:
        return 1 if axis == self._last else self._integer("mul", self._stride(axis + 1), self._size(axis + 1))

    def _address(self, array: Hashable) -> str:
        """In the global memory, which has quicker instructions than an address that could be anywhere."""
        own = self._once(f"inttoptr i64 {self._size(self._place_of(array))} to double addrspace(1)*")
        return self._once(f"addrspacecast double addrspace(1)* {own} to double*")

    def _callee(self, native: Native, code: Instructions) -> tuple[str, str]:
        """Each body gets a copy of its native, which calls it by name. Or else no one could tell the stack's depth."""
        if native not in self._natives:
            name = self._natives[native] = f"native{len(self._natives)}"
            callee = f"{name}.body" if native.body is not None else None
            if native.body is not None:
                body = self._body(native.body)
                self.functions += [
                    f"define double @{callee}(double %x, i64 %address) {{",
                    "%parameters = inttoptr i64 %address to double*",
                    f"%value = call double {body}(double %x, double* %parameters)",
                    "ret double %value",
                    "}",
                ]
            self.functions.append(f"declare void @{name}(double*)")
            self._others.append(native_text(native.function, name, callee))
        return f"@{self._natives[native]}", "0.0"


def _raise_peak(place: str, value: str, code: Instructions) -> None:
    """Positive numbers are in the order of their bits. Few threads find a larger one, so few wait for each other."""
    known = code.let(f"bitcast i64 {code.let(f'load volatile i64, i64* {place}')} to double")
    is_larger = code.compare("ogt", value, known)
    block = code.name()
    code.begin(block, f"br i1 {is_larger}, label %{block}, label %{block}.end")
    code.let(f"atomicrmw max i64* {place}, i64 {code.let(f'bitcast double {value} to i64')} monotonic")
    code.begin(f"{block}.end")
