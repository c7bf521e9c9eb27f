"""The names that a problem's formulas may use: definitions, tables, coordinates, controls and a regime's own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.expr.scope import Formula, Scope
from hjbstop.expr.tree import CONTROL, SPACE, Node, call, constant, variable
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
    if "T" not in define and not (scope.is_infinite(horizon) or is_average(scope, horizon)):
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


@dataclass(frozen=True)
class _Even:
    density: float
    is_continuous = True

    def __call__(self, x: Any) -> Any:
        return np.full(np.shape(x), self.density)


def even_density(domain: Domain) -> Node:
    """It stands for the density of the distribution until that is known."""
    return call(_Even(1 / float(np.prod(domain.sides))), [variable(SPACE, 0)])


def is_average(scope: Scope, horizon: Formula) -> bool:
    """A defined name wins."""
    return isinstance(horizon, str) and horizon.strip().lower() == "average" and not scope.defines(horizon.strip())


def read_horizon(scope: Scope, formula: float | str) -> float:
    if scope.is_infinite(formula) or is_average(scope, formula):
        return math.inf
    horizon = scope.number(formula, ("time", "horizon"))
    if horizon <= 0:
        raise InputError(f"must be positive, not {horizon:g}", ("time", "horizon"))
    if scope.lookup("T") is not constant(horizon):
        raise InputError("T is the horizon, and cannot be defined as anything else", ("define", "T"))
    return horizon
