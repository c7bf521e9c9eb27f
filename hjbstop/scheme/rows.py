"""Rows: the one form in which every method describes a time step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.threads import threaded_map


class Contacts(NamedTuple):
    """Branches that read boundary data, sorted by row. Row i A + a belongs to node i and control a."""

    row: Ints
    weight: Floats
    delay: Floats  # the data are read at t_n + delay
    point: Floats  # (count, N)
    part: Ints


class Rows(NamedTuple):
    """S[u] = sum_w weight u[index] + sum_contacts weight g(t_n + delay, point) + tau f, for m nodes, A controls."""

    index: Ints  # (m, A, W), uint32
    weight: Floats  # (m, A, W)
    tau: Floats  # (m, A)
    contacts: Contacts


def row_bytes(width: float) -> float:
    return 12 * width + 8


def assemble(build: Callable[[Ints], Rows], nodes: Ints, block: int) -> Rows:
    """build(nodes), made `block` nodes at a time so that only the result takes memory."""
    first = build(nodes[:block])
    if len(nodes) <= block:
        return first
    index, weight, tau = (np.empty((len(nodes), *array.shape[1:]), array.dtype) for array in first[:3])

    def fill(span: slice) -> Contacts:
        rows = build(nodes[span]) if span.start else first
        index[span], weight[span], tau[span] = rows[:3]
        return rows.contacts._replace(row=rows.contacts.row + span.start * tau.shape[1])

    contacts = threaded_map(fill, slices(len(nodes), block))
    return Rows(index, weight, tau, Contacts(*map(np.concatenate, zip(*contacts, strict=True))))
