"""The nonlinear system that implicit steps and stationary problems solve.

Each of m unknowns has K choices: a control, or stopping at an obstacle. Choice k of unknown i is the row i K + k,
and its value is

    sum of rate (u[reads] - u_i) - leak u_i + constant + timed (known_i - mass u_i).

`mass` and `known` come from the time derivative, and only controls are `timed`. One player picks a group of choices
and the other a choice in it; the system says that the value they arrive at is zero.
"""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.scheme.rows.rows import Generator

TINY = 1e-200  # the diagonal of a choice that stands still


class Choices(NamedTuple):
    starts: Ints  # (m K + 1,): where each row's entries begin
    reads: Ints
    rate: Floats
    leak: Floats  # (m, K)
    decay: Floats  # (m, K): the leak and all rates


class Menu(NamedTuple):
    sign: float  # +1 if the choice in a group is the least, and the group the greatest; -1 the other way round
    starts: Ints  # where each group begins in `members`
    members: Ints
    timed: int  # the first choices, this many, are controls


class System(NamedTuple):
    choices: Choices
    constant: Floats  # (m, K)
    menu: Menu


def make_menu(sign: float, groups: list[list[int]], timed: int) -> Menu:
    return Menu(sign, np.cumsum([0, *map(len, groups)]), np.concatenate(groups), timed)


def choices_of(generator: Generator, nodes: Ints, obstacles: int) -> Choices:
    """The generator's rows without their zeros, and after each node's a row -u for each obstacle."""
    linked = generator.contacts.only(generator.contacts.part < 0)
    row, node, weight = linked.row, linked.node, linked.weight
    links = (
        np.searchsorted(row, np.arange(generator.leak.size + 1)) if len(row) else np.empty(0, np.int64),
        node,
        weight,
    )
    return Choices(*_compress(generator.reads, generator.rate, generator.leak, links, nodes, obstacles))


def joined(parts: list[Choices]) -> Choices:
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0, *(len(part.reads) for part in parts)])
    starts = np.concatenate([*(part.starts[:-1] + at for part, at in zip(parts, offsets, strict=False)), offsets[-1:]])
    return Choices(starts, *(np.concatenate(arrays) for arrays in list(zip(*parts, strict=True))[1:]))


@kernel
def _compress(
    reads: Ints, rate: Floats, leak: Floats, links: tuple[Ints, Ints, Floats], nodes: Ints, obstacles: int
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    controls, size, width = rate.shape
    count, (first_link, linked, link_rate) = controls + obstacles, links
    starts, kept = np.zeros(size * count + 1, np.int64), 0
    kept_reads, kept_rate = np.empty(rate.size + len(linked), np.uint32), np.empty(rate.size + len(linked))
    leaks, decay = np.ones((size, count)), np.ones((size, count))
    for i in range(size):
        for k in range(count):
            if k < controls:
                total = leaks[i, k] = leak[k, i]
                for w in range(width):
                    if rate[k, i, w] != 0 and reads[k, i, w] != nodes[i]:
                        kept_reads[kept], kept_rate[kept] = reads[k, i, w], rate[k, i, w]
                        kept, total = kept + 1, total + rate[k, i, w]
                if len(linked):
                    for link in range(first_link[k * size + i], first_link[k * size + i + 1]):
                        if linked[link] != nodes[i]:
                            kept_reads[kept], kept_rate[kept] = linked[link], link_rate[link]
                            kept, total = kept + 1, total + link_rate[link]
                decay[i, k] = total
            starts[i * count + k + 1] = kept
    return starts, kept_reads[:kept], kept_rate[:kept], leaks, decay


@kernel
def choice_values(choices: Choices, constant: Floats, nodes: Ints, u: Floats) -> Floats:
    """The value of every choice, without the time derivative: shape (m, K)."""
    starts, reads, rate, leak, _ = choices
    values = np.empty(constant.shape)
    for i in range(len(nodes)):
        for k in range(constant.shape[1]):
            row, own = i * constant.shape[1] + k, u[nodes[i]]
            value = constant[i, k] - leak[i, k] * own
            for entry in range(starts[row], starts[row + 1]):
                value += rate[entry] * (u[reads[entry]] - own)
            values[i, k] = value
    return values
