"""Policy improvement: the best choices for a given u, and how far u is from solving their equations."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, inlined, kernel
from hjbstop.base.work_sharing import Repeated, Share, next_item, threads_for
from hjbstop.scheme.implicit.system import MinMax, System
from hjbstop.scheme.rows.choices import TINY, Choices

_SPAN = 256  # unknowns; the values of their choices stay in the first-level cache
_TIE = 1e-15  # of |u|
_ROUNDING = 1e-13  # of |u|


class Verdict(NamedTuple):
    changes: bool
    residual: float  # the largest, in units of u: a value over its row's diagonal
    error: float  # a bound on the distance to the solution: a value over the sum of its row
    size: float  # max |u|
    spread: float  # max u - min u


@inlined
def _scale(value: float, ordinary: float) -> float:
    return ordinary / abs(value) if abs(value) > ordinary else 1.0


class Improvement:
    """Where |u| is above `ordinary`, a verdict scales u and its errors down to that."""

    def __init__(self, states: Ints) -> None:
        self.ordinary = np.inf
        self.picked = np.zeros((len(states), 2), np.int32)  # each unknown's group and choice
        self.residual = np.empty(len(states))  # the value of that choice
        self._states = states.astype(np.uint32)
        self._found = np.empty((-(-len(states) // _SPAN), 5))
        self._improve = Repeated(_improve)

    def __call__(self, system: System, mass: float, known: Floats, u: Floats, hold_groups: bool = False) -> Verdict:
        equation = system.choices, system.lagged_constant(self._states, u), system.players, mass, known
        operands = (*equation, self._states, u, hold_groups, self.ordinary, self.picked, self.residual, self._found)
        self._improve(operands, len(self._found), threads_for(4 * len(system.choices.rate)))
        return Verdict(*_over_all_spans(self._found))


@kernel
def _over_all_spans(found: Floats) -> tuple[bool, float, float, float, float]:
    changes, residual, error, highest, minus_lowest = found[0]
    for span in found[1:]:
        changes = max(changes, span[0])
        residual = max(residual, span[1])
        error = span[2] if span[2] > error or span[2] != span[2] else error  # NaN must show
        highest = max(highest, span[3])
        minus_lowest = max(minus_lowest, span[4])
    return changes > 0, residual, error, max(highest, minus_lowest), highest + minus_lowest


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
    group = np.int64(held_group)
    choice = held
    greatest = -np.inf
    for other in range(np.uint64(len(first_member) - 1)):
        is_held = other == np.uint64(held_group)
        best = held
        least = gains[at + np.uint64(held)] - slack if is_held else np.inf
        for place in range(np.uint64(first_member[other]), np.uint64(first_member[other + np.uint64(1)])):
            gain = gains[at + np.uint64(members[place])]
            if gain < least:
                best = members[place]
                least = gain
        if is_held:
            least += 2 * slack
        elif hold_groups:
            least = -np.inf
        if least > greatest:
            group = np.int64(other)
            choice = best
            greatest = least
    return group, choice


@fused_kernel
def _improve(
    choices: Choices,
    constant: Floats,
    players: MinMax,
    mass: float,
    known: Floats,
    states: Ints,
    u: Floats,
    hold_groups: bool,
    ordinary: float,
    picked: Ints,
    residual: Floats,
    found: Floats,
    share: Share,
) -> None:
    """`found` gets, for each span: whether a pick changed, the residual, the error, max u and max -u.

    Choices are compared by their gain, the value over the diagonal, which is how far each would move u. Indices are
    unsigned because numba then leaves out its test for negative ones.
    """
    starts = choices.starts
    reads = choices.reads
    rate = choices.rate
    killing = choices.killing.reshape(-1)
    diagonal = choices.diagonal.reshape(-1)
    constants = constant.reshape(-1)
    sign, first_member, members, controls = players
    count = np.uint64(constant.shape[1])
    one = np.uint64(1)
    values = np.empty(_SPAN * constant.shape[1])
    gains = np.empty(_SPAN * constant.shape[1])
    masses = np.zeros(constant.shape[1])
    masses[:controls] = mass
    while True:
        span = next_item(share)
        if span < 0:
            return
        first = np.uint64(span * _SPAN)
        last = np.uint64(min((span + 1) * _SPAN, len(states)))
        base = first * count
        for i in range(first, last):
            own = u[states[i]]
            time_derivative = known[i] - mass * own
            row = i * count
            for k in range(count):
                value = constants[row] - killing[row] * own + (time_derivative if k < np.uint64(controls) else 0.0)
                for entry in range(np.uint64(starts[row]), np.uint64(starts[row + one])):
                    value += rate[entry] * (u[reads[entry]] - own)
                values[row - base] = value
                gains[row - base] = sign * value / (abs(diagonal[row]) + masses[k] + TINY)
                row += one

        changed = False
        worst = error = 0.0
        highest = -np.inf
        lowest = np.inf
        for i in range(first, last):
            own = u[states[i]]
            at = i * count - base
            group, choice = _pick(
                gains, at, first_member, members, picked[i, 0], picked[i, 1], hold_groups, _TIE * abs(own)
            )
            changed |= choice != picked[i, 1]
            picked[i, 0], picked[i, 1] = group, choice
            place = at + np.uint64(choice)
            scale = _scale(own, ordinary)
            if scale < 1 and abs(gains[place]) < _ROUNDING * abs(own):  # or it would drown the others in a linear solve
                values[place] = gains[place] = 0.0
            residual[i] = values[place]
            own *= scale
            row_sum = killing[base + place] + masses[np.uint64(choice)]
            bound = scale * abs(values[place]) / (row_sum if row_sum > TINY else TINY)
            worst = scale * abs(gains[place]) if scale * abs(gains[place]) > worst else worst
            error = bound if bound > error or bound != bound else error
            highest = own if own > highest else highest
            lowest = own if own < lowest else lowest
        found[span, 0] = changed
        found[span, 1] = worst
        found[span, 2] = error
        found[span, 3] = highest
        found[span, 4] = -lowest
