"""The names that a problem's formulas may use: definitions, tables, coordinates, controls and a regime's own."""

import math
from collections.abc import Mapping, Sequence

from hjbstop.base.errors import InputError
from hjbstop.expr.scope import Formula, Scope
from hjbstop.expr.tree import CONTROL, SPACE, constant, variable
from hjbstop.geometry.domains import Domain
from hjbstop.geometry.domains.point import NO_NAME, Point
from hjbstop.problem.controls.control_set import Controls, control_names
from hjbstop.problem.field import Notation
from hjbstop.problem.moves.regimes import STATES


def named_scope(define: Mapping[str, Formula], horizon: Formula, dimension: int = 0) -> Scope:
    """A scope with the definitions and T."""
    scope = Scope(dimension)
    for name, formula in define.items():
        scope.declare(name, formula, ("define", name))
    if "T" not in define and not scope.is_infinite(horizon):
        scope.declare("T", horizon, ("time", "horizon"))
    return scope


def declare_variables(scope: Scope, domain: Domain, coordinates: Sequence[str] | None, controls: Controls) -> Notation:
    names = [NO_NAME] if isinstance(domain, Point) else _declare_coordinates(scope, coordinates)
    for k, name in enumerate(control_names(controls)):
        scope.declare(name, variable(CONTROL, k), ("controls", name))
    return Notation(names, control_names(controls))


def _declare_coordinates(scope: Scope, coordinates: Sequence[str] | None) -> list[str]:
    names = [f"x{k + 1}" for k in range(scope.dimension)] if coordinates is None else list(coordinates)
    if len(names) != scope.dimension:
        raise InputError(f"the domain has {scope.dimension} coordinates, not {len(names)}", ("coordinates",))
    for k, name in enumerate(names):
        scope.declare(name, variable(SPACE, k), ("coordinates", k) if coordinates else ("define", name))
    return names


def declare_regime(scope: Scope, number: int, state: Mapping[str, Formula]) -> None:
    """The names of the regime `number`, counting from 0; and `regime`, which counts from 1."""
    for name, formula in state.items():
        scope.declare(name, formula, (*STATES, number, name))
    if not scope.defines("regime"):
        scope.declare("regime", number + 1, STATES)


def read_horizon(scope: Scope, formula: float | str) -> float:
    if scope.is_infinite(formula):
        return math.inf
    horizon = scope.number(formula, ("time", "horizon"))
    if horizon <= 0:
        raise InputError(f"must be positive, not {horizon:g}", ("time", "horizon"))
    if scope.lookup("T") is not constant(horizon):
        raise InputError("T is the horizon, and cannot be defined as anything else", ("define", "T"))
    return horizon
