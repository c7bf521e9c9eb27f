"""The update of one node of a grid, as trees; and what its translations for the CPU and for a GPU share.

Their code reads `sizes`: the shape of the grid, the length of each list, and then the address of each array. There are
no ghost nodes: what a node reads beyond a wall is some other number of the array, which its tree must not use.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

from hjbstop.base.arrays import Floats
from hjbstop.expr.compiled.instructions import Instructions
from hjbstop.expr.compiled.module import Module, Values
from hjbstop.expr.tree import NODAL, SHARED, Node, call, in_order, variable


class Cell(NamedTuple):
    """In an array with a value for each node: the one at this offset from the node."""

    array: str
    offset: tuple[int, ...] = ()

    @property
    def node(self) -> Node:
        return variable(NODAL, self if any(self.offset) else Cell(self.array))


@dataclass(frozen=True)
class Entry:
    """In a table whose axes are some lists, and then some of the grid's."""

    table: Node  # what it holds
    lists: tuple[int, ...]
    axes: tuple[int, ...]

    def at(self, places: Sequence[Node]) -> Node:
        """For a place in each of its lists."""
        return call(self, places) if places else variable(NODAL, self)


Stores = tuple[tuple[str, Node], ...]  # what goes to the node's own cell of each array


class Update(NamedTuple):
    periodic: tuple[bool, ...]
    lists: int
    stores: Stores
    optional: tuple[tuple[Node, Stores], ...] = ()  # made only while a shared number is not 0
    peaks: tuple[Node, ...] = ()  # whose largest values are wanted
    arrays: tuple[str, ...] = ()  # those that change from call to call, which come first
    numbers: tuple[Node, ...] = ()  # likewise


class GridTranslation(NamedTuple):
    texts: tuple[str, ...]
    arrays: list[Hashable]  # names and entries
    shared: list[Node]
    constants: list[float]
    packed: dict[float, Floats]  # arrays whose addresses are among the constants


@lru_cache(maxsize=256)
def grid_translated(update: Update, target: type["GridModule"]) -> GridTranslation:
    roots = [*update.peaks, *(switch for switch, _ in update.optional)]
    roots += [root for stores in (update.stores, *(own for _, own in update.optional)) for _, root in stores]
    used = [node for node in in_order(roots) if node.op == "variable" and node.uses == SHARED]
    shared = list(dict.fromkeys([*update.numbers, *used]))
    module = target(update, shared)
    return GridTranslation(module.texts(), list(module.arrays), shared, module.constants, module.packed)


class GridModule(Module, ABC):
    def __init__(self, update: Update, shared: Sequence[Node]) -> None:
        super().__init__(shared)
        self._update = update
        self._last = len(update.periodic) - 1
        self._prologue = Instructions("tile")  # of the nodes that are done together
        self._once = cache(self._prologue.let)
        self._positions: dict[int, str] = {}  # along the axes on which those are all at one place
        self.arrays: dict[Hashable, int] = {array: k for k, array in enumerate(update.arrays)}
        self._frames: list[str] = []

    @abstractmethod
    def texts(self) -> tuple[str, ...]:
        """Of one or more modules."""

    @abstractmethod
    def _cell(self, cell: Cell, code: Instructions) -> str: ...

    @abstractmethod
    def _entry(self, entry: Entry, places: Sequence[str], code: Instructions) -> str: ...

    @abstractmethod
    def _store(self, stores: Stores, values: Values, code: Instructions) -> None: ...

    def leaf(self, node: Node, args: Sequence[str], code: Instructions) -> str:
        what = node.value[1] if node.op == "variable" else node.value
        if isinstance(what, Cell):
            return self._cell(what, code)
        if isinstance(what, Entry):
            return self._entry(what, args, code)
        return super().leaf(node, args, code)

    def _store_all(self, values: Values, code: Instructions) -> None:
        for switch, stores in self._update.optional:
            is_wanted = code.let(f"fcmp une double {code.lane(self.leaf(switch, (), code), 0)}, 0.0")
            block = code.name()
            code.begin(block, f"br i1 {is_wanted}, label %{block}, label %{block}.end")
            self._store(stores, dict(values), code)
            code.begin(f"{block}.end")
        self._store(self._update.stores, values, code)

    def _site_in(self, entry: Entry) -> tuple[int | str, int | str]:
        """The length of a row of its table, and the place in that."""
        size: int | str = 1
        offset: int | str = 0
        for axis in entry.axes:
            size = self._integer("mul", size, self._size(axis))
            before = self._integer("mul", offset, self._size(axis))
            offset = self._integer("add", before, self._positions.get(axis, 0))
        return size, offset

    def _row_of(self, entry: Entry, places: Sequence[str], code: Instructions) -> str:
        row = "0"
        for own, place in zip(entry.lists, places, strict=True):
            before = code.let(f"mul i64 {row}, {self._size(self._last + 1 + own)}")
            row = code.let(f"add i64 {before}, {code.whole(place)}")
        return row

    def _moved(self, axis: int, step: int) -> str:
        position = self._positions[axis]
        size = self._size(axis)
        for _ in range(abs(step)):
            moved = self._integer("add", position, 1 if step > 0 else -1)
            other_end = self._integer("sub", size, 1) if step < 0 else 0
            instead = other_end if self._update.periodic[axis] else position
            position = self._once(f"select i1 {self._integer('icmp ult', moved, size)}, i64 {moved}, i64 {instead}")
        return position

    def _address(self, array: Hashable) -> str:
        return self._once(f"inttoptr i64 {self._size(self._place_of(array))} to double*")

    def _place_of(self, array: Hashable) -> int:
        return self._last + 1 + self._update.lists + self.arrays.setdefault(array, len(self.arrays))

    def _size(self, place: int) -> str:
        return self._once(f"load i64, i64* {self._once(f'getelementptr i64, i64* %sizes, i64 {place}')}")

    def _integer(self, op: str, a: int | str, b: int | str) -> str:
        return self._once(f"{op} i64 {a}, {b}")
