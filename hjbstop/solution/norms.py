"""The norms in which a convergence study measures its errors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError, blame
from hjbstop.base.text import choose
from hjbstop.expr.derivative import derivative
from hjbstop.expr.program import Program
from hjbstop.expr.tree import SPACE, TIME, Node, jet, jets_in, substituted, variable
from hjbstop.geometry.meshes.integrals import nodal_integrals
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.problem import Problem
from hjbstop.solution.quantities import evaluate_quantity, read_solved_quantity
from hjbstop.solution.snapshots import Snapshots

NORMS = ("max", "L1", "L2")
REFERENCES = ("exact", "finest")
U = "u"


class Norms(NamedTuple):
    names: Sequence[str] = ("max",)
    formulas: Mapping[str, Sequence[Node]] = {}  # besides u: by their text, with a tree for each regime
    has_u: bool = True
    region: Node | None = None
    is_against_finest: bool = False

    @property
    def is_plain(self) -> bool:
        """On the layers of a march, only the largest error of u is wanted."""
        return self.region is None and (not self.has_u or list(self.names) == ["max"])


def read_norms(given: Mapping[str, Any], problem: Problem) -> Norms:
    """From the section `error`. With no `exact`, whatever it asks for is against the finest level."""
    with blame("error", "norms"):
        names = list(dict.fromkeys(choose("norm", name, NORMS) for name in given.get("norms", ["max"])))
    is_asked = bool({"norms", "of", "region"} & set(given))
    with blame("error", "against"):
        against = choose(
            "reference", given.get("against", "finest" if is_asked and not problem.exact else "exact"), REFERENCES
        )
        if against == "exact" and "against" in given and not problem.exact:
            raise InputError("the spec has no `exact`; use `against: finest`")
    texts = [str(text).strip() for text in given.get("of", [U])]
    formulas = {
        text: [_read_formula(text, k, regime) for regime in problem.regimes]
        for k, text in enumerate(texts)
        if text != U
    }
    region = problem.scope.read(given["region"], ("error", "region"), SPACE) if "region" in given else None
    norms = Norms(names, formulas, U in texts, region, against == "finest")
    with blame("error", "of"):
        for nodes in () if norms.is_against_finest else formulas.values():
            list(map(_of_the_exact, nodes, problem.regimes))
    return norms


def _read_formula(text: str, place: int, regime: Problem) -> Node:
    key = ("error", "of", place)
    node = read_solved_quantity(text, key, regime).node
    if not jets_in(node) or any(index.subject or index.by for index in jets_in(node)):
        raise InputError("an error is that of a formula of u and its derivatives in space", key)
    return node


def _of_the_exact(node: Node, regime: Problem) -> Node:
    assert regime.exact
    known = {}
    for index in jets_in(node):
        own = regime.exact.node
        for axis in np.repeat(range(len(index.orders)), index.orders).tolist():
            own = derivative(own, variable(SPACE, axis))
        known[jet(index)] = own
    return substituted([node], known)[0]


class Gauge:
    """On one mesh. The Lp norm is (sum of volume |e|^p)^(1/p) over the nodes of the region, and over all regimes."""

    def __init__(self, norms: Norms, mesh: Mesh) -> None:
        self._norms = norms
        self.is_inside: Flags = np.ones(len(mesh.points), bool)
        if norms.region is not None:
            self.is_inside &= np.asarray(Program([norms.region])({SPACE: mesh.points.T})[0]) != 0
        if not self.is_inside.any():
            raise InputError("no node of this level lies in it", ("error", "region"))
        self._volumes = nodal_integrals(mesh)[self.is_inside] if set(norms.names) - {"max"} else np.empty(0)

    def sizes(self, errors: Floats, of: str = U) -> dict[str, float]:
        """Of errors (regimes, nodes of the region), by what stands in the brackets of their columns."""
        errors = abs(errors)
        found = {}
        for name in self._norms.names:
            power = NORMS.index(name)
            size = ((errors**power).sum(axis=0) @ self._volumes) ** (1 / power) if power else errors.max()
            found[name if of == U else f"{name}, {of}"] = float(size)
        return found


def errors_against_exact(norms: Norms, solution: Snapshots, problem: Problem) -> dict[str, float]:
    """Of the formulas other than u, at t = 0."""

    def exact(node: Node, regime: int, points: Floats) -> Floats:
        program = Program([_of_the_exact(node, problem.regimes[regime])])
        return np.asarray(program({TIME: [0.0], SPACE: points.T})[0])

    return _errors_of_formulas(norms, Gauge(norms, solution.mesh), solution, exact) if norms.formulas else {}


def errors_against(norms: Norms, solution: Snapshots, finest: Snapshots) -> dict[str, float]:
    """At t = 0, on the nodes of the coarser level. `max` is among them whether or not it was asked for."""

    def reference(node: Node, regime: int, points: Floats) -> Floats:
        return evaluate_quantity(node, finest.regimes[regime], points, np.zeros(len(points)))

    gauge = Gauge(norms, solution.mesh)
    points = solution.mesh.points[gauge.is_inside]
    own = np.array([regime.values[0][gauge.is_inside] for regime in solution.regimes])
    errors = _differences(own, np.array([regime.value(points, 0.0) for regime in finest.regimes]))
    of_u = {"max": float(abs(errors).max())} | (gauge.sizes(errors) if norms.has_u else {})
    return of_u | _errors_of_formulas(norms, gauge, solution, reference)


def _errors_of_formulas(
    norms: Norms, gauge: Gauge, solution: Snapshots, reference: Callable[[Node, int, Floats], Floats]
) -> dict[str, float]:
    points = solution.mesh.points[gauge.is_inside]
    found: dict[str, float] = {}
    for text, nodes in norms.formulas.items():
        with np.errstate(all="ignore"):
            errors = [
                _differences(evaluate_quantity(node, own, points, np.zeros(len(points))), reference(node, k, points))
                for k, (node, own) in enumerate(zip(nodes, solution.regimes, strict=True))
            ]
        found |= gauge.sizes(np.array(errors), text)
    return found


def _differences(own: Floats, reference: Floats) -> Floats:
    """A node at which either is not finite does not count, as at the tip of a cone."""
    is_finite = np.isfinite(own) & np.isfinite(reference)
    return np.subtract(own, reference, where=is_finite, out=np.zeros(own.shape))
