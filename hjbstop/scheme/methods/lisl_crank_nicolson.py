"""Crank-Nicolson with the truncated LISL generator L = (S - I) / tau."""

from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.jit import load
from hjbstop.expr.tree import TIME
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.timeline import Clock, Timeline
from hjbstop.scheme.implicit.linear_solvers import LINEAR_SOLVERS
from hjbstop.scheme.paper.cubature import Cubature
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method, Stepper
from hjbstop.scheme.rows.rows import assemble

MOST_POLICY_ITERATIONS = 100


class LislCrankNicolson(Stopped):
    """u^n - u^(n+1) = dt / 2 (H^n(u^n) + H^(n+1)(u^(n+1))), where H(u) = opt_a (L^a u + f^a)."""

    name = "lisl-cn"
    keys = ("cubature", "linear_solver")
    keeps_all_rows = True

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
        return _PolicyIteration(self)


class _Generator:
    """L^a at one time, for all controls. Its contacts read the time of the layer that it acts on."""

    def __init__(self, method: Method, t: float) -> None:
        discretisation = method.discretisation
        self._interior = discretisation.mesh.interior
        rows = assemble(lambda nodes: method.rows(nodes, t), self._interior, method.block)
        index, weight, self._tau, self._contacts = rows.index, rows.weight, rows.tau, rows.contacts
        starts = np.arange(0, index.size + 1, index.shape[2])
        self._rows = load("scipy.sparse").csr_array(
            (weight.ravel(), index.ravel(), starts), (self._tau.size, len(discretisation.mesh.points))
        )
        self.data = BoundaryTimeline(
            discretisation.problem.boundary,
            self._contacts.point,
            self._contacts.part,
            discretisation.controls,
            method.clock,
        )

    def apply(self, u: Floats, layer: int) -> Floats:
        """L^a u: shape (A, m)."""
        read = np.bincount(self._contacts.row, self._contacts.weight * self.data.at(layer), self._tau.size)
        return ((self._rows @ u + read).reshape(self._tau.shape) - u[self._interior]) / self._tau

    def solver(self, choice: Ints, half_step: float, name: str) -> Callable[[Floats], Floats]:
        """Solves (I - half_step L) v = b on the interior, for the control `choice` of each node."""
        diagonal = load("scipy.sparse").diags_array
        chosen = choice * len(choice) + np.arange(len(choice))
        share = half_step / self._tau.ravel()[chosen]
        return LINEAR_SOLVERS[name](diagonal(1 + share) - diagonal(share) @ self._rows[chosen][:, self._interior])


class _PolicyIteration:
    def __init__(self, method: LislCrankNicolson) -> None:
        self._method = method
        discretisation, clock = method.discretisation, method.clock
        self._interior = discretisation.mesh.interior
        self._source = Timeline(
            discretisation.problem.source, discretisation.points(self._interior), discretisation.controls, clock
        )
        self._sign = 1.0 if discretisation.problem.optimize == "inf" else -1.0
        self._generator = _Generator(method, clock.horizon)
        self._solver: tuple[Ints, Callable[[Floats], Floats]] | None = None
        self.sup_norm = 0.0

    def _hamiltonian(self, u: Floats, layer: int) -> tuple[Floats, Ints]:
        """H(u) at the interior nodes, and the controls that attain it."""
        values = self._generator.apply(u, layer) + self._source.at(layer)
        choice = (self._sign * values).argmin(axis=0)
        return values[choice, np.arange(len(choice))], choice

    def advance(self, layer: int, old: Floats, new: Floats, policy: Ints) -> None:
        method, interior, half_step = self._method, self._interior, self._method.clock.dt / 2
        known = old[interior] + half_step * self._hamiltonian(old, layer + 1)[0]
        if method.discretisation.problem.rows_use(TIME):
            self._generator, self._solver = _Generator(method, method.clock.time(layer)), None
        new[interior] = old[interior]
        hamiltonian, choice = self._hamiltonian(new, layer)
        for _ in range(MOST_POLICY_ITERATIONS):
            if self._solver is None or (self._solver[0] != choice).any():
                self._solver = None  # frees the old factors before the new ones are made
                self._solver = choice, self._generator.solver(choice, half_step, method.linear_solver)
            correction = self._solver[1](known + half_step * hamiltonian - new[interior])
            new[interior] += correction
            hamiltonian, choice = self._hamiltonian(new, layer)
            # Tied controls may swap for ever without moving the values.
            if (self._solver[0] == choice).all() or abs(correction).max() <= 1e-12 * abs(new).max():
                break
        else:
            raise RunError(
                f"policy iteration did not converge in {MOST_POLICY_ITERATIONS} iterations at "
                f"t = {method.clock.time(layer):g}; try more time steps"
            )
        if len(policy):
            policy[interior] = choice
        self.sup_norm = max(self.sup_norm, self._generator.data.sup_norm + method.clock.horizon * self._source.sup_norm)
