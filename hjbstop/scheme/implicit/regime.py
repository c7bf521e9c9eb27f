"""The part of a system that belongs to one regime."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import TIME
from hjbstop.problem.layers.obstacles import Obstacles
from hjbstop.scheme.implicit.candidates import ListedControls, SearchedControls
from hjbstop.scheme.moves.impulses import NOT_ON_OFFER, Impulses
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.moves.transitions import Term, Transition
from hjbstop.scheme.rows.choices import Choices
from hjbstop.scheme.rows.method import Method


class Block(NamedTuple):
    """For the m unknowns of one regime."""

    choices: Choices  # without the moves; they read nodes of the regime
    constant: Floats  # (m, K), with that of the moves
    jumps: list[Term]
    impulses: list[Transition]


class Regime:
    def __init__(
        self, method: Method, candidates: ListedControls | SearchedControls, jumps: Jumps, impulses: Impulses
    ) -> None:
        self._method = method
        self._jumps = jumps
        self.candidates = candidates
        self.impulses = impulses
        discretisation = method.discretisation
        self._problem = problem = discretisation.problem
        self.nodes = discretisation.unknowns
        self._obstacles = Obstacles(problem, discretisation.points(self.nodes), discretisation.controls, method.clock)
        self.ending_costs: Floats | None = None  # of one more way to stop, which belongs to the controller
        self.searches_moves = jumps.are_searched or impulses.are_searched
        data = (problem.source, *problem.boundary, *problem.obstacle.values())
        data_vary = any(field.node.uses & TIME for field in data)
        self.varies = problem.rows_use(TIME) or jumps.vary or impulses.vary or data_vary

    @property
    def sup_norm(self) -> float:
        source = self.candidates.largest_source + self._jumps.largest_source
        return self.candidates.largest_datum + self._method.clock.horizon * source

    def block(self, layer: int, u: Floats, with_obstacles: bool) -> Block:
        """With the present candidates, and the choices of moves that are best for u (regimes, nodes)."""
        stops = len(self._problem.obstacle) + (self.ending_costs is not None) + len(self.impulses)
        choices, constant = self.candidates.rows(layer, stops)
        controls = self.candidates.controls
        count = len(controls) + stops
        if self.ending_costs is not None:
            constant[:, count - len(self.impulses) - 1] = self._problem.players.sign * self.ending_costs
        for k, values in enumerate(self._obstacles.at(layer).values() if with_obstacles else (), len(controls)):
            constant[:, k] = values
        jumps = self._jumps.terms(layer, u, controls, self.candidates.jump_rates)
        for jump in jumps:
            constant[:, : len(controls)] += jump.constant(layer).T
        impulses = self.impulses.terms(layer, u)
        for k, impulse in enumerate(impulses, count - len(impulses)):
            constant[:, k] = np.where(impulse.rate, impulse.constant(layer), self._problem.players.sign * NOT_ON_OFFER)
        return Block(choices, constant, jumps, impulses)
