"""What a spec asks of an equilibrium, and what the solves of one case remember of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hjbstop.answers.equilibrium.responses import Response
from hjbstop.answers.probes.probe import Constant, Probe
from hjbstop.answers.questions import Questions
from hjbstop.answers.readings import Calibrated
from hjbstop.expr.scope import Formula
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import Node
from hjbstop.problem.problem import Problem

Redefined = Mapping[str, Formula]


class Condition(NamedTuple):
    """The probe meets the target at every time."""

    probe: Probe
    target: Node  # of t


class Terms(NamedTuple):
    paths: Sequence[Constant] = ()
    conditions: Mapping[str, Condition] = {}
    has_density: bool = False  # in a formula
    start: Redefined | None = None  # of the stationary equilibrium that gives the distribution at t = 0
    end: Redefined | None = None  # and of the one that gives u at T

    def __bool__(self) -> bool:
        return bool(self.paths or self.has_density or self.start is not None or self.end is not None)


class Found(NamedTuple):
    """On one level."""

    tables: Mapping[str, Table] = {}
    baselines: Mapping[str, float] = {}  # of each path: its value in the stationary state


@dataclass
class Memory:
    """Only first guesses come from it, so it may be empty at any time."""

    terms_of: Callable[[Problem], Terms]  # with the formulas of this problem
    questions_at_rest: Callable[[Problem, "Memory"], Questions]  # of a stationary one: the paths are constants
    constants: Calibrated | None = None  # of a stationary equilibrium
    gains: dict[str, float] = field(default_factory=dict)  # how much each probe changes with a share of the unknowns
    responses: Sequence[Sequence[Response]] = ()
    of_the_ends: dict[str, "Memory"] = field(default_factory=dict)
    _found: dict[float, Found] = field(default_factory=dict)  # by the size of the level

    def copy(self) -> "Memory":
        """For a variant of the problem, which should not mislead later levels."""
        return replace(self, gains=dict(self.gains), _found=dict(self._found))

    def keep(self, size: float, found: Found) -> None:
        self._found[size] = found

    def nearest(self, size: float) -> Found:
        """A finer level is a far better guess than a coarser one."""
        distances = {own: abs(math.log(own / size)) * (1 if own > size else 4) for own in self._found}
        return self._found[min(distances, key=distances.__getitem__)] if distances else Found()
