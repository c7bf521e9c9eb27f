"""The Crank-Nicolson method."""

from collections.abc import Sequence

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.scheme.implicit.layer_solver import LayerSolver
from hjbstop.scheme.implicit.system import System
from hjbstop.scheme.integrators.integrator import Integrator, Stretch
from hjbstop.scheme.rows.policy import Policy


class CrankNicolson(Integrator):
    """u^n - u^(n+1) = dt / 2 (H^n(u^n) + H^(n+1)(u^(n+1))). Each system is solved to rounding."""

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(stretch)
        self._dt = stretch.space.clock.dt
        self._solver = LayerSolver(stretch.hamiltonian(self._dt), accuracy=0.0, always_lu=stretch.always_lu)
        self._later: System | None = None

    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        hamiltonian = self._solver.hamiltonian
        states = self._solver.states
        later = self._later or hamiltonian.system(layer + 1, old, with_obstacles=False)
        mass = 2 / self._dt
        new.reshape(-1)[states] = guess = old.reshape(-1)[states]
        known = mass * guess + hamiltonian.best(later, old)[0]
        try:
            self._solver.solve(layer, mass, known, new)
        except RunError as error:
            raise self._stretch.failure(layer, old, error) from None
        self._later = self._solver.system
        self._solver.record(layer, new, policies)
        self._stretch.interventions.stop(layer, new, policies)

    @property
    def sup_norm(self) -> float:
        return self._solver.hamiltonian.sup_norm
