"""The lattice method for listed controls, where the coefficients depend on t.

There are no rows to keep, but the ends of the jumps stay put. So compiled formulas give the rates of each layer, and
kernels apply them to the `Neighbours`.
"""

import math

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import blame
from hjbstop.base.work_sharing import Repeated, threads_for
from hjbstop.expr.compiled.translation import can_compile
from hjbstop.expr.tree import CONTROL, CONTROL_SET, SPACE, TIME, apply, constant, substituted, total, variable
from hjbstop.problem.edges import vary_in_time
from hjbstop.problem.evaluator import Evaluator
from hjbstop.scheme.lattice.formulas import cell_values, density, lattice_formulas
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.lattice.neighbour_kernels import TILE, explicit_step, survey_pairs
from hjbstop.scheme.lattice.neighbours import Neighbours
from hjbstop.scheme.rows.choices import Choices
from hjbstop.scheme.rows.memory import row_budget
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.walls import tempting_axes

_WORK = 30  # multiplications that cost as much as the pairs of one row, or a step with them
_BYTES = 400  # for each row whose pairs are held: its coordinates, its pairs, and the subtrees without t


class VaryingPairs:
    """It declines a layer that needs more care than the kernels give. Rows then serve, or say what is wrong."""

    def __init__(self, method: LatticeMethod, controls: Floats, is_explicit: bool) -> None:
        self._method = method
        discretisation = method.discretisation
        problem = discretisation.problem
        dimension = problem.domain.dimension
        formulas = lattice_formulas(problem, method.lattice)
        self._unknowns = len(discretisation.unknowns)
        nodes = discretisation.unknowns[: None if discretisation.rows_vary_in_space else 1]
        self._shape = -1, len(controls), len(nodes)
        # Each row is a point whose last coordinates are its arms and its controls.
        arms = cell_values(method.discretisation, nodes)
        of_nodes = np.column_stack([discretisation.points(nodes), *arms.values()])
        points = np.hstack([np.tile(of_nodes, (len(controls), 1)), controls.repeat(len(nodes), 0)])
        names = [*arms, *(variable(CONTROL, k) for k in range(controls.shape[1]))]
        known = {name: variable(SPACE, k) for k, name in enumerate(names, dimension)}
        known |= {density(k): constant(1 / spacing) for k, spacing in enumerate(method.lattice.axes.spacing)}
        pairs = [part for pair in formulas.pairs for part in pair]
        upwinding = total(apply("abs", push) for push in formulas.excess)
        roots = [formulas.relaxation, upwinding, *pairs, problem.discount.node]
        with blame("coefficients"):
            self._evaluate = Evaluator(substituted(roots, known), points, [], [])
        self._may_relax = formulas.is_correlated
        on_free_edge = method.is_sharpened(discretisation.unknowns) & (not is_explicit)
        self._sharpened = np.minimum(np.flatnonzero(on_free_edge), len(nodes) - 1)
        self.neighbours = Neighbours(method, is_delayed=is_explicit)
        self._step = Repeated(explicit_step)

    def choices(self, layer: int, source: tuple[Floats, Floats], stops: int) -> tuple[Choices, Floats] | None:
        """As an `Assembly` gives them."""
        if not self._find_pairs(layer):
            return None
        self.neighbours.read_data(layer)
        return self.neighbours.choices(self._pairs, source, stops)

    def advance(self, layer: int, old: Floats, source: tuple[Floats, Floats], new: Floats, policy: Ints) -> bool:
        """An explicit step. Returns whether it was made."""
        method = self._method
        is_first = layer == method.clock.steps - 1  # its ties read the terminal data
        if is_first or not self._find_pairs(layer):
            return False
        method.require_monotone(self._fastest)
        self.neighbours.read(layer, old)
        sign = method.discretisation.problem.players.sign
        rates = self.neighbours.address, self._pairs, self._ranks_with_slots
        operands = (*rates, *source, method.clock.dt, sign, new, policy)
        self._step(operands, -(-self._unknowns // TILE), threads_for(_WORK * self._shape[1] * self._unknowns))
        return True

    def _find_pairs(self, layer: int) -> bool:
        with blame("coefficients"):
            outputs = self._evaluate(self._method.clock.time(layer), _WORK)
        if (self._may_relax and outputs[0].any()) or (len(self._sharpened) and outputs[1, self._sharpened].any()):
            return False
        self._pairs = outputs[2:].reshape(self._shape)
        while True:
            self._fastest, self._ranks_with_slots, is_lacking = survey_pairs(self.neighbours.address, self._pairs)
            if not is_lacking:
                return not math.isnan(self._fastest)
            self.neighbours.learn_wanted()


def varying_pairs(method: Method, controls: Floats, is_explicit: bool) -> VaryingPairs | None:
    """None unless it serves: the edges must not depend on t, or forbid any control."""
    problem = method.discretisation.problem
    if not (isinstance(method, LatticeMethod) and problem.rows_use(TIME)) or problem.rows_use(CONTROL_SET):
        return None
    forbids = tempting_axes(problem) or any(edge.type == "constrained" for edge in problem.edges)
    nodes = len(method.discretisation.unknowns)
    fits = not method.discretisation.rows_vary_in_space or _BYTES * len(controls) * nodes <= row_budget(nodes)
    if (
        vary_in_time(problem.edges)
        or forbids
        or not (fits and can_compile([field.node for field in problem.row_fields]))
    ):
        return None
    return VaryingPairs(method, controls, is_explicit)
