"""The same problem with other values of its constants."""

from collections.abc import Callable, Mapping

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.expr.scope import Formula
from hjbstop.expr.tokens import normal_name
from hjbstop.geometry.domains import Box, Domain
from hjbstop.problem.problem import Problem

# The domain as a spec writes it, for these definitions and this horizon. It is the same object if they do not move it.
DomainOf = Callable[[Mapping[str, Formula], Formula], Domain | None]


def value_of(problem: Problem, name: str) -> float:
    """Of a constant that `define` gives, or of T."""
    if name not in map(normal_name, problem.arguments.define) and (name != "T" or problem.is_stationary):
        raise InputError(f"{name} is not a name of `define`")
    nodes = {regime.scope.lookup(name) for regime in problem.regimes}
    if len(nodes) > 1 or (node := nodes.pop()).op != "constant":
        raise InputError(f"{name} is not a constant: it depends on t, the state, the regime or the controls")
    return float(node.value)


def varied(problem: Problem, values: Mapping[str, float], domain_of: DomainOf) -> Problem:
    given = problem.arguments
    define = {name: values.get(normal_name(name), formula) for name, formula in given.define.items()}
    horizon = values.get("T", given.horizon)
    before, after = domain_of(given.define, given.horizon), domain_of(define, horizon)
    domain = problem.domain if after is before or after is None else after
    if isinstance(problem.domain, Box) and isinstance(before, Box) and isinstance(after, Box) and after is not before:
        # Its walls may have been moved out, so they only shift.
        box = problem.domain
        shift = np.where(box.is_infinite, 0.0, [after.lower - before.lower, after.upper - before.upper])
        domain = box.cut_off(np.array([box.lower, box.upper]) + shift, box.core + shift)
    moved = {} if domain is problem.domain else {"domain": domain}
    return problem.changed(define=define, horizon=horizon, **moved)
