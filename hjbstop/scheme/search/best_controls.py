"""The best continuous controls of a layer.

A search only picks them. The scheme then uses their ordinary rows, so it is as monotone as with listed controls.
"""

import math

from hjbstop.base.arrays import Floats, slices
from hjbstop.base.errors import InputError, blame
from hjbstop.expr.tree import CONTROL, variables_of
from hjbstop.problem.controls.compiled.line import REACH
from hjbstop.problem.controls.optimiser import Question
from hjbstop.problem.controls.optimum import optimiser_for
from hjbstop.problem.survey.start import first_controls
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.rows.beyond import no_admissible_control
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.search.bracket import Bracket
from hjbstop.scheme.search.lattice_bracket import LatticeBracket, fits_a_tree
from hjbstop.scheme.search.row_bracket import RowBracket
from hjbstop.scheme.search.stopped_bracket import StoppedBracket, is_stopped_on_a_box
from hjbstop.scheme.transport.correction import Correction

_LOSS = 1e-2  # times (h / L)^p for a method of order p, so that the search stays below the method's error
_LEAST_LOSS = 1e-13  # below it, a search would compare rounding errors
# At least, in a march that has as many steps. A basin is missed if it appears, and overtakes the best, between two.
_SCANS = 16
_FROM_AFAR = 16  # searches: half of those that take a control as far as it can go
_BLOCK = 8192  # nodes


def search_loss(method: Method) -> float:
    mesh = method.discretisation.mesh
    loss = _LOSS * mesh.finest_share ** (2 if method.on_lattice or mesh.mirrors_stencils else 1)
    return max(loss * method.discretisation.slack, min(loss, _LEAST_LOSS))


def longest_pause(method: Method) -> float:
    return math.inf if method.discretisation.problem.is_stationary else method.clock.steps // _SCANS


def runaway(regime: Discretisation, t: float, node: int, column: int) -> InputError:
    place = regime.problem.describe(t, regime.mesh.points[node])
    cause = f"its optimum runs away at {place}: larger is always better; bound it, or make it costly"
    return InputError(cause, ("controls", regime.problem.notation.controls[column]))


class BestControls:
    """At the unknowns of one regime. An explicit step has one search, and policy iteration one for each round."""

    def __init__(
        self, method: Method, jumps: Jumps, regime: int, is_explicit: bool, correction: Correction | None = None
    ) -> None:
        self._method = method
        discretisation = method.discretisation
        problem = discretisation.problem
        self._nodes = discretisation.unknowns
        self.bracket: Bracket
        if isinstance(method, LatticeMethod) and fits_a_tree(problem):
            self.bracket = LatticeBracket(method, jumps, regime, is_explicit, correction)
        elif is_stopped_on_a_box(method):
            self.bracket = StoppedBracket(method, jumps, regime, is_explicit)
        else:
            self.bracket = RowBracket(method, jumps, regime, correction)
        self.loss = search_loss(method)
        self._held_for = 0  # searches
        # On a poor guess of u, these controls can make a leap from which Newton's method is slow to return.
        delicate = [*(entry for row in problem.sigma for entry in row), problem.discount]
        self._has_one_search = is_explicit or (isinstance(method, LatticeMethod) and method.has_explicit_steps)
        question = Question(
            self.bracket.objective,
            problem.players,
            problem.controls.searched(),
            first_controls(problem, discretisation.controls),
            self.loss,
            self.bracket.reports,
            self.bracket.nodal,
            self.bracket.shared,
            cautious={k for field in delicate for k in variables_of(field.node, CONTROL) if not self._has_one_search},
            longest_pause=longest_pause(method),
        )
        with blame("coefficients"):
            self.optimiser = optimiser_for(question, discretisation.points(self._nodes))
        self.bracket.attach(self.optimiser)
        # A stationary problem starts from a solution, or from zero. Holding a control back would only spoil that.
        self.optimiser.is_cautious = not problem.is_stationary

    def search(self, layer: int, u: Floats, may_scan: bool = True, must_scan: bool = False) -> None:
        """For u (regimes, nodes). The `optimiser` has the results."""
        optimiser = self.optimiser
        t = self._method.clock.time(layer)
        if self._held_for:  # or else they would go farther in every step
            self._take_back(REACH**-self._held_for)
            self._held_for = 0
        while True:
            self.bracket.read(layer, u)
            with blame("coefficients"):
                optimiser.search(t, may_scan, must_scan)
            if self.bracket.was_incomplete():
                optimiser.undo()
                continue
            optimiser.is_cautious = True
            if optimiser.is_held and self._has_one_search:
                raise self.runaway(t)
            if optimiser.has_run_away:  # whether u does so too is for the iteration to tell
                self._held_for = _FROM_AFAR
            if (forbidden := optimiser.forbidden) is None:
                return
            is_on_its_way = (
                optimiser.held[:, forbidden].any() and not optimiser.has_run_away
            )  # to those that are allowed
            if not is_on_its_way:
                raise no_admissible_control(self._method.discretisation, t, int(self._nodes[forbidden]))

    def _take_back(self, share: float) -> None:
        """The controls that are held, to this share of their distance."""
        optimiser = self.optimiser
        for column, interval in self._method.discretisation.problem.controls.unbounded.items():
            own, held = optimiser.controls[column], optimiser.held[column]
            own[held] = interval.origin + share * (own[held] - interval.origin)

    def runaway(self, t: float) -> InputError:
        held = self.optimiser.held
        column = int(held.any(axis=1).argmax())
        farthest = (abs(self.optimiser.controls[column]) * held[column]).argmax()
        return runaway(self._method.discretisation, t, int(self._nodes[farthest]), column)

    def require_sound(self, layer: int, searches: int = 0) -> None:
        """Of the controls that a layer ends with. If u has come to rest after so many `searches`, some may be held."""
        t = self._method.clock.time(layer)
        if self.optimiser.is_held and not searches:
            raise self.runaway(t)
        for span in slices(len(self._nodes), _BLOCK) if self.bracket.may_be_inexact else ():
            self._method.verify(self._nodes[span], t, self.optimiser.controls.T[None, span])
        self._held_for += searches * self.optimiser.is_held
