"""The bracket of the lattice method, L u + J u + f, as a tree that can be compiled."""

import math
from itertools import product

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import NODAL, SPACE, ZERO, Node, apply, substituted, total, variable
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.controls.optimiser import Optimiser
from hjbstop.problem.edges import vary_in_time
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.motion import noisy_axes
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.lattice.formulas import (
    DIRECTORY,
    SLACK,
    UNKNOWN,
    LatticeFormulas,
    cell_values,
    cells_to_free_edge,
    constrained_side,
    density,
    edge_fee,
    lattice_formulas,
    one_sided,
    slack_of,
    upwind_differences,
    violation_of,
)
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.lattice.neighbours import Neighbours
from hjbstop.scheme.moves.jumps import Jumps, after_jumps
from hjbstop.scheme.paper.weights import discount_factor
from hjbstop.scheme.rows.choices import Choices
from hjbstop.scheme.rows.walls import cells_to_free_edges, constrained_contacts, constrained_sides, tempting_axes
from hjbstop.scheme.search.bracket import Bracket
from hjbstop.scheme.search.jump_bracket import OWN, JumpBracket
from hjbstop.scheme.search.row_bracket import RowBracket
from hjbstop.scheme.transport.correction import Correction

_RELAXATION = 0.25  # times (h / L)^2: the mean share of added variance that stays below the error of the method

_TANGENTIAL = 1e-7  # of the drift: what is left across a curved or slanted wall of one that runs along it
_WHOLE = np.ones((1, 1))  # the factor of a source that is not expanded


def fits_a_tree(problem: Problem) -> bool:
    """The ends of jumps must stay put in time; and off a box, only jumps along the axes may meet a constraint."""
    if vary_in_time(problem.edges):
        return False
    return problem.domain.is_box or not (_is_constrained(problem) and any(noisy_axes(problem)))


def _constraint(method: LatticeMethod, formulas: LatticeFormulas) -> tuple[Node, dict[Node, Floats]]:
    """The rate at which a control leaves through constrained edges, and the values (m,) of its nodal variables."""
    regime = method.discretisation
    problem = regime.problem
    axes = range(problem.domain.dimension)
    if not _is_constrained(problem):
        return ZERO, {}
    if problem.domain.is_box:
        sides = constrained_sides(regime, regime.unknowns)
        return violation_of(formulas, axes), dict(zip(map(constrained_side, axes), sides, strict=True))
    rates = []
    values: dict[Node, Floats] = {}
    slack = _TANGENTIAL * scales_of(problem, regime.controls).sizes()[1]
    for axis, way in product(axes, (1, -1)):
        place, normal = ([variable(NODAL, (name, axis, way, k)) for k in axes] for name in ("contact", "normal"))
        found = np.vstack(constrained_contacts(regime, regime.unknowns, axis, way))
        values |= zip((*place, *normal), found, strict=True)
        outward = total(own * drift.node for own, drift in zip(normal, problem.drift, strict=True))
        (outward,) = substituted([outward], {variable(SPACE, k): place[k] for k in axes})
        rates.append(apply("max", apply("min", outward, way * problem.drift[axis].node) - slack, 0))
    return total(rates), values


def _is_constrained(problem: Problem) -> bool:
    return any(edge.type == "constrained" for edge in problem.edges)


def _corrections(formulas: LatticeFormulas) -> Node:
    """What high-order transport adds to the rows."""
    terms = []
    for axis, push in enumerate(formulas.excess):
        forward, backward = (
            sharp - plain for sharp, plain in zip(upwind_differences(axis), one_sided(axis), strict=True)
        )
        terms.append(apply("max", push, 0) * forward + apply("min", push, 0) * backward)
    return total(terms)


class LatticeBracket(Bracket):
    def __init__(
        self, method: LatticeMethod, jumps: Jumps, regime: int, is_explicit: bool, correction: Correction | None
    ) -> None:
        self._method = method
        self._correction = correction
        self._regime = regime
        self._is_explicit = is_explicit
        self._by_rows = RowBracket(method, jumps, regime) if is_explicit else None
        self._nodes = method.discretisation.unknowns
        problem = method.discretisation.problem
        axes = range(problem.domain.dimension)
        self._formulas = formulas = lattice_formulas(problem, method.lattice)
        self._neighbours = Neighbours(method)
        self._jumps = JumpBracket(jumps, method.discretisation.controls.shape[1])
        discount = problem.discount.node
        source = problem.row_source.node
        differences = [each for axis in axes for each in one_sided(axis)]
        upwind = [each for axis in axes for each in upwind_differences(axis)]
        moves = formulas.moves
        if not correction:
            (moves,) = substituted([moves], dict(zip(upwind, differences, strict=True)))
            upwind = []
        value = moves - discount * OWN + source + self._jumps.value
        tempting = tempting_axes(problem)
        violation, of_the_walls = _constraint(method, formulas)
        self.objective = Objective(problem.players.sign * value + edge_fee(formulas, tempting), violation)
        self._varying = np.cumsum([len(differences), len(upwind), 1, len(self._jumps.nodal)])
        self._fixed = cell_values(method.discretisation, self._nodes) | of_the_walls
        self.nodal = [*differences, *upwind, OWN, *self._jumps.nodal]
        self.nodal += [UNKNOWN, *self._fixed, *map(cells_to_free_edge, tempting)]
        self.shared = [DIRECTORY, SLACK, *map(density, axes)]
        if is_explicit:
            rate = total(apply("abs", pair.rate) for pair in formulas.pairs)
            self.reports = [formulas.relaxation, rate, moves, self._jumps.rate, self._jumps.inflow]
        else:
            self.reports = [formulas.relaxation, *(part for pair in formulas.pairs for part in pair)]
        self.reports = [*self.reports, discount, source + (_corrections(formulas) if correction else ZERO)]
        self._first_rate = len(self.reports)
        if not is_explicit:
            self.reports += [jump.rate.node for jump in jumps.controlled]

    def attach(self, optimiser: Optimiser) -> None:
        super().attach(optimiser)
        discretisation = self._method.discretisation
        spacing = self._method.lattice.axes.spacing
        optimiser.shared[:] = self._neighbours.address, slack_of(discretisation), *1 / spacing
        rooms = cells_to_free_edges(discretisation, self._nodes)
        self._differences, self._upwind, (self._own,), self._worths, fixed = np.split(optimiser.nodal, self._varying)
        fixed[:] = np.vstack([np.arange(len(self._nodes)), *self._fixed.values(), rooms])

    def read(self, layer: int, u: Floats) -> None:
        self._u = u[self._regime]
        self._neighbours.read(layer + self._is_explicit, self._u)
        self._neighbours.one_sided_differences(self._differences)
        if self._correction:
            np.add(self._differences, self._correction.added, out=self._upwind)
        self._u.take(self._nodes, out=self._own, mode="clip")
        self._jumps.read(layer, u, self._worths)

    def was_incomplete(self) -> bool:
        return self._formulas.is_correlated and self._neighbours.learn_wanted()

    @property
    def may_be_inexact(self) -> bool:
        """A control that passes through 0 leaves a few nodes with a noise that is nearly, but not, along an axis."""
        allowed = _RELAXATION * self._method.lattice.relative_h**2
        return self._formulas.relaxation is not ZERO and not self._optimiser.reports[0].mean() <= allowed

    @property
    def jump_rates(self) -> Floats:
        return self._optimiser.reports[self._first_rate :, None]

    def choices(self, stops: int) -> tuple[Choices, Floats] | None:
        reports = self._optimiser.reports[1 : self._first_rate, None]
        if not math.isfinite(reports.sum()):
            return None  # the rows say where
        return self._neighbours.choices(reports[:-1], (_WHOLE, reports[-1:]), stops)

    def step(self, layer: int, u: Floats) -> Floats:
        """As `clear_step`, and by rows where a jump is stopped."""
        assert self._by_rows
        method = self._method
        dt = method.clock.dt
        _, rate, moves, jump_rate, inflow, discount, source = self._optimiser.reports
        method.require_monotone(rate.max())
        factor = discount_factor(discount, dt)
        stepped = after_jumps(factor * (self._own + dt * moves) + dt * source, dt, jump_rate, inflow)
        if len(columns := np.flatnonzero(self._neighbours.is_cut | ~np.isfinite(stepped))):
            self._by_rows.take_layer(layer, u)
            stepped[columns] = self._by_rows.step_by_rows(columns, self._optimiser.controls.T[columns], source[columns])
        return stepped
