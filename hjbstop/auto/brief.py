"""What the trials are told of a case."""

from dataclasses import dataclass

from hjbstop.answers.questions import Questions
from hjbstop.answers.tolerances import Tolerances
from hjbstop.geometry.meshes.shape import Foci
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.scheme.methods.options import Options


@dataclass(frozen=True)
class Brief:
    problem: Problem  # on its first box
    questions: Questions
    starts: list[Start]
    options: Options  # as the spec has them, or as `choice` makes them with no trial
    tolerance: Tolerances | None
    # What the user has given, and so stays.
    foci: Foci
    has_own_stepping: bool
    has_own_steps: bool
    has_own_transport: bool

    @property
    def is_auto(self) -> bool:
        return bool(self.options.choice)

    @property
    def moves_free_edges(self) -> bool:
        """A finite one that cuts off a far field then counts as an infinite side."""
        return self.is_auto and self.tolerance is not None
