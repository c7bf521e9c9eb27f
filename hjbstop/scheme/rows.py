"""Rows: the one form in which every method describes a time step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.threads import threaded_map


class Contacts(NamedTuple):
    """Branches that read boundary data, sorted by row. Row a m + i belongs to node i and control a."""

    row: Ints
    weight: Floats
    delay: Floats  # the data are read at t_n + delay
    point: Floats  # (count, N)
    part: Ints


class Rows(NamedTuple):
    """S[u] = sum_w weight u[index] + sum_contacts weight g(t_n + delay, point) + tau f, for A controls, m nodes."""

    index: Ints  # (A, m, W), uint32
    weight: Floats  # (A, m, W)
    tau: Floats  # (A, m); it is the time step wherever a row has no contact
    contacts: Contacts


def row_bytes(width: float) -> float:
    return 12 * width + 8


def assemble(build: Callable[[Ints], Rows], nodes: Ints, block: int) -> Rows:
    """build(nodes), made `block` nodes at a time so that only the result takes memory."""
    first = build(nodes[:block])
    if len(nodes) <= block:
        return first
    index, weight, tau = (np.empty((len(array), len(nodes), *array.shape[2:]), array.dtype) for array in first[:3])

    def fill(span: slice) -> Contacts:
        rows = build(nodes[span]) if span.start else first
        index[:, span], weight[:, span], tau[:, span] = rows[:3]
        control, node = np.divmod(rows.contacts.row, rows.tau.shape[1])
        return rows.contacts._replace(row=control * len(nodes) + span.start + node)

    columns = [np.concatenate(parts) for parts in zip(*threaded_map(fill, slices(len(nodes), block)), strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Rows(index, weight, tau, Contacts(*(column[order] for column in columns)))
