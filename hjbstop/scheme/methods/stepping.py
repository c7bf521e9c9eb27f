"""The values of `time.stepping`, each with all that the rest of the program needs to know of it."""

from collections.abc import Callable
from typing import NamedTuple

from hjbstop.base.errors import blame
from hjbstop.base.text import choose
from hjbstop.problem.problem import Problem
from hjbstop.scheme.box.reach import what_it_lacks
from hjbstop.scheme.integrators.backward_differences import BackwardEuler, Bdf2
from hjbstop.scheme.integrators.explicit import Explicit
from hjbstop.scheme.integrators.integrator import Integrator
from hjbstop.scheme.integrators.split import Split


class Stepping(NamedTuple):
    name: str
    integrator: type[Integrator]
    order: int = 1
    is_monotone: bool = False  # or else results are held against those of steps that are
    is_explicit: bool = False  # the cells limit the step
    follows_decay: bool = False  # it can be made exact on a steady one
    is_by_axis: bool = False  # it needs a whole grid, and takes a correlation as a cross difference
    lacks: Callable[[Problem], str | None] | None = None  # something in a problem that it cannot take, in words


EXPLICIT = Stepping("explicit", Explicit, is_monotone=True, is_explicit=True)
IMPLICIT = Stepping("implicit", BackwardEuler, is_monotone=True, follows_decay=True)
BDF2 = Stepping("bdf2", Bdf2, order=2, follows_decay=True)
SPLIT = Stepping("split", Split, order=2, is_by_axis=True, lacks=what_it_lacks)
STEPPINGS = {stepping.name: stepping for stepping in (EXPLICIT, IMPLICIT, BDF2, SPLIT)}


def stepping_named(name: str) -> Stepping:
    with blame("time", "stepping"):
        return STEPPINGS[choose("stepping", name, STEPPINGS)]
