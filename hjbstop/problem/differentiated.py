"""Refusing the derivative of a formula that jumps. `diff` would leave the jump out, and give another equation."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.derivative import derivative
from hjbstop.expr.landmarks import landmarks
from hjbstop.expr.program import Program
from hjbstop.expr.scope import Differentiated
from hjbstop.expr.switches import changes, switches_of
from hjbstop.expr.tree import JET, LEVEL, PARAMETER, SPACE, TIME, ZERO, Node, in_order
from hjbstop.geometry.domains import Domain
from hjbstop.problem.controls.control_set import ControlSet
from hjbstop.problem.field import Notation, bind

_LINES = 16
_SAMPLES = 512
_SUSPECTS = 16  # cells of a line
_HALVINGS = 28
_OFF_CENTRE = 0.49  # so that no round number, where the formula may be 0/0, is hit
_BESIDE = 1e-9, 1e-6  # of a line. Across a jump, a formula changes as much over the first distance as over the second
_SLIGHT = 1e-7  # of the formula


@np.errstate(all="ignore")
def require_no_jumps(
    found: Sequence[Differentiated], domain: Domain, horizon: float, controls: ControlSet, notation: Notation
) -> None:
    for node, by, key in dict.fromkeys(found):
        is_known = not node.uses & (JET | LEVEL | PARAMETER) and by.uses in (TIME, SPACE)
        if not is_known or (by.uses == TIME and horizon == math.inf):
            continue
        for t, point in _jumps(node, by, domain, horizon, controls.a_few(4, domain.size)):
            name = "t" if by.uses == TIME else notation.coordinates[by.value[1]]
            raise InputError(
                f"what `diff` is taken of jumps at {name} = {t if by.uses == TIME else point[by.value[1]]:.6g}, and "
                f"the derivative by {name} would leave that jump out. Make it continuous, as a steep tanh is; or if "
                "you mean the derivative of each piece, take `diff` inside the `where`",
                key,
            )


def _jumps(node: Node, by: Node, domain: Domain, horizon: float, controls: Floats) -> Iterator[tuple[float, Floats]]:
    """A time and a point for each that is found, on seeded lines along the variable `by`."""
    switches = [each for part in in_order([node]) for each in switches_of(part) if each.uses & by.uses]
    may_be_singular = any(_singular_part(part).uses & by.uses for part in in_order([node]))
    if not (switches or may_be_singular):
        return
    random = np.random.default_rng(0)
    axis = 0 if by.uses == TIME else 1 + by.value[1]
    lower, upper = np.column_stack([[0, horizon if horizon < math.inf else 0], [domain.lower, domain.upper]])
    length = upper[axis] - lower[axis]
    named = [landmarks(switch, by, lower[axis], upper[axis]) for switch in switches[:_LINES]]
    samples = np.union1d(np.linspace(lower[axis], upper[axis], _SAMPLES), np.concatenate([[], *named]))
    lines = np.column_stack([random.uniform(0, upper[0], _LINES), domain.sample(_LINES, random)])
    states = Program(switches)
    value = Program([node])
    with_slope = Program([node, derivative(node, by)])
    for line in lines[: _LINES if node.uses != by.uses or (axis and domain.dimension > 1) else 1]:
        read = partial(_read, line, axis, controls)
        x = changes(partial(read, states), samples, _SAMPLES) if switches else np.empty(0)
        x = np.append(x, _least_explained(partial(read, with_slope), samples) if may_be_singular else [])
        x = x[(x > lower[axis] + _BESIDE[1] * length) & (x < upper[axis] - _BESIDE[1] * length)]
        if len(x) and len(x := x[domain.contains(_places(line, axis, x)[:, 1:])]):
            near, wide = (abs(read(value, x + share * length) - read(value, x - share * length)) for share in _BESIDE)
            is_jump = ((near > wide / 2) & (near > _SLIGHT * abs(read(value, x + _BESIDE[1] * length)))).any(axis=0)
            yield from ((at[0], at[1:]) for at in _places(line, axis, x[is_jump]))


def _singular_part(node: Node) -> Node:
    """Where this is 0, a formula with no switch can jump, as x / sqrt(x^2) does."""
    if node.op == "^" and not (node.args[1].op == "constant" and node.args[1].value >= 0):
        return node.args[0]
    return node.args[-1] if node.op in ("/", "tan") else ZERO


def _least_explained(value_and_slope: Callable[[Floats], Floats], samples: Floats) -> Floats:
    """By halving the cells in which a formula changes most unlike its derivative."""

    def surprise(low: Floats, high: Floats) -> Floats:
        values, slopes = np.split(value_and_slope(np.concatenate([low, high])), 2)
        (first, last), ends = np.split(values, 2, axis=1), np.split(slopes, 2, axis=1)
        gentler = np.where(abs(ends[0]) < abs(ends[1]), *ends)
        return np.asarray(abs(last - first - gentler * (high - low)).max(axis=0))

    worst = surprise(samples[:-1], samples[1:]).argsort()[-_SUSPECTS:]
    low, high = samples[worst], samples[worst + 1]
    for _ in range(_HALVINGS):
        middle = low + (high - low) * _OFF_CENTRE
        left, right = np.split(surprise(np.append(low, middle), np.append(middle, high)), 2)
        low, high = np.where(left >= right, [low, middle], [middle, high])
    return np.asarray((low + high) / 2)


def _places(line: Floats, axis: int, x: Floats) -> Floats:
    """Rows of t and the coordinates: those of the `line`, but for this entry."""
    return np.where(np.arange(len(line)) == axis, x[:, None], line)


def _read(line: Floats, axis: int, controls: Floats, program: Program, x: Floats) -> Floats:
    """A row for each of the program's results and each control."""
    at = _places(line, axis, x)
    values = program(bind(at[:, 0], at[:, 1:], controls))
    return np.nan_to_num(np.vstack([np.broadcast_to(each, (len(controls), len(x))) for each in values]))
