"""The regimes of one stretch of time, solved together."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.problem.obstacles import Obstacles
from hjbstop.scheme.implicit.backward_differences import BackwardDifferences
from hjbstop.scheme.implicit.stationary import Stationary
from hjbstop.scheme.methods.implicit_lattice import BackwardEulerLattice
from hjbstop.scheme.moves.coupling import NO_IMPULSE, MoveCoupling
from hjbstop.scheme.moves.fixed_point import settle
from hjbstop.scheme.moves.mover import Stage
from hjbstop.scheme.rows.method import Method, Policy
from hjbstop.scheme.search.hamiltonian import hamiltonian_of
from hjbstop.scheme.time.march import explicit_step

_MOST_SWEEPS = 3000
_ROUNDING = 1e-11


class Coupled:
    """u has the shape (regimes, nodes)."""

    def __init__(self, methods: Sequence[Method], stage: Stage) -> None:
        self._methods, self._clock, self._problem = methods, stage.clock, stage.regimes[0].problem
        self._couplings = [MoveCoupling(regime, stage) for regime in stage.regimes]
        for method, coupling in zip(methods, self._couplings, strict=True):
            method.coupling = coupling
        mesh = stage.regimes[0].mesh
        share = 1e-3 if self._problem.is_stationary else 0.05 * self._clock.dt / self._problem.horizon
        self._accuracy = share * (mesh.h / mesh.domain.size) ** 2
        self._data = [regime.lateral_data(self._clock) for regime in stage.regimes]
        self._obstacles = [Obstacles(each.problem, mesh.points, each.controls, self._clock) for each in stage.regimes]
        self._accelerates = True

    def _tolerance(self, u: Floats) -> float:
        return float(max(self._accuracy * np.ptp(u), _ROUNDING * abs(u).max()))

    def close(self, layer: int, u: Floats, policies: Sequence[Policy] = ()) -> None:
        """Make every chain of impulses that pays, and obey the obstacles."""
        tolerance = self._tolerance(u)
        for _ in range(limits.CHAIN):
            before, tolerance = u.copy(), max(tolerance, _ROUNDING * abs(u).max())
            for k, (coupling, obstacles) in enumerate(zip(self._couplings, self._obstacles, strict=True)):
                coupling.read_impulses(layer, u, 4 * tolerance)
                if self._problem.impulses:
                    coupling.intervene(u[k])
                obstacles.clip(layer, u[k], policies[k].stops if policies else None)
            if not self._problem.impulses or abs(u - before).max() <= tolerance:
                return
        node = abs(u - before).max(axis=0).argmax()
        place = self._problem.notation.describe(
            self._clock.time(layer), self._methods[0].discretisation.mesh.points[node]
        )
        raise InputError(
            f"from {place} a chain of impulses gains without end, or is longer than the limit of {limits.CHAIN:,}; "
            "`add` is a gain under sup and a cost under inf",
            ("impulses",),
        )

    def stepper(self) -> Callable[[int, Floats, Floats, Sequence[Policy]], None]:
        """A function that fills a layer from the later one, and its policies if there are any."""
        if isinstance(first := self._methods[0], BackwardEulerLattice):
            self._implicit = [BackwardDifferences(each, hamiltonian_of(each), first.order) for each in self._methods]
            return self._implicit_step
        self._explicit = [explicit_step(method) for method in self._methods]
        return self._explicit_step

    def _set_data(self, layer: int, u: Floats) -> None:
        for method, data, values in zip(self._methods, self._data, u, strict=True):
            values[method.discretisation.fixed] = data.at(layer)

    def _explicit_step(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        self._set_data(layer, new)
        for k, (step, coupling) in enumerate(zip(self._explicit, self._couplings, strict=True)):
            coupling.read_jumps(layer, old)
            step.advance(layer, old[k], new[k], policies[k] if policies else None)
        self.close(layer, new, policies)
        self._record(layer, new, policies)

    def _implicit_step(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        self._set_data(layer, new)
        for k, step in enumerate(self._implicit):
            step.begin(layer, old[k], new[k])
        self._settle(layer, new, lambda k: self._implicit[k].solve(layer, new[k]), most=60)
        for k, (step, obstacles) in enumerate(zip(self._implicit, self._obstacles, strict=True)):
            if policies:
                step.record(new[k], policies[k])
            obstacles.clip(layer, new[k], policies[k].stops if policies else None)
        self._record(layer, new, policies)

    def stationary(self, u: Floats, policies: Sequence[Policy]) -> int:
        """Returns the rounds of policy iteration."""
        solvers = [Stationary(method, hamiltonian_of(method)) for method in self._methods]
        self._set_data(0, u)
        self.close(0, u)

        def solve(k: int) -> None:
            policies[k].stops[:] = False
            solvers[k].solve(u[k], policies[k])

        self._settle(0, u, solve, most=400)
        if abs(u).max() > NO_IMPULSE**0.5:
            raise InputError(
                "only an impulse leads out, and there is no positive discount", ("coefficients", "discount")
            )
        self._record(0, u, policies)
        return sum(solver.iteration.rounds for solver in solvers)

    def _settle(self, layer: int, u: Floats, solve: Callable[[int], None], most: int) -> None:
        """Solve regime after regime, with the moves read from the latest u, until that stands still."""

        def sweep(with_impulses: bool = True) -> float:
            # A fee that grew with u would bring a gain without end to rest.
            tolerance = max(first, _ROUNDING * abs(u).max()) if self._problem.impulses else self._tolerance(u)
            for k, coupling in enumerate(self._couplings):
                coupling.read_jumps(layer, u)
                if with_impulses:
                    coupling.read_impulses(layer, u, 4 * tolerance)
                else:
                    coupling.withdraw_impulses()
                solve(k)
            return tolerance

        first = self._tolerance(u)
        if not (self._problem.impulses or any(method.discretisation.problem.jumps for method in self._methods)):
            sweep()
            return
        guess = u.copy()
        if self._problem.is_stationary and self._problem.impulses:
            sweep(with_impulses=False)
            first = self._tolerance(u)
        with suppress(RunError):
            if self._accelerates and settle(sweep, u, most, accelerate=True):
                return
        # From the value without impulses, plain sweeps are slow but sure.
        self._accelerates, u[:] = False, guess
        if self._problem.impulses:
            self.close(layer, guess.copy())
            settle(lambda: sweep(with_impulses=False), u, most, accelerate=True)
        if not settle(sweep, u, _MOST_SWEEPS, accelerate=False):
            raise RunError(f"the moves did not settle in {_MOST_SWEEPS:,} sweeps; the value may be unbounded")

    def _record(self, layer: int, u: Floats, policies: Sequence[Policy]) -> None:
        for coupling, values, policy in zip(self._couplings, u, policies, strict=False):
            coupling.record(layer, values, policy)
