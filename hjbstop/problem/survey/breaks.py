"""The times at which a problem's data jump or kink, as a rate from a table does; and the ends of short pulses."""

from collections.abc import Iterator

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.landmarks import landmarks
from hjbstop.expr.program import Program
from hjbstop.expr.switches import changes, kinks_of, switches_of
from hjbstop.expr.tree import TIME, Node, in_order, variable
from hjbstop.problem.field import Field, bind
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem

_MOST_NAMED = 64  # switches whose own zeros are tried, besides the samples
_SAMPLES = 4096
_PULSE_REACHES = 2.0 ** np.arange(-24, -6)  # of the horizon. Steps that follow the swings of the data find a longer one
_FLAT = 0.7  # of the height at four times the reach
_SLIGHT = 1e-3  # of the datum
_TAILS = 5  # times the reach; less than rounding of a bell curve lies beyond


@once_per_problem
def time_breaks(problem: Problem) -> Floats:
    """Rising times between 0 and T, at each of which the later value holds."""
    jumps = _jumps(problem)
    pulses = {ends for regime in problem.regimes for ends in _pulses(regime)}
    smooth = [end for first, last in pulses if not ((first < jumps) & (jumps < last)).any() for end in (first, last)]
    return np.union1d(jumps, [end for end in smooth if 0 < end < problem.horizon])


def _pulses(problem: Problem) -> Iterator[tuple[float, float]]:
    """The ends of each. A pulse has most of its height within a short time of its middle, and then flattens out."""
    horizon = problem.horizon
    reaches = horizon * _PULSE_REACHES
    for field in dict.fromkeys(field for field in problem.running_fields if field.node.uses & TIME):
        for middle in landmarks(field.node, variable(TIME), 0, horizon):
            points = problem.domain.sample(8, np.random.default_rng(0))
            times = np.append(middle, [middle - reaches, middle + reaches]).clip(0, horizon)
            values = field.sampled(times[:, None, None], points, problem.controls.a_few(2, problem.domain.size))
            before, after = np.split(values[0] - values[1:], 2)
            heights = (np.minimum(abs(before), abs(after)) * (before * after > 0)).max(axis=(1, 2))
            is_whole = (heights[:-2] > _FLAT * heights[2:]) & (heights[:-2] > _SLIGHT * abs(values).max())
            if is_whole.any() and not is_whole[0]:
                tail = _TAILS * reaches[is_whole.argmax()]
                yield middle - tail, middle + tail


def _jumps(problem: Problem) -> Floats:
    if not (switches := [switch for node in _nodes(problem) for switch in _breaking(node)]):
        return np.empty(0)
    program = Program(switches)
    horizon = problem.horizon

    def states(t: Floats) -> Floats:
        values = program(bind(t, np.empty((1, problem.domain.dimension)), np.empty((1, 0))))
        return np.nan_to_num([np.ravel(value) for value in values])

    named = [landmarks(switch, variable(TIME), 0, horizon) for switch in switches[:_MOST_NAMED]]
    times = np.union1d(np.linspace(0, horizon, _SAMPLES + 1), np.concatenate(named))
    found = changes(states, times, limits.DATES)
    # One at t = 0 is put a little later, so that the last step does not read what holds at 0 alone.
    return np.unique(np.maximum(found[found < (1 - 1e-9) * horizon], 1e-8 * horizon))


def require_no_instant(problem: Problem) -> None:
    """As `t == 0.5` is. That holds only if a layer happens to fall there."""
    for field in _fields(problem):
        for node in in_order([field.node], lambda node: node.uses & TIME):
            if node.op in ("==", "!=") and node.uses == TIME and not any(map(_is_stepwise, node.args)):
                cause = "it tests t for equality, which the time steps may pass over; write an event under `dates`"
                raise InputError(cause, field.key)


def _is_stepwise(root: Node) -> bool:
    return any(map(_switches, in_order([root])))


def _nodes(problem: Problem) -> list[Node]:
    return in_order(field.node for field in _fields(problem))


def _fields(problem: Problem) -> list[Field]:
    return [field for each in problem.regimes for field in (*each.running_fields, *each.move_fields)]


def _switches(node: Node) -> list[Node]:
    """Those that are functions of t alone."""
    return [switch for switch in switches_of(node) if switch.uses == TIME]


def _breaking(node: Node) -> list[Node]:
    return [*_switches(node), *(kink for kink in kinks_of(node) if kink.uses == TIME)]
