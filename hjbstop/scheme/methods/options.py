"""The choice of a method, checked against the problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hjbstop.base.errors import InputError, blame
from hjbstop.base.text import choose
from hjbstop.geometry.layouts import Layout
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.clock import Clock
from hjbstop.problem.problem import Problem
from hjbstop.scheme.implicit.linear_solvers import LINEAR_SOLVERS
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.methods import METHODS
from hjbstop.scheme.methods.implicit_lattice import BackwardEulerLattice, Bdf2Lattice
from hjbstop.scheme.paper.cubature import Cubature, make_cubature
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method

INTERPOLATIONS = ("linear", "quadratic")
STEPPINGS = {"explicit": LatticeMethod, "implicit": BackwardEulerLattice, "bdf2": Bdf2Lattice}


@dataclass(frozen=True)
class Options:
    method: type[Method]
    cubature: Cubature
    layout: Layout
    linear_solver: str
    extrapolate: bool
    stepping: str = "explicit"
    cell_shares: tuple[float, ...] = ()  # of n, along each side of the bounding box; none for square cells
    choice: str = ""  # what `method: auto` chose, in words
    fallback: Options | None = None  # what it tries if this fails

    def cells(self, n: Level) -> Level:
        if isinstance(n, tuple) or not self.cell_shares:
            return n
        return tuple(max(round(n * share), min(n, 2)) for share in self.cell_shares)

    def build(self, discretisation: Discretisation, nominal: Clock, least_steps: int = 0) -> Method:
        return self.method(
            discretisation, nominal, least_steps, **{key: getattr(self, key) for key in self.method.keys}
        )

    @property
    def order(self) -> int:
        """In h, at best."""
        return 1 if self.layout == "linear" else 2

    @property
    def caveat(self) -> str | None:
        """What a reader of the results should know about the theory behind them."""
        chosen = ["quadratic interpolation"] * (self.layout == "quadratic") + ["extrapolation"] * self.extrapolate
        chosen += ["bdf2"] * (self.stepping == "bdf2")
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
    stepping: str | None = None,
) -> Options:
    with blame("method"):
        chosen = METHODS[choose("method", method, METHODS)]
        if chosen.on_lattice and problem.domain.dimension > 3:
            raise InputError(f"{chosen.name} works in one to three dimensions; use `interpolation: quadratic`")
        if problem.extensions and not chosen.is_general:
            raise InputError(
                f"{chosen.name} cannot solve a problem with {problem.extensions[0]}; use `stopped`, `lattice` or `auto`"
            )
    if problem.is_stationary and extrapolate:
        raise InputError("a stationary problem has no time steps to extrapolate", ("extrapolate",))
    if problem.moves and extrapolate:
        raise InputError(
            f"a problem with {problem.moves[0]} cannot be extrapolated; use `bdf2` steps", ("extrapolate",)
        )
    with blame("time", "stepping"):
        stepping = choose("stepping", stepping or "explicit", STEPPINGS)
        if problem.is_stationary:
            stepping = "implicit" if chosen.on_lattice else "explicit"
        if chosen.on_lattice:
            chosen = STEPPINGS[stepping]
        elif stepping != "explicit":
            raise InputError(f"{stepping} steps are for `method: lattice`, not for {chosen.name}")
        if stepping == "bdf2" and extrapolate:
            raise InputError("bdf2 is of second order already; drop `extrapolate`")
    with blame("linear_solver"):
        linear_solver = choose("linear solver", linear_solver, LINEAR_SOLVERS)
    with blame("interpolation"):
        quadratic = choose("interpolation", interpolation, INTERPOLATIONS) == "quadratic"
        if quadratic and chosen.on_lattice:
            raise InputError(f"{chosen.name} does not interpolate; drop `interpolation`, or use `method: stopped`")
    layout: Layout = "lattice" if chosen.on_lattice else "quadratic" if quadratic else "linear"
    # A wall without Dirichlet data needs nodes of the lattice on it.
    domain, fitted = problem.domain, chosen.on_lattice and not problem.has_dirichlet_edges_only
    shares = tuple((domain.sides / domain.size).tolist()) if fitted and domain.is_box else ()
    return Options(
        chosen, make_cubature(cubature, len(problem.sigma[0])), layout, linear_solver, extrapolate, stepping, shares
    )
