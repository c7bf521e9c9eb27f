"""The choice of a method, checked against the problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hjbstop.base.errors import InputError, blame
from hjbstop.base.text import choose
from hjbstop.geometry.layouts import Layout
from hjbstop.problem.problem import Problem
from hjbstop.problem.timeline import Clock
from hjbstop.scheme.implicit.linear_solvers import LINEAR_SOLVERS
from hjbstop.scheme.methods import METHODS
from hjbstop.scheme.paper.cubature import Cubature, make_cubature
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method

INTERPOLATIONS = ("linear", "quadratic")


@dataclass(frozen=True)
class Options:
    method: type[Method]
    cubature: Cubature
    layout: Layout
    linear_solver: str
    extrapolate: bool

    def build(self, discretisation: Discretisation, nominal: Clock, least_steps: int = 0) -> Method:
        return self.method(
            discretisation, nominal, least_steps, **{key: getattr(self, key) for key in self.method.keys}
        )

    @property
    def caveat(self) -> str | None:
        """What a reader of the results should know about the theory behind them."""
        chosen = ["quadratic interpolation"] * (self.layout == "quadratic") + ["extrapolation"] * self.extrapolate
        if not chosen:
            return None
        return f"not monotone, because of {' and '.join(chosen)}; the paper's theorem covers only its own scheme"


def make_options(
    problem: Problem,
    method: str = "stopped",
    cubature: str | Mapping[str, Any] = "column",
    interpolation: str = "linear",
    linear_solver: str = "krylov",
    extrapolate: bool = False,
) -> Options:
    with blame("method"):
        chosen = METHODS[choose("method", method, METHODS)]
        if chosen.on_lattice and problem.domain.dimension > 3:
            raise InputError(f"{chosen.name} works in one to three dimensions; use `interpolation: quadratic`")
    with blame("linear_solver"):
        linear_solver = choose("linear solver", linear_solver, LINEAR_SOLVERS)
    with blame("interpolation"):
        quadratic = choose("interpolation", interpolation, INTERPOLATIONS) == "quadratic"
        if quadratic and chosen.on_lattice:
            raise InputError(f"{chosen.name} does not interpolate; drop `interpolation`, or use `method: stopped`")
    layout: Layout = "lattice" if chosen.on_lattice else "quadratic" if quadratic else "linear"
    return Options(chosen, make_cubature(cubature, len(problem.sigma[0])), layout, linear_solver, extrapolate)
