"""All that one case asks of its problem."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hjbstop.answers.distribution import Initial
from hjbstop.answers.probes.frontier import Frontier
from hjbstop.answers.probes.mean import Mean
from hjbstop.answers.probes.point import Point
from hjbstop.answers.probes.probe import Constant, Probe
from hjbstop.answers.variation import DomainOf, varied
from hjbstop.base.forks import cached_property
from hjbstop.expr.tree import Jet, Node
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start


@dataclass(frozen=True)
class Questions:
    """The calibrated constants are the first `probes`. `reread` gives the same questions of a varied problem."""

    probes: Mapping[str, Probe] = field(default_factory=dict)
    initial: Initial | None = None
    reread: Callable[[Problem], "Questions"] | None = None
    domain_of: DomainOf = lambda define, horizon: None
    more_jets: Sequence[Jet] = ()  # that no probe reads
    settle: Any = None  # an `Equilibrium`, if the problem depends on its own solution
    is_sharp: bool = False  # its solves are differenced, though no probe says so

    @cached_property
    def constants(self) -> list[Constant]:
        return [probe for probe in self.probes.values() if isinstance(probe, Constant)]

    @cached_property
    def jets(self) -> set[Jet]:
        return {*self.more_jets, *(index for probe in self.probes.values() for index in probe.jets)}

    @property
    def wanted(self) -> list[str]:
        """The probes that a tolerance is on: those without a target."""
        return [name for name, probe in self.probes.items() if probe.target is None]

    @property
    def of_u(self) -> list[str]:
        """The probes that read u, or depend on a target that does."""
        names = [name for name, probe in self.probes.items() if probe.jets or not _is_a_plain_formula(probe)]
        return list(self.probes) if set(names) - set(self.wanted) else names

    @property
    def frontiers(self) -> dict[str, Frontier]:
        return {name: probe for name, probe in self.probes.items() if isinstance(probe, Frontier)}

    @property
    def means(self) -> list[Node]:
        """The formulas of which one is taken."""
        return [node for probe in self.probes.values() if isinstance(probe, Mean) for node in probe.of]

    @property
    def has_means(self) -> bool:
        return bool(self.means)

    @property
    def has_sensitivities(self) -> bool:
        return any(index.constants for index in self.jets)

    @property
    def sharpness(self) -> int:
        """As in `Options`. What is left undone in u is divided by h in a control, and by h^2 in a sensitivity."""
        if self.has_sensitivities:
            return 2
        only_points = all(isinstance(probe, Point) for probe in self.probes.values())
        return (
            0 if only_points and not self.is_sharp and not any(index.subject or index.by for index in self.jets) else 1
        )

    def times(self, problem: Problem) -> list[float]:
        """At which u is read."""
        return [0.0] if problem.is_stationary else sorted({0.0, *(probe.time for probe in self.probes.values())})

    def times_of_means(self) -> list[float]:
        """Under a stationary policy; an infinite one is the long run."""
        return sorted({0.0, *([probe.time for probe in self.probes.values() if isinstance(probe, Mean)] or [math.inf])})

    def starts(self, problem: Problem) -> list[Start]:
        of_probes = [start for probe in self.probes.values() for start in probe.starts]
        return of_probes + (self.initial.starts(problem) if self.initial else [])

    def at(self, problem: Problem, values: Sequence[float]) -> tuple[Problem, "Questions"]:
        """Both, with these values of the calibrated constants."""
        assert self.reread
        named = {constant.name: float(value) for constant, value in zip(self.constants, values, strict=True)}
        problem = varied(problem, named, self.domain_of)
        return problem, self.reread(problem)


def _is_a_plain_formula(probe: Probe) -> bool:
    """It reads u only if it says so."""
    return isinstance(probe, Mean | Constant) or (isinstance(probe, Point) and probe.of is not None)
