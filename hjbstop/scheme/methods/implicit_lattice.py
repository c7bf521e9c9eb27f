"""The lattice method with implicit steps, or with no time at all."""

from hjbstop.base.arrays import Floats, Ints
from hjbstop.problem.obstacles import Obstacles
from hjbstop.scheme.implicit.backward_differences import BackwardDifferences
from hjbstop.scheme.lattice.inflow import sharpened
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.lattice.smoothing import smoothed_terminal
from hjbstop.scheme.rows.method import Stepper
from hjbstop.scheme.rows.rows import Generator
from hjbstop.scheme.search.hamiltonian import hamiltonian_of


class BackwardEulerLattice(LatticeMethod):
    keeps_all_rows = True
    order = 1

    def monotone_steps(self) -> int:
        """Any step will do that a negative discount does not outweigh. The longest graded one is 1.2 times the mean."""
        return 1 if self.discretisation.problem.is_stationary else self.steps_for(4 * self.shift)

    def stepper(self) -> Stepper:
        return BackwardDifferences(self, hamiltonian_of(self), self.order, self.start)

    def start(self, terminal: Floats) -> Floats:
        """Smoothed, and within the obstacles: a two-step formula would take a leap to one of them for a speed."""
        discretisation, values = (
            self.discretisation,
            smoothed_terminal(self.discretisation, self.lattice, terminal).copy(),
        )
        obstacles = Obstacles(discretisation.problem, self.lattice.points, discretisation.controls, self.clock)
        obstacles.clip(self.clock.steps - 1, values)
        return values


class Bdf2Lattice(BackwardEulerLattice):
    order = 2

    def generator(self, nodes: Ints, t: float, controls: Floats | None = None) -> Generator:
        generator, discretisation = super().generator(nodes, t, controls), self.discretisation
        if len(discretisation.controls) > 1:
            return generator
        return sharpened(generator, discretisation, self.lattice, nodes, t)
