"""The average cost g and the relative value u:  H(u) = g."""

import math
from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError, UnanswerableError
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.implicit.layer_solver import LayerSolver
from hjbstop.scheme.integrators.backward_differences import ACCURACY
from hjbstop.scheme.integrators.integrator import Integrator, Stretch
from hjbstop.scheme.rows.policy import Policy

_LONGER = 6  # times the step before
_MOST_STEPS = 14  # the last takes 1e10 times as long as the state does to cross the domain
_SETTLED = 1e-4  # times the error that a solver may leave, as a share of u's spread
_ROUNDING = 1e-10


class Average(Integrator):
    """Implicit steps of growing length dt:  H(new) - g = (new - old) / dt.

    The slope of u in time, g + (new - old) / dt, tends to the average cost from each node. Its least and greatest
    value bound that (Odoni, Operations Research 17, 1969). A constant is taken out of u after each step.
    """

    sup_norm = math.inf
    average = 0.0

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(stretch)
        self._solver = LayerSolver(stretch.hamiltonian(math.inf), ACCURACY * stretch.space.solver_error)
        self._solver.iteration.least_rounds = 1

    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        solver, space = self._solver, self._stretch.space
        new[:] = old
        u = new.reshape(-1)
        rate = self._rate_of_crossing()
        accuracy = max(_SETTLED * space.solver_error, _ROUNDING)
        for _ in range(_MOST_STEPS):
            before = u[solver.states]
            solver.solve(layer, rate, rate * before - self.average, new)
            change = u[solver.states] - before
            usual = float(np.median(change))
            self.average += rate * usual
            u -= np.median(u)
            if is_settled := solver.iteration.change(
                before + usual, before + change
            ) <= accuracy * solver.iteration.spread(u):
                break
            rate /= _LONGER
        if not is_settled and _LONGER * rate * np.ptp(change) > accuracy * abs(self.average):
            raise self._refusal(self.average + _LONGER * rate * (change - usual))
        solver.record(layer, new, policies)
        self.linear_solves = solver.iteration.rounds

    def _rate_of_crossing(self) -> float:
        regime = self._stretch.space.regimes[0]
        noise, drift, _ = scales_of(regime.problem, regime.controls).sizes()
        size = regime.problem.domain.size
        return float((noise / size) ** 2 + drift / size) or 1.0

    def _refusal(self, averages: Floats) -> Exception:
        space = self._stretch.space
        if not np.isfinite(averages).all():
            return RunError("the average cost is not finite")
        found = []
        for unknown in (averages.argmin(), averages.argmax()):
            regime, node = divmod(int(self._solver.states[unknown]), len(space.mesh.points))
            place = [space.problem.notation.describe(None, space.mesh.points[node])]
            place += [f"regime {regime + 1}"] if len(space.regimes) > 1 else []
            found.append(f"{averages[unknown]:.4g} from {' in '.join(filter(None, place))}")
        cause = f"the average cost depends on the start: it is {found[0]}, and {found[1]}"
        return UnanswerableError(f"{cause}. Give a discount and an infinite horizon instead", ("time", "horizon"))
