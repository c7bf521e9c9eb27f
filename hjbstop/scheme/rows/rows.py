"""Rows: the one form in which every method describes a time step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, slices
from hjbstop.base.jit import kernel
from hjbstop.base.threads import threaded_map


class Contacts(NamedTuple):
    """What rows read besides their fixed number of nodes, sorted by row. Row a m + i belongs to node i and control a.

    That is boundary data; or, for a branch that goes on past an edge, further nodes.
    """

    row: Ints
    weight: Floats
    delay: Floats  # the data are read at t_n + delay
    point: Floats  # (count, N)
    part: Ints
    tau: Floats  # of the row
    node: Ints  # read in place of data, if the part is -1

    def only(self, chosen: Flags) -> "Contacts":
        columns: list[Any] = [column[chosen] for column in self]
        return Contacts(*columns)

    def read(self, data: Floats, u: Floats) -> Floats:
        """Weight times value, given the `data` at the points."""
        return np.asarray(self.weight * np.where(self.part < 0, u[self.node], data))

    def nodal_mass(self, rows: int) -> Floats:
        return np.bincount(self.row, self.weight * (self.part < 0), rows).astype(np.float64)


def data_contacts(row: Ints, weight: Floats, delay: Floats, point: Floats, part: Ints, tau: Floats) -> Contacts:
    return Contacts(row, weight, delay, point, part, tau, np.zeros(len(row), np.int64))


def merged(parts: Sequence[Contacts]) -> Contacts:
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Contacts(*(column[order] for column in columns))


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


class Generator(NamedTuple):
    """L u = sum_w rate (u[reads] - u) - killing u + sum_contacts weight g(t, point), for A controls and m nodes.

    A contact that reads a node counts as one more rate.
    """

    reads: Ints  # (A, m, W), uint32
    rate: Floats  # (A, m, W)
    killing: Floats  # (A, m): the discount, and the rate of leaving by a contact
    contacts: Contacts


def generator_of(rows: Rows) -> Generator:
    """L = (S - I) / tau."""
    tau, contacts = rows.tau, rows.contacts
    lost = 1 - rows.weight.sum(axis=2) - contacts.nodal_mass(tau.size).reshape(tau.shape)
    killing = np.where(abs(lost) > 1e-14, lost, 0.0) / tau
    return Generator(
        rows.index, rows.weight / tau[..., None], killing, contacts._replace(weight=contacts.weight / contacts.tau)
    )


def row_bytes(width: float) -> float:
    return 12 * width


def assemble(build: Callable[[Ints], Rows], nodes: Ints, block: int) -> Rows:
    """build(nodes), made `block` nodes at a time so that only the result takes memory."""
    first = build(nodes[:block])
    if len(nodes) <= block:
        return first
    shape = (first.index.shape[0], len(nodes), first.index.shape[2])
    index = np.empty(shape, np.uint32)
    weight = np.empty(shape)

    def fill(span: slice) -> Contacts:
        rows = build(nodes[span]) if span.start else first
        index[:, span], weight[:, span] = rows.index, rows.weight
        control, node = np.divmod(rows.contacts.row, rows.index.shape[1])
        return rows.contacts._replace(row=control * len(nodes) + span.start + node)

    return Rows(index, weight, first.dt, merged(threaded_map(fill, slices(len(nodes), block))))


@kernel
def weighted_differences(u: Floats, nodes: Ints, reads: Ints, rate: Floats) -> Floats:
    """The sum over w of rate (u[reads] - u[nodes]): (A, m, W) to (A, m)."""
    sums = np.zeros(rate.shape[:2])
    for a in range(len(rate)):
        for i in range(len(nodes)):
            own = u[nodes[i]]
            total = 0.0
            for w in range(rate.shape[2]):
                total += rate[a, i, w] * (u[reads[a, i, w]] - own)
            sums[a, i] = total
    return sums
