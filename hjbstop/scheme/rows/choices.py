"""Generators as sparse rows, one for each choice at each unknown.

Each of m unknowns has K choices. Choice k of unknown i is the row i K + k, and it gives

    sum of rate (u[reads] - u_i) - killing u_i.

That is the generator of a Markov chain which moves at these rates, and is killed by the discount or at the boundary.
"""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.scheme.rows.rows import Generator

TINY = 1e-200  # the diagonal of a choice that stands still


class Choices(NamedTuple):
    starts: Ints  # (m K + 1,): where each row's entries begin
    reads: Ints
    rate: Floats
    killing: Floats  # (m, K)
    diagonal: Floats  # (m, K): the killing and all rates


class Entries(NamedTuple):
    """Of a sparse matrix, in any order."""

    row: Ints
    reads: Ints
    rate: Floats

    def only(self, chosen: Flags) -> "Entries":
        return Entries(self.row[chosen], self.reads[chosen], self.rate[chosen])


def choices_of(generator: Generator, nodes: Ints, stops: int) -> Choices:
    """The generator's rows without their zeros. After each node's come `stops` more, which are just -u."""
    linked = generator.contacts.only(generator.contacts.part < 0)
    first_link = np.empty(0, np.int64)
    if len(linked.row):
        first_link = np.searchsorted(linked.row, np.arange(generator.killing.size + 1))
    links = first_link, linked.node, linked.weight
    return Choices(*_compress(generator.reads, generator.rate, generator.killing, links, nodes, stops))


def joined(parts: list[Choices]) -> Choices:
    """The unknowns of each part after those of the one before."""
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0, *(len(part.reads) for part in parts)])
    starts = [part.starts[:-1] + offset for part, offset in zip(parts, offsets, strict=False)]
    _, *others = zip(*parts, strict=True)
    return Choices(np.concatenate([*starts, offsets[-1:]]), *map(np.concatenate, others))


def entries_of(choices: Choices) -> Entries:
    row = np.arange(choices.killing.size).repeat(np.diff(choices.starts))
    return Entries(row, choices.reads, choices.rate)


@kernel
def _compress(
    reads: Ints, rate: Floats, killing: Floats, links: tuple[Ints, Ints, Floats], nodes: Ints, stops: int
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    controls, size, width = rate.shape
    first_link, linked, link_rate = links
    count = controls + stops
    starts = np.zeros(size * count + 1, np.int64)
    kept_reads = np.empty(rate.size + len(linked), np.uint32)
    kept_rate = np.empty(rate.size + len(linked))
    kept_killing = np.ones((size, count))
    diagonal = np.ones((size, count))
    kept = 0
    for i in range(size):
        for k in range(count):
            if k < controls:
                total = kept_killing[i, k] = killing[k, i]
                for w in range(width):
                    if rate[k, i, w] != 0 and reads[k, i, w] != nodes[i]:
                        kept_reads[kept] = reads[k, i, w]
                        kept_rate[kept] = rate[k, i, w]
                        total += rate[k, i, w]
                        kept += 1
                if len(linked):
                    for link in range(first_link[k * size + i], first_link[k * size + i + 1]):
                        if linked[link] != nodes[i]:
                            kept_reads[kept] = linked[link]
                            kept_rate[kept] = link_rate[link]
                            total += link_rate[link]
                            kept += 1
                diagonal[i, k] = total
            starts[i * count + k + 1] = kept
    return starts, kept_reads[:kept], kept_rate[:kept], kept_killing, diagonal


@kernel
def choice_values(choices: Choices, constant: Floats, states: Ints, u: Floats) -> Floats:
    """What every choice gives, plus its constant: shape (m, K). The unknowns are u[states]."""
    starts, reads, rate, killing, _ = choices
    values = np.empty(constant.shape)
    for i in range(len(states)):
        own = u[states[i]]
        for k in range(constant.shape[1]):
            row = i * constant.shape[1] + k
            value = constant[i, k] - killing[i, k] * own
            for entry in range(starts[row], starts[row + 1]):
                value += rate[entry] * (u[reads[entry]] - own)
            values[i, k] = value
    return values
