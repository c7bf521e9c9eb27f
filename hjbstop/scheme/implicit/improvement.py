"""The best choices for a given u, and how far u is from solving their equations."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.crew import Repeated, Share, next_item, threads_for
from hjbstop.base.jit import fused_kernel, inlined
from hjbstop.scheme.implicit.system import TINY, Choices, Menu, System

_SPAN = 256  # unknowns


class Verdict(NamedTuple):
    changes: bool
    residual: float  # the largest, in units of u: a value over its row's diagonal
    error: float  # a bound on the distance to the solution: a value over the sum of its row
    size: float  # max |u|
    spread: float  # max u - min u


class Improvement:
    def __init__(self, nodes: Ints) -> None:
        self.picked = np.zeros((len(nodes), 2), np.int32)  # each unknown's group and choice
        self.residual = np.empty(len(nodes))  # the value of that choice
        self._nodes, self._found = nodes.astype(np.uint32), np.empty((-(-len(nodes) // _SPAN), 5))
        self._improve = Repeated(_improve)

    def __call__(self, system: System, mass: float, known: Floats, u: Floats, hold_groups: bool) -> Verdict:
        operands = (*system, mass, known, self._nodes, u, hold_groups, self.picked, self.residual, self._found)
        self._improve(operands, len(self._found), threads_for(4 * len(system.choices.rate)))
        changes, residual, error, highest, minus_lowest = self._found.max(axis=0).tolist()
        return Verdict(bool(changes), residual, error, max(highest, minus_lowest), highest + minus_lowest)


@inlined
def _pick(
    gains: Floats,
    at: np.uint64,
    first_member: Ints,
    members: Ints,
    held_group: int,
    held: int,
    hold_groups: bool,
    slack: float,
) -> tuple[np.int64, int]:
    """The group whose least gain is the greatest, and that choice. A tie keeps the one that is held."""
    group, choice, greatest = np.int64(held_group), held, -np.inf
    for other in range(np.uint64(len(first_member) - 1)):
        is_held = other == np.uint64(held_group)
        best, least = held, gains[at + np.uint64(held)] - slack if is_held else np.inf
        for place in range(np.uint64(first_member[other]), np.uint64(first_member[other + np.uint64(1)])):
            gain = gains[at + np.uint64(members[place])]
            if gain < least:
                best, least = members[place], gain
        least += 2 * slack if is_held else -np.inf if hold_groups else 0.0
        if least > greatest:
            group, choice, greatest = np.int64(other), best, least
    return group, choice


@fused_kernel
def _improve(
    choices: Choices,
    constant: Floats,
    menu: Menu,
    mass: float,
    known: Floats,
    nodes: Ints,
    u: Floats,
    hold_groups: bool,
    picked: Ints,
    residual: Floats,
    found: Floats,
    share: Share,
) -> None:
    """`found` gets, for each span: whether a pick changed, the residual, the error, max u and max -u."""
    starts, reads, rate = choices.starts, choices.reads, choices.rate
    leak, decay, constants = choices.leak.reshape(-1), choices.decay.reshape(-1), constant.reshape(-1)
    sign, first_member, members, timed = menu
    count, one = np.uint64(constant.shape[1]), np.uint64(1)
    values, gains = np.empty(_SPAN * constant.shape[1]), np.empty(_SPAN * constant.shape[1])
    masses = np.zeros(constant.shape[1])
    masses[:timed] = mass
    while True:
        span = next_item(share)
        if span < 0:
            return
        first, last = np.uint64(span * _SPAN), np.uint64(min((span + 1) * _SPAN, len(nodes)))
        base = first * count
        for i in range(first, last):
            own, row = u[nodes[i]], i * count
            inertia = known[i] - mass * own
            for k in range(count):
                value = constants[row] - leak[row] * own + (inertia if k < np.uint64(timed) else 0.0)
                for entry in range(np.uint64(starts[row]), np.uint64(starts[row + one])):
                    value += rate[entry] * (u[reads[entry]] - own)
                values[row - base], gains[row - base] = value, sign * value / (abs(decay[row]) + masses[k] + TINY)
                row += one
        changed, worst, error, highest, lowest = False, 0.0, 0.0, -np.inf, np.inf
        for i in range(first, last):
            own, at = u[nodes[i]], i * count - base
            group, choice = _pick(
                gains, at, first_member, members, picked[i, 0], picked[i, 1], hold_groups, 1e-15 * abs(own)
            )
            changed |= choice != picked[i, 1]
            place = at + np.uint64(choice)
            picked[i, 0], picked[i, 1], residual[i] = group, choice, values[place]
            total = leak[base + place] + masses[np.uint64(choice)]
            bound = abs(values[place]) / (total if total > TINY else TINY)
            worst = abs(gains[place]) if abs(gains[place]) > worst else worst
            error = bound if bound > error or bound != bound else error
            highest, lowest = own if own > highest else highest, own if own < lowest else lowest
        found[span, 0], found[span, 1], found[span, 2], found[span, 3], found[span, 4] = (
            changed,
            worst,
            error,
            highest,
            -lowest,
        )
