"""Crank-Nicolson with the truncated LISL generator L = (S - I) / tau."""

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.problem.clock import Clock
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.paper.cubature import Cubature
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Policy, Stepper


class LislCrankNicolson(Stopped):
    """u^n - u^(n+1) = dt / 2 (H^n(u^n) + H^(n+1)(u^(n+1))), where H(u) = opt_a (L^a u + f^a)."""

    name = "lisl-cn"
    keys = ("cubature", "linear_solver")
    keeps_all_rows = True
    is_general = False

    def __init__(
        self,
        discretisation: Discretisation,
        nominal: Clock,
        least_steps: int = 0,
        *,
        cubature: Cubature,
        linear_solver: str,
    ) -> None:
        super().__init__(discretisation, nominal, least_steps, cubature=cubature)
        self.linear_solver = linear_solver

    def stepper(self) -> Stepper:
        return _CrankNicolsonStep(self)


class _CrankNicolsonStep:
    def __init__(self, method: LislCrankNicolson) -> None:
        self._clock, self._hamiltonian, mesh = method.clock, Hamiltonian(method), method.discretisation.mesh
        self._iteration = PolicyIteration(
            self._hamiltonian.nodes,
            len(mesh.points),
            mesh.domain.dimension,
            0.0,
            always_lu=method.linear_solver == "lu",
        )
        self._later = self._hamiltonian.at(method.clock.steps, with_obstacles=False)

    @property
    def sup_norm(self) -> float:
        return self._hamiltonian.sup_norm

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        nodes, mass = self._hamiltonian.nodes, 2 / self._clock.dt
        known = mass * old[nodes] + self._hamiltonian.best(self._later, old)[0]
        self._later = system = self._hamiltonian.at(layer)
        new[nodes] = old[nodes]
        try:
            self._iteration.solve(system, mass, known, new)
        except RunError as error:
            raise RunError(f"at t = {self._clock.time(layer):g}, {error}; try more time steps") from None
        if policy:
            self._hamiltonian.record(system, new, policy)
            policy.stops[self._iteration.stops(system)] = True
