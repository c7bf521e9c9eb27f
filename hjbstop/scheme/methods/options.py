"""The choice of a method, checked against the problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hjbstop.base import limits
from hjbstop.base.errors import InputError, blame
from hjbstop.base.text import choose, listed
from hjbstop.geometry.layouts import Layout, build_mesh
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.shape import AxisShape, Foci, Shape, is_graded, shaped_cells
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.motion import has_correlated_noise
from hjbstop.scheme.integrators.average import Average
from hjbstop.scheme.integrators.crank_nicolson import CrankNicolson
from hjbstop.scheme.integrators.explicit import Explicit
from hjbstop.scheme.integrators.integrator import Integrator
from hjbstop.scheme.integrators.runge_kutta import ForwardEuler, RungeKutta
from hjbstop.scheme.integrators.stationary import Stationary
from hjbstop.scheme.lattice.selling import SELLING_DIMENSIONS
from hjbstop.scheme.linear.solver import LINEAR_SOLVERS
from hjbstop.scheme.methods import METHODS
from hjbstop.scheme.methods.lisl_crank_nicolson import LislCrankNicolson
from hjbstop.scheme.methods.plugged import Plugged, Plugin, installed, load_plugin
from hjbstop.scheme.methods.stepping import EXPLICIT, IMPLICIT, Stepping, stepping_named
from hjbstop.scheme.paper.cubature import Cubature, make_cubature
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method

INTERPOLATIONS = ("linear", "quadratic")
TRANSPORTS = ("upwind", "high-order")
_MOST_AXES_FOR_ROWS = 4


@dataclass(frozen=True)
class Options:
    method: type[Method]
    integrator: type[Integrator]
    cubature: Cubature
    layout: Layout
    linear_solver: str
    extrapolate: bool
    stepping: Stepping = EXPLICIT
    shape: Shape = ()  # of a lattice
    is_high_order: bool = False  # its transport
    has_cross_differences: bool = False  # those of `compact`
    step_share: float = 0.0  # of n: the implicit steps of a level, if a trial has found what it needs
    least_step_share: float = 0.0  # of n, under the default law; so that the steps grow with the cells
    unit: int = 0  # of n: a level that is a multiple of it has just so many times its steps between two dates
    decay: float = 0.0  # the rate at which it found u to shrink, if that is steady
    instants: tuple[float, ...] = ()  # times between 0 and T that must be layers
    sharpness: int = 0  # iterations leave less undone, by this power of h; differences of solutions need that
    choice: str = ""  # what `method: auto` chose, in words
    plugin: Plugin | None = None
    fallback: Options | None = None  # what it tries if this fails

    def cells(self, n: Level) -> Level:
        return shaped_cells(self.shape, n)

    def mesh(self, problem: Problem, n: Level) -> Mesh:
        return build_mesh(problem.domain, n, self.layout, shape=self.shape)

    def with_cells(self, cells: tuple[int, ...], n: int) -> Options:
        """So that level n has these."""
        shape = tuple(axis._replace(share=count / n) for axis, count in zip(self.shape, cells, strict=True))
        return replace(self, shape=shape)

    def shaped(self, problem: Problem, shape: Shape) -> Options:
        is_compact = self.stepping.is_by_axis or is_graded(shape) or problem.domain.dimension > SELLING_DIMENSIONS
        return replace(self, shape=shape, has_cross_differences=is_compact and has_correlated_noise(problem))

    def at_rest(self, stationary: Problem) -> Options:
        """For a stationary problem on the same mesh."""
        stepping, integrator = _choose_integrator(stationary, self.method, self.stepping.name, extrapolate=False)
        own = replace(self, stepping=stepping, integrator=integrator, extrapolate=False, step_share=0.0, decay=0.0)
        return own.shaped(stationary, self.shape) if self.method.on_lattice else own

    def method_on(self, discretisation: Discretisation, nominal: Clock) -> Method:
        return self.method(discretisation, nominal, **{key: getattr(self, key) for key in self.method.keys})

    def build(self, discretisation: Discretisation, nominal: Clock, least_steps: int = 0) -> Method:
        """The method, with at least the steps that the integrator needs."""
        method = self.method_on(discretisation, nominal)
        return method.with_steps(max(nominal.steps, least_steps, self.integrator.fewest_steps(method)))

    @property
    def has_explicit_steps(self) -> bool:
        return self.stepping.is_explicit

    @property
    def counts_iterations(self) -> bool:
        return not (self.stepping.is_explicit or self.stepping.is_by_axis)

    @property
    def sharp_inflow(self) -> bool:
        """Differences of second order at a free edge are not monotone, so they go with steps that are not either."""
        return not self.stepping.is_monotone and not self.is_high_order

    @property
    def has_plain_steps(self) -> bool:
        """Explicit ones of first order. Nothing is done to keep a higher order in time, or between the nodes."""
        return self.stepping.is_explicit and not self.is_high_order

    @property
    def has_curved_dates(self) -> bool:
        """Whether a date reads u between the nodes to third order, which is not monotone."""
        return not self.stepping.is_monotone or self.is_high_order

    @property
    def order(self) -> int:
        """In h, at best."""
        return 1 if self.layout == "linear" else 2

    @property
    def caveat(self) -> str | None:
        """What a reader of the results should know about the theory behind them."""
        is_chosen = {
            "quadratic interpolation": self.layout == "quadratic",
            "extrapolation": self.extrapolate,
            f"{self.stepping.name} steps": not self.stepping.is_monotone,
            "high-order transport": self.is_high_order,
            "correlated noise on graded axes": self.has_cross_differences and not self.stepping.is_by_axis,
        }
        chosen = [name for name in is_chosen if is_chosen[name]]
        if not chosen:
            return None
        return f"not monotone, because of {listed(chosen)}; the paper's theorem covers only its own scheme"


def method_named(name: str, *others: str) -> str:
    """Installed packages are looked at only if it is none of ours."""
    known = *METHODS, *others
    return choose("method", name, known if str(name).lower() in known else (*known, *installed()))


def make_options(
    problem: Problem,
    method: str = "stopped",
    cubature: str | Mapping[str, Any] = "column",
    interpolation: str = "linear",
    linear_solver: str = "krylov",
    extrapolate: bool = False,
    stepping: str | None = None,
    transport: str = "upwind",
    foci: Foci = (),
) -> Options:
    with blame("method"):
        name = method_named(method)
        chosen = METHODS.get(name, Plugged)
        plugin = load_plugin(name) if chosen is Plugged else None
        if chosen.on_lattice and problem.domain.dimension > limits.LATTICE_DIMENSION:
            raise InputError(f"{chosen.name} works in one to six dimensions; use `method: stopped`")
        if problem.extensions and not chosen.is_general:
            raise InputError(
                f"{chosen.name} cannot solve a problem with {problem.extensions[0]}; use `stopped`, `lattice` or `auto`"
            )
    steps, integrator = _choose_integrator(problem, chosen, stepping or "explicit", extrapolate)
    with blame("linear_solver"):
        linear_solver = choose("linear solver", linear_solver, LINEAR_SOLVERS)
    with blame("interpolation"):
        quadratic = choose("interpolation", interpolation, INTERPOLATIONS) == "quadratic"
        if quadratic and chosen.on_lattice:
            raise InputError(f"{chosen.name} does not interpolate; drop `interpolation`, or use `method: stopped`")
    with blame("transport"):
        is_high_order = choose("transport", transport, TRANSPORTS) == "high-order"
        if is_high_order and not chosen.on_lattice:
            raise InputError(f"high-order transport is for `method: lattice` or `auto`, not for {chosen.name}")
    if any(foci) and not chosen.on_lattice:
        raise InputError(f"graded axes are for `method: lattice` or `auto`, not for {chosen.name}", ("mesh", "focus"))
    if is_high_order and extrapolate:
        raise InputError("high-order transport has time steps of its own order; drop `extrapolate`", ("extrapolate",))
    integrator = RungeKutta if is_high_order and integrator is Explicit else integrator
    has_many_axes = chosen.on_lattice and problem.domain.dimension > _MOST_AXES_FOR_ROWS
    if has_many_axes and integrator is Explicit and ForwardEuler.node_cost(problem):
        integrator = ForwardEuler
    layout: Layout = "lattice" if chosen.on_lattice else "quadratic" if quadratic else "linear"
    # A wall without Dirichlet data needs nodes of the lattice on it.
    domain = problem.domain
    is_fitted = (
        chosen.on_lattice
        and domain.is_box
        and (steps.is_by_axis or has_many_axes or not problem.has_dirichlet_edges_only)
    )
    shape = tuple(map(AxisShape, (domain.sides / domain.size).tolist())) if is_fitted else ()
    if any(foci):  # cells of many sizes cannot be square
        shape = tuple(AxisShape(1.0, own) for own in foci)
    rule = make_cubature(cubature, len(problem.sigma[0]))
    options = Options(
        chosen, integrator, rule, layout, linear_solver, extrapolate, steps, (), is_high_order, plugin=plugin
    )
    return options.shaped(problem, shape) if chosen.on_lattice else options


def _choose_integrator(
    problem: Problem, method: type[Method], name: str, extrapolate: bool
) -> tuple[Stepping, type[Integrator]]:
    stepping = stepping_named(name)
    if problem.is_stationary:
        if extrapolate:
            raise InputError("a stationary problem has no time steps to extrapolate", ("extrapolate",))
        return IMPLICIT if method.on_lattice else EXPLICIT, Average if problem.is_average else Stationary
    with blame("time", "stepping"):
        if not (stepping.is_explicit or method.on_lattice):
            raise InputError(f"{stepping.name} steps are for `method: lattice`, not for {method.name}")
        if stepping.order > 1 and extrapolate:
            raise InputError(f"{stepping.name} is of second order already; drop `extrapolate`")
        if stepping.lacks and (lack := stepping.lacks(problem)):
            raise InputError(f"{stepping.name} steps cannot take {lack}; use bdf2")
    return stepping, CrankNicolson if method is LislCrankNicolson else stepping.integrator
