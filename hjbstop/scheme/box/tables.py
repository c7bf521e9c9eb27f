"""Subtrees that do not depend on u, computed once and kept as tables over the axes and the lists that they use."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.errors import blame
from hjbstop.base.threads import threaded_map
from hjbstop.expr.compiled.grid_translation import Entry
from hjbstop.expr.compiled.instructions import is_cheap_exponent, needs_the_library
from hjbstop.expr.compiled.sweep import place_of, with_margins
from hjbstop.expr.compiled.translation import is_compilable
from hjbstop.expr.program import Program
from hjbstop.expr.tree import (
    CONTROL,
    CONTROL_SET,
    NODAL,
    SHARED,
    SPACE,
    TIME,
    Node,
    in_order,
    substituted,
    variable,
)
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.gpu.device import current_device, is_on_host
from hjbstop.problem.field import CHUNK
from hjbstop.scheme.box.axis import Along, values_along
from hjbstop.scheme.box.listing import Lists
from hjbstop.scheme.lattice.formulas import density


def tabulated(roots: Sequence[Node], dimension: int, lists: Lists | None) -> list[Node]:
    """With entries of tables in place of such subtrees. If there are `lists`, control k is then the place in list k.

    A table over many axes takes memory, and longer to read than a few products take; so only slow operations get one.
    """
    entries = _entries(roots, dimension, lists)
    few_axes = max(dimension - 2, 1)

    def is_table(node: Node) -> bool:
        entry = entries.get(node)
        if not entry or node.op == "constant" or (node.uses & CONTROL and not lists):
            return False
        if not (node.args and is_compilable(node)) or not (entry.axes or entry.lists):
            return True
        if node.uses & CONTROL and node.uses & CONTROL_SET:
            return False
        is_small = len(entry.axes) <= few_axes and len(entry.lists) <= 1
        if _is_slow(node):
            return is_small or not entry.lists
        return is_small and not node.uses & TIME

    # A product is several times as quick as a quotient.
    products: dict[Node, Node] = {}
    for node in in_order(roots, lambda node: not is_table(node)):
        if node.op == "/" and not is_table(node) and (is_table(node.args[1]) or not node.args[1].uses):
            products[node] = substituted(node.args[:1], products)[0] * (1 / node.args[1])
    roots = substituted(roots, products)
    entries = _entries(roots, dimension, lists)
    tables = [entries[node] for node in in_order(roots, lambda node: not is_table(node)) if is_table(node)]
    return substituted(roots, {each.table: each.at([variable(CONTROL, k) for k in each.lists]) for each in tables})


def _is_slow(node: Node) -> bool:
    if node.op == "^" and node.args[1].op == "constant":
        return not is_cheap_exponent(node.args[1].value)
    return node.op == "call" or needs_the_library(node.op)


def _entries(roots: Sequence[Node], dimension: int, lists: Lists | None) -> dict[Node, Entry]:
    """Of all subtrees that do not depend on u."""
    entries: dict[Node, Entry] = {}
    densities = set(map(density, range(dimension)))
    for node in in_order(roots):
        if node.op == "variable":
            kind, name = node.value
            if kind == SPACE or isinstance(name, Along):
                entries[node] = Entry(node, (), (name if kind == SPACE else name.axis,))
            elif kind == CONTROL:
                entries[node] = Entry(node, lists.of_column[name] if lists else (), ())
            elif kind == TIME or node in densities:
                entries[node] = Entry(node, (), ())
        elif all(arg in entries for arg in node.args):
            own = {k for arg in node.args for k in entries[arg].lists} if node.uses & CONTROL else set()
            axes = {k for arg in node.args for k in entries[arg].axes}
            entries[node] = Entry(node, tuple(sorted(own)), tuple(sorted(axes)))
    return entries


@lru_cache(maxsize=1024)
def _program(roots: tuple[Node, ...]) -> tuple[Program, list[Along]]:
    leaves = [node.value[1] for node in in_order(roots) if node.op == "variable"]
    return Program(roots), [name for name in leaves if isinstance(name, Along)]


class Tables:
    """`rows` has the row of `controls` for each place in each list."""

    def __init__(self, entries: Sequence[Entry], lattice: Lattice, controls: Floats, rows: Ints) -> None:
        self._lattice = lattice
        self._controls = controls
        self._rows = rows
        self._coordinates = list(map(np.minimum, lattice.axes.coordinates(), lattice.domain.upper))
        self._densities = {density(k).value[1]: 1 / step for k, step in enumerate(lattice.axes.spacing)}
        self._arrays = {entry: with_margins(*self._shape(entry)) for entry in entries}
        self.places = {entry: place_of(array) for entry, array in self._arrays.items()}
        self._groups: dict[tuple[Any, ...], list[Entry]] = {}
        for entry in entries:
            kinds = entry.table.uses & (TIME | CONTROL_SET)
            self._groups.setdefault((kinds, entry.lists, entry.axes), []).append(entry)
        self._t: float | None = None

    def _shape(self, entry: Entry) -> tuple[int, int]:
        shape = self._lattice.axes.shape
        return math.prod(self._rows.shape[k] for k in entry.lists), math.prod(shape[k] for k in entry.axes)

    def go_to(self, t: float) -> None:
        if t == self._t or not self._groups:
            return
        with blame("coefficients"):
            for group in self._groups.values():
                self._fill(group, t)
        self._groups = {key: group for key, group in self._groups.items() if key[0] & TIME}
        self._t = t

    def _fill(self, group: Sequence[Entry], t: float) -> None:
        program, names = _program(tuple(entry.table for entry in group))
        first = group[0]
        axes = self._lattice.axes
        own = self._rows[tuple(slice(None) if k in first.lists else 0 for k in range(self._rows.ndim))]
        needs_all = first.table.uses & CONTROL_SET
        controls = self._controls if needs_all else self._controls[np.ravel(own)]
        along = {name: values_along(axes, name) for name in names}
        shape = [axes.shape[k] for k in first.axes]

        filled = [each if is_on_host(each) else np.empty(each.shape) for each in map(self._arrays.__getitem__, group)]

        def fill(span: slice) -> None:
            sites = np.unravel_index(np.arange(*span.indices(math.prod(shape))), shape) if shape else ()
            at = dict(zip(first.axes, sites, strict=True))
            variables: Any = {
                TIME: [t],
                SPACE: {k: self._coordinates[k][site] for k, site in at.items()},
                CONTROL: controls.T[:, :, None],
                NODAL: {name: values[at[name.axis]] for name, values in along.items()},
                SHARED: self._densities,
            }
            for entry, table, values in zip(group, filled, program(variables), strict=True):
                table[:, span] = values[np.ravel(own)] if needs_all and entry.lists else values

        threaded_map(fill, slices(math.prod(shape), CHUNK // len(controls)), fewest=8)
        for entry, table in zip(group, filled, strict=True):
            if table is not self._arrays[entry]:
                self._arrays[entry][...] = current_device().put(table)
