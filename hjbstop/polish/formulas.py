"""A problem as a smooth one without constraints, which tends to it as one number, the softness, goes to 0.

Kinks are rounded, the ends of a control's range become barriers, and walls become penalties. The state is x; the
duration, if a path may end early; the discount factor, if there is one; and last the cost so far. The time is
t = start + duration s.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.compiled.translation import can_compile
from hjbstop.expr.derivative import derivative
from hjbstop.expr.program import Program
from hjbstop.expr.tree import (
    CONTROL,
    CONTROL_SET,
    NODAL,
    ONE,
    SHARED,
    SPACE,
    TIME,
    ZERO,
    Node,
    apply,
    constant,
    in_order,
    may_jump,
    substituted,
    total,
    variable,
    variables_of,
)
from hjbstop.problem.field import bind
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.problem.survey.motion import noisy_axes

SHARE, DURATION, FACTOR, COST = (variable(NODAL, name) for name in ("s", "duration", "factor", "cost"))
# The last three are weights: of the barriers, of the walls, and of what is asked of the end.
NUMBERS = START, SPAN, SOFTNESS, FADING, BARRIER, WALLS, GOAL = [
    variable(SHARED, name) for name in ("start", "span", "softness", "fading", "barrier", "walls", "goal")
]
_COMPARISONS = {"<": 1.0, "<=": 1.0, ">": -1.0, ">=": -1.0}
_MOST_COMPARISONS = 4  # in a payoff: each way for them to come out is an ending
_MOST_ENDINGS = 32
_SAMPLES = 64


class UnpolishableError(Exception):
    """Newton's method would be blind to a part of the problem."""


class Ending(NamedTuple):
    """One way for a path to end: with this payoff, at a place where all `conditions` are at most 0."""

    payoff: Node
    conditions: Sequence[Node] = ()
    is_early: bool = False  # at a time of its own choice
    part: int | None = None  # of the boundary
    is_never: bool = False  # the path is cut off, and the payoff stands for the rest


class Formulas:
    """The cost is sign * u, so that it is always made least."""

    def __init__(self, problem: Problem) -> None:
        if any(noisy_axes(problem)) or problem.moves or problem.players.answers or problem.has_reaction:
            raise UnpolishableError
        self.problem = problem
        self.x = [variable(SPACE, k) for k in range(problem.domain.dimension)]
        self.controls = [variable(CONTROL, k) for k in range(len(problem.notation.controls))]
        self.sides = np.diff(problem.domain.core, axis=0)[0]
        running = [field.node for field in (*problem.drift, problem.discount, problem.source)]
        self.bounds = _control_bounds(problem, running)
        walls = problem.domain.walls(self.x)
        if walls is None:
            raise UnpolishableError
        self._walls = [(part, outside) for part, outside in walls if problem.edges[part].type != "free"]
        self.rest = [variable(SHARED, ("rest", k)) for k in range(1 + 2 * len(self.x))]
        self.endings = list(self._endings())
        self.may_end_early = any(ending.is_early for ending in self.endings)
        self.is_discounted = problem.discount.node is not ZERO
        self.states = [*self.x, *[DURATION] * self.may_end_early, *[FACTOR] * self.is_discounted, COST]
        self._require_smooth(running)
        *drift, discount, source = self._prepared(running)
        duration = DURATION if self.may_end_early else SPAN
        self._factor = FACTOR if self.is_discounted else ONE
        self._breaches = total(_excess(-_largest(outside)) for _, outside in self._walls)
        cost = duration * problem.players.sign * source + BARRIER * self._barriers() + WALLS * self._breaches
        self.rates = [
            *(duration * entry for entry in drift),
            *[ZERO] * self.may_end_early,
            *[-duration * discount * FACTOR] * self.is_discounted,
            self._factor * cost,
        ]

    def final_cost(self, ending: Ending) -> Node:
        payoff, *conditions = self._prepared([ending.payoff, *ending.conditions])
        cost = COST + self._factor * (payoff + GOAL * (self._breaches + total(map(_excess, conditions))))
        if not ending.is_early:
            return cost
        upper = ZERO if self.problem.is_stationary else apply("log", 1 - DURATION / SPAN)
        return cost - BARRIER * (apply("log", DURATION / (DURATION + SPAN)) + upper)

    def touches_a_mirror(self, points: Floats) -> bool:
        """A reflecting edge is taken for a wall, which is right only for paths that keep clear of it."""
        gaps = [_largest(outside) for part, outside in self._walls if self.problem.edges[part].reflects]
        return any((values <= 0).any() for values in Program(gaps)({SPACE: points.T}))

    def _endings(self) -> Iterator[Ending]:
        problem = self.problem
        sign = problem.players.sign
        if set(problem.obstacle) - {"upper" if sign > 0 else "lower"}:
            raise UnpolishableError  # it is an opponent's right to stop
        if problem.is_stationary:
            yield Ending(self._cost_of_the_rest(), is_never=True)
        else:
            yield from self._pieces(Ending(sign * problem.terminal.node))
        for field in problem.obstacle.values():
            yield from self._pieces(Ending(sign * field.node, is_early=True))
        for part, outside in self._walls:
            if (edge := problem.edges[part]).type == "dirichlet" and edge.value:
                yield from self._pieces(Ending(sign * edge.value.node, outside, is_early=True, part=part))

    def _cost_of_the_rest(self) -> Node:
        """v + p . (x - y) + |v| |(x - y) / sides|^2, near a place of rest y. The square keeps a path from ending far
        away, where the line would be wrong."""
        value, *others = self.rest
        gaps = [
            (x - y, p, side) for x, y, p, side in zip(self.x, others, others[len(self.x) :], self.sides, strict=False)
        ]
        terms = (p * gap + apply("abs", value) * (gap / float(side)) ** 2 for gap, p, side in gaps)
        return value + total(term for term, wraps in zip(terms, self.problem.domain.periodic, strict=True) if not wraps)

    def _pieces(self, ending: Ending) -> Iterator[Ending]:
        """A payoff such as where(r < 1, 0, 100) is smooth for each way in which its comparisons come out."""
        tests = [node for node in in_order([ending.payoff]) if node.op in _COMPARISONS and node.uses & SPACE]
        if len(tests) > _MOST_COMPARISONS:
            raise UnpolishableError
        gaps = [_COMPARISONS[test.op] * (test.args[0] - test.args[1]) for test in tests]
        gaps = [gap / spread for gap, spread in zip(gaps, self._spreads(gaps), strict=True)]
        for truths in product((1.0, 0.0), repeat=len(tests)):
            conditions = [(2 * truth - 1) * gap for truth, gap in zip(truths, gaps, strict=True)]
            frozen = dict(zip(tests, map(constant, truths), strict=True))
            payoff, *conditions = substituted([ending.payoff, *conditions], frozen)
            yield ending._replace(payoff=payoff, conditions=[*ending.conditions, *conditions])

    def _require_smooth(self, running: list[Node]) -> None:
        nodes = [*running, *(node for ending in self.endings for node in (ending.payoff, *ending.conditions))]
        if len(self.endings) > _MOST_ENDINGS or not can_compile(nodes):
            raise UnpolishableError
        if any(node.uses & CONTROL_SET or may_jump(node, SPACE | CONTROL) for node in nodes):
            raise UnpolishableError
        if self.may_end_early and any(may_jump(node, TIME) for node in nodes):
            raise UnpolishableError  # the ends of the intervals move with the duration

    @property
    def breaks(self) -> Floats:
        return np.empty(0) if self.problem.is_stationary or self.may_end_early else time_breaks(self.problem)

    def _barriers(self) -> Node:
        """They fade on a path without end, since they would hold its control off a bound for ever."""
        rooms = [
            sign * (control - float(end))
            for control, ends in zip(self.controls, self.bounds.T, strict=True)
            for sign, end in zip((1.0, -1.0), ends, strict=True)
            if math.isfinite(end)
        ]
        # Beyond its own size a room gains no more, or an unbounded control would run off.
        sizes = self._spreads(rooms)
        terms = (apply("log1p", size / room) for room, size in zip(rooms, sizes, strict=True))
        return apply("exp", -FADING * SHARE) * total(terms)

    def _prepared(self, roots: list[Node]) -> list[Node]:
        """With their kinks rounded, and in terms of the state."""
        kinks = [node for node in in_order(roots) if node.op in _ROUNDED and node.uses & (SPACE | CONTROL)]
        insides = [node.args[0] - node.args[1] if node.op in ("min", "max") else node for node in kinks]
        rounded: dict[Node, Node] = {}
        for node, spread in zip(kinks, self._spreads(insides), strict=True):
            rounded[node] = _ROUNDED[node.op](SOFTNESS * spread, *substituted(node.args, rounded))
        domain = self.problem.domain
        names = {variable(TIME): START + (DURATION if self.may_end_early else SPAN) * SHARE}
        for axis in np.flatnonzero(domain.periodic):
            lower = float(domain.lower[axis])
            names[self.x[axis]] = lower + apply("mod", self.x[axis] - lower, float(domain.sides[axis]))
        return substituted(substituted(roots, rounded), names)

    def _spreads(self, roots: list[Node]) -> list[float]:
        """Their typical sizes."""
        problem, domain = self.problem, self.problem.domain
        points = domain.sample(_SAMPLES, np.random.default_rng(0))
        t = 0.0 if problem.is_stationary else problem.horizon / 2
        with np.errstate(all="ignore"):
            values = Program(roots)(bind(t, points, problem.controls.a_few(8, domain.size)))
        return [float(np.nan_to_num(np.median(np.abs(each)), posinf=0.0)) or 1.0 for each in values]


def _length(radius: Node, *entries: Node) -> Node:
    return apply("sqrt", radius**2 + total(entry**2 for entry in entries)) - radius


_ROUNDED: dict[str, Callable[..., Node]] = {
    "abs": _length,
    "hypot": _length,
    "sqrt": lambda radius, square: apply("sqrt", radius**2 + square) - radius,
    "max": lambda radius, a, b: (a + b + _length(radius, a - b)) / 2,
    "min": lambda radius, a, b: (a + b - _length(radius, a - b)) / 2,
}


def _largest(nodes: Sequence[Node]) -> Node:
    return nodes[0] if len(nodes) == 1 else apply("max", nodes[0], _largest(nodes[1:]))


def _excess(node: Node) -> Node:
    return apply("max", node, 0) ** 2 / 2


def _control_bounds(problem: Problem, running: list[Node]) -> Floats:
    """Shape (2, C). A list stands for its whole range if the data are linear in it: fast switching then gives any
    value between."""
    controls = problem.controls
    names = list(problem.notation.controls)
    try:
        values = controls.values(64, problem.domain.size / 64)
        slopes = [[derivative(node, variable(CONTROL, k)) for node in running] for k in range(len(names))]
    except InputError:
        raise UnpolishableError from None
    bounds = np.array([values.min(axis=0), values.max(axis=0)])
    if len(np.unique(values, axis=0)) != math.prod(len(np.unique(column)) for column in values.T):
        raise UnpolishableError
    intervals = controls.searched(every_interval=True)
    for k, name in enumerate(names):
        if (interval := intervals.get(k)) and name not in controls.fixed_intervals(names):
            bounds[:, k] = (-math.inf, math.inf) if interval.periodic else (interval.first, interval.last)
        elif any(k in variables_of(slope, CONTROL) for slope in slopes[k]):
            raise UnpolishableError
    if (bounds[0] == bounds[1]).any():
        raise UnpolishableError
    return bounds
