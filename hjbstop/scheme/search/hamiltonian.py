"""Implicit systems with continuous controls."""

from collections.abc import Iterator

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.implicit.system import System
from hjbstop.scheme.rows.method import Method, Policy
from hjbstop.scheme.search.best_controls import BestControls

MOST_SEARCHES = 200


def hamiltonian_of(method: Method) -> Hamiltonian:
    return (SearchedHamiltonian if method.discretisation.problem.controls.is_continuous else Hamiltonian)(method)


class SearchedHamiltonian(Hamiltonian):
    """Each system offers a node its present control and the one that a search on the latest u finds."""

    def __init__(self, method: Method) -> None:
        super().__init__(method)
        self._search = BestControls(method)
        self._controls: Floats | None = None

    @property
    def sup_norm(self) -> float:
        return np.inf

    def systems(self, layer: int, u: Floats, iteration: PolicyIteration) -> Iterator[System]:
        sample, each = self._method.discretisation.controls, np.arange(len(self.nodes))
        for number in range(MOST_SEARCHES):
            leash = self._search.leash(self._controls)
            found = self._search(layer, u, leash)
            # The first system has the whole sample too, among which there is a way out if there is any.
            others = np.repeat(sample[:, None], len(each), axis=1) if self._controls is None else self._controls[None]
            # Two players do not improve on what they had, so they are offered nothing else.
            controls = found[None] if self._problem.players.answers else np.concatenate([found[None], others])
            before = u[self.nodes]
            system = self._complete(
                layer, self._assemble(layer, controls), np.ones(1), self._search.source(layer, controls)[None]
            )
            iteration.picked[:] = 0
            yield (system := self._coupled(system, controls))
            self._controls = controls[self.best(system, u)[1], each]
            moved = abs(u[self.nodes] - before).max()
            if (self._problem.jumps or self._problem.impulses) and moved <= 1e-3 * np.ptp(u[self.nodes]):
                is_settled = True  # enough for one sweep of the iteration around this one
            else:
                is_settled = bool(number) and moved <= iteration.tolerance(u[self.nodes])
            if is_settled and not self._search.is_held(found, leash):
                self._search.require_sound(layer, self._controls)
                return
        self._search.require_sound(layer, found)
        raise RunError(
            f"the search for the controls did not converge: after {MOST_SEARCHES} rounds u still moves by {moved:.3g}"
        )

    def record(self, system: System, u: Floats, policy: Policy) -> None:
        assert self._controls is not None
        policy.assign(self.nodes, self._controls)
