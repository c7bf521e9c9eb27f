"""The probes that take a quantile, Gini's coefficient or a top share under the distribution."""

from dataclasses import dataclass

from hjbstop.answers.probes.mean import Mean
from hjbstop.answers.probes.probe import ErrorKind, worst_of
from hjbstop.base.errors import blame
from hjbstop.problem.problem import Problem
from hjbstop.solution.mass.inequality import population_of
from hjbstop.solution.snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class Statistic(Mean):
    kind: str  # quantile, gini or share
    share: float = 0.0  # of the mass
    regime: int | None = None  # the only one that counts

    def read(self, solution: Snapshots) -> float:
        with blame("probes"):
            population = population_of(self.of, solution, self.time, self.regime)
            if self.kind == "gini":
                return population.gini()
            return population.quantile(self.share) if self.kind == "quantile" else population.top_share(self.share)

    def error_kind(self, problem: Problem, solution: Snapshots) -> ErrorKind:
        """A share of the mass ends anywhere within a cell."""
        return worst_of([super().error_kind(problem, solution), ErrorKind(is_noisy=self.kind != "gini")])
