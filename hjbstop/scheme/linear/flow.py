"""The unknowns in the order of the flow: each after those that it reads, as far as that can be done.

Without noise, a policy's matrix is then triangular but for its circles, and incomplete factors are nearly exact.
"""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.scheme.linear.matrix import Sparse

_MOST_UPSTREAM = 0.25  # the share of the entries that may be left above the diagonal; for a noise it is a half


class Ordered(NamedTuple):
    order: Ints  # the unknown at each place
    sparse: Sparse


def in_flow_order(sparse: Sparse) -> Ordered | None:
    """None if most links go both ways, so that there is no such order."""
    order = _postorder(sparse.spans, sparse.columns)
    ordered = Sparse(*_permuted(sparse.spans, sparse.columns, sparse.rates, order))
    first, middle, last = ordered.spans.sum(axis=0, dtype=np.int64)
    return Ordered(order, ordered) if last - middle <= _MOST_UPSTREAM * (last - first) else None


@kernel
def _postorder(spans: Ints, columns: Ints) -> Ints:
    """Of a depth-first search along the entries."""
    size = len(spans)
    order = np.empty(size, np.int64)
    stack = np.empty(size, np.int64)
    next_entry = np.full(size, -1, np.int64)
    placed = 0
    for root in range(size):
        if next_entry[root] >= 0:
            continue
        next_entry[root] = spans[root, 0]
        stack[0] = root
        depth = 1
        while depth:
            i = stack[depth - 1]
            if next_entry[i] == spans[i, 2]:
                order[placed] = i
                placed += 1
                depth -= 1
                continue
            column = columns[next_entry[i]]
            next_entry[i] += 1
            if next_entry[column] < 0:
                next_entry[column] = spans[column, 0]
                stack[depth] = column
                depth += 1
    return order


@kernel
def _permuted(spans: Ints, columns: Ints, rates: Floats, order: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """The arrays of `Sparse`."""
    place = np.empty(len(order), np.int64)
    for k, i in enumerate(order):
        place[i] = k
    new_spans = np.empty_like(spans)
    new_columns = np.empty_like(columns)
    new_rates = np.empty_like(rates)
    halves = np.zeros((len(order), 2))
    filled = 0
    for k, i in enumerate(order):
        new_spans[k, 0] = filled
        for half in range(2):  # the lower entries, and then the upper
            for entry in range(spans[i, 0], spans[i, 2]):
                if (place[columns[entry]] > k) == half:
                    new_columns[filled] = place[columns[entry]]
                    new_rates[filled] = rates[entry]
                    halves[k, half] += abs(rates[entry])
                    filled += 1
            new_spans[k, half + 1] = filled
    return new_spans, new_columns, new_rates, halves
