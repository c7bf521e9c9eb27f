"""From the update of one node of a grid to a function that makes it along lines, a vector at a time.

    main(first, last, sizes, shared, peaks)

It does the tiles `first` to `last`; a *tile* is up to TILE nodes in a row along the last axis.
"""

from collections.abc import Sequence

from hjbstop.expr.compiled.grid_translation import Cell, Entry, GridModule, Stores
from hjbstop.expr.compiled.instructions import DECLARATIONS, LANES, VECTOR, Instructions
from hjbstop.expr.compiled.module import Values

TILE = 512
_INTEGERS = f"<{LANES} x i64>"
_STORE = f"@llvm.masked.store.v{LANES}f64.p0v{LANES}f64"


class VectorModule(GridModule):
    def texts(self) -> tuple[str, ...]:
        length = self._size(self._last)
        tiles = self._integer("udiv", self._integer("add", length, TILE - 1), TILE)
        line = self._integer("udiv", "%number", tiles)
        start = self._integer("mul", self._integer("urem", "%number", tiles), TILE)
        self._stop = stop = self._lesser(self._integer("add", start, TILE), length)
        for axis in reversed(range(self._last)):
            self._positions[axis] = self._integer("urem", line, self._size(axis))
            line = self._integer("udiv", line, self._size(axis))
        code = self._vector_code(stop)
        main = [
            "define void @main(i64 %first, i64 %last, i64* %sizes, double* %shared, double* %peaks) {",
            "start:",
            *self._frames,
            "br label %tile",
            "tile:",
            "%number = phi i64 [%first, %start], [%next, %done]",
            *self._prologue.lines,
            "br label %nodes",
            "nodes:",
            f"%along = phi i64 [{start}, %tile], [%further, %{code.block}]",
            *code.lines,
            f"%further = add i64 %along, {LANES}",
            f"%has_nodes = icmp slt i64 %further, {stop}",
            "br i1 %has_nodes, label %nodes, label %done",
            "done:",
            "%next = add i64 %number, 1",
            "%has_tiles = icmp slt i64 %next, %last",
            "br i1 %has_tiles, label %tile, label %end",
            "end:",
            "ret void",
            "}",
        ]
        store = f"declare void {_STORE}({VECTOR}, {VECTOR}*, i32, {code.truth})"
        return ("\n".join([*DECLARATIONS, store, *self.functions, *main]),)

    def _vector_code(self, stop: str) -> Instructions:
        update = self._update
        code = Instructions("nodes", is_vector=True, may_fuse=True)
        values: Values = {}
        self.evaluate([*update.peaks, *(root for _, root in update.stores)], values, code, self._frames)
        is_node = self._lanes_before(stop, code)
        for k, peak in enumerate(update.peaks):
            own = code.select(is_node, values[peak], code.literal(0.0))
            place = _as_vector(code.entry("%peaks", LANES * k), code)
            known = code.let(f"load {VECTOR}, {VECTOR}* {place}, align 8")
            largest = code.select(code.compare("ogt", own, known), own, known)
            code.lines.append(f"store {VECTOR} {largest}, {VECTOR}* {place}, align 8")
        self._store_all(values, code)
        return code

    def _store(self, stores: Stores, values: Values, code: Instructions) -> None:
        """The last vector of a line may have lanes that belong to the next, and so to another thread."""
        stop = self._stop
        results = self.evaluate([root for _, root in stores], values, code, self._frames)
        places = [_as_vector(code.entry(self._line(Cell(array)), "%along"), code) for array, _ in stores]
        is_whole = code.let(f"icmp sle i64 %along, {self._integer('sub', stop, LANES)}")
        block = code.name()
        code.begin(block, f"br i1 {is_whole}, label %{block}, label %{block}.part")
        for value, place in zip(results, places, strict=True):
            code.lines.append(f"store {VECTOR} {value}, {VECTOR}* {place}, align 8")
        code.begin(f"{block}.part", f"br label %{block}.end")
        mask = f"{code.truth} {self._lanes_before(stop, code)}"
        for value, place in zip(results, places, strict=True):
            code.lines.append(f"call void {_STORE}({VECTOR} {value}, {VECTOR}* {place}, i32 8, {mask})")
        code.begin(f"{block}.end")

    def _cell(self, cell: Cell, code: Instructions) -> str:
        line = self._line(cell)
        step = cell.offset[-1] if cell.offset else 0
        if not (step and self._update.periodic[-1]):
            return _vector_at(line, code.let(f"add i64 %along, {step}"), code)
        length = self._size(self._last)
        shift = self._integer("srem", step, length)
        near = code.let(f"add i64 %along, {shift}")
        if step < 0:
            is_wrapped = self._lanes_before(self._integer("sub", 0, shift), code)
            wrapped = _vector_at(line, self._integer("add", length, shift), code)
            return code.select(is_wrapped, wrapped, _vector_at(line, near, code))
        far = code.let(f"sub i64 {near}, {length}")
        within_margin = code.let(f"select i1 {code.let(f'icmp sgt i64 {far}, -{LANES}')}, i64 {far}, i64 0")
        is_near = self._lanes_before(self._integer("sub", length, shift), code)
        return code.select(is_near, _vector_at(line, near, code), _vector_at(line, within_margin, code))

    def _entry(self, entry: Entry, places: Sequence[str], code: Instructions) -> str:
        """Within a loop over a list all lanes are at the same place of it, and after the loop each is at its own."""
        size, offset = self._site_in(entry)
        line = self._once(f"getelementptr double, double* {self._address(entry)}, i64 {offset}")
        is_along = self._last in entry.axes

        def index(lane: int) -> str:
            row = self._row_of(entry, [code.lane(place, lane) for place in places], code)
            start = code.let(f"mul i64 {row}, {size}")
            return code.let(f"add i64 {start}, {code.let(f'add i64 %along, {lane}')}") if is_along else start

        if not all(place in code.scalars for place in places):
            return code.joined([code.load(line, index(lane)) for lane in range(LANES)])
        return _vector_at(line, index(0), code) if is_along else code.spread(code.load(line, index(0)))

    def _line(self, cell: Cell) -> str:
        """The start of the line along the last axis in which the cell lies."""
        offset: int | str = 0
        for axis in range(self._last):
            position = self._moved(axis, cell.offset[axis] if cell.offset else 0)
            offset = self._integer("mul", self._integer("add", offset, position), self._size(axis + 1))
        return self._once(f"getelementptr double, double* {self._address(cell.array)}, i64 {offset}")

    def _lanes_before(self, stop: str, code: Instructions) -> str:
        lanes = ", ".join(f"i64 {lane}" for lane in range(LANES))
        left = code.spread(code.let(f"sub i64 {stop}, %along"), "i64")
        return code.let(f"icmp slt {_INTEGERS} <{lanes}>, {left}")

    def _lesser(self, a: str, b: str) -> str:
        return self._once(f"select i1 {self._integer('icmp slt', a, b)}, i64 {a}, i64 {b}")


def _as_vector(place: str, code: Instructions) -> str:
    return code.let(f"bitcast double* {place} to {VECTOR}*")


def _vector_at(array: str, index: str, code: Instructions) -> str:
    return code.let(f"load {VECTOR}, {VECTOR}* {_as_vector(code.entry(array, index), code)}, align 8")
