"""Rows: the one form in which every method describes a time step."""

from collections.abc import Callable
from dataclasses import dataclass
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
    tau: Floats  # of the row


@dataclass(frozen=True)
class Rows:
    """S[u] = sum_w weight u[index] + sum_contacts weight g(t_n + delay, point) + tau f, for A controls, m nodes."""

    index: Ints  # (A, m, W), uint32
    weight: Floats  # (A, m, W)
    dt: float  # the tau of every row that has no contact
    contacts: Contacts

    @property
    def tau(self) -> Floats:
        """The effective times (A, m)."""
        tau = np.full(self.index.shape[:2], self.dt)
        tau.ravel()[self.contacts.row] = self.contacts.tau
        return tau


def row_bytes(width: float) -> float:
    return 12 * width


def assemble(build: Callable[[Ints], Rows], nodes: Ints, block: int) -> Rows:
    """build(nodes), made `block` nodes at a time so that only the result takes memory."""
    first = build(nodes[:block])
    if len(nodes) <= block:
        return first
    shape = (first.index.shape[0], len(nodes), first.index.shape[2])
    index, weight = np.empty(shape, np.uint32), np.empty(shape)

    def fill(span: slice) -> Contacts:
        rows = build(nodes[span]) if span.start else first
        index[:, span], weight[:, span] = rows.index, rows.weight
        control, node = np.divmod(rows.contacts.row, rows.index.shape[1])
        return rows.contacts._replace(row=control * len(nodes) + span.start + node)

    columns = [np.concatenate(parts) for parts in zip(*threaded_map(fill, slices(len(nodes), block)), strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Rows(index, weight, first.dt, Contacts(*(column[order] for column in columns)))
