"""The unknowns of an equilibrium, as tables that a problem reads and that are changed in place.

Each is a vector of *shares* between 0 and 1, as a calibrated constant is.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hjbstop.answers.probes.probe import Constant
from hjbstop.base.arrays import Floats, all_combinations
from hjbstop.base.jit import load
from hjbstop.expr.tables.table import Table
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.problem import Problem
from hjbstop.solution.mass.means import densities_at
from hjbstop.solution.snapshots import Snapshots

DENSITY = "density"
_THINNEST, _DENSEST = 1e-14, 1e8  # times the even density: the ends of the range, on the scale of the logarithm
_FELT = 1e-3  # of the peak: where the density is less, an error in its logarithm counts for less


def table_name(name: str) -> str:
    return f"{name}_in_equilibrium"


def with_tables(problem: Problem, tables: Mapping[str, Table], **more: object) -> Problem:
    """In which each name stands for its table."""
    define = dict(problem.arguments.define)
    for name, table in tables.items():
        define[name] = f"{table_name(name)}({', '.join(table.arguments)})"
    own = {table_name(name): table for name, table in tables.items()}
    return problem.changed(define=define, tables={**problem.tables, **own}, **more)


class Knots:
    """The times at which a path is sought: the inner layers of each leg. At the ends of a leg it goes on straight,
    since the mass is given at the first, and the controls at the last."""

    def __init__(self, legs: Sequence[Floats]) -> None:
        self.ticks = np.concatenate(legs)
        self.times = np.concatenate([leg[1:-1] if len(leg) > 2 else leg[1:] for leg in legs])
        self.widths = np.concatenate([np.gradient(leg)[1:-1] if len(leg) > 2 else np.diff(leg) for leg in legs])
        self.spread = load("scipy.linalg").block_diag(*map(_continued, legs))  # from the times to the ticks


def _continued(leg: Floats) -> Floats:
    inner = len(leg) - 2
    if inner < 2:
        return np.ones((len(leg), 1))
    spread = np.eye(len(leg), inner, -1)
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        spread[end] = spread[near] + (spread[near] - spread[far]) * (leg[end] - leg[near]) / (leg[near] - leg[far])
    return spread


class Path:
    def __init__(self, constant: Constant, knots: Knots, guess: Floats) -> None:
        """The `guess` is at the times of the knots."""
        self.name = constant.name
        self._constant = constant
        self._knots = knots
        self.table = Table(
            [knots.ticks], np.empty(len(knots.ticks)), "linear", self.name, "constant", ["t"], is_sought=True
        )
        self.guess = ((guess - constant.lowest) / (constant.highest - constant.lowest)).clip(0, 1)

    def set(self, shares: Floats) -> None:
        own = self._constant
        self.table.replace_values(own.lowest + (own.highest - own.lowest) * (self._knots.spread @ shares).clip(0, 1))


class Density:
    """Of all regimes together, on the sites of a grid. Its logarithm is sought, so it stays positive."""

    name = DENSITY

    def __init__(self, problem: Problem, mesh: Mesh, times: Floats | None, guess: Table | None) -> None:
        """With no `times` it is that of the long run."""
        self._mesh = mesh
        self._times = times
        axes = _axes_for(mesh)
        points = all_combinations([axis[:, None] for axis in axes])
        self._points = points = mesh.domain.within_bounds(points)
        if (is_outside := ~mesh.domain.contains(points)).any():
            points[is_outside] = mesh.points[load("scipy.spatial").KDTree(mesh.points).query(points[is_outside])[1]]
        names = list(problem.notation.coordinates)
        if times is not None:
            axes, names = [times, *axes], ["t", *names]
        self.table = Table(axes, np.empty(tuple(map(len, axes))), "linear", DENSITY, "constant", names, is_sought=True)
        even = 1 / np.prod(mesh.domain.sides)
        self._range = np.log(even * np.array([_THINNEST, _DENSEST]))
        first = guess(*np.meshgrid(*axes, indexing="ij")) if guess else np.full(self.table.values.shape, even)
        self.guess = self._shares_of(first)

    def set(self, shares: Floats) -> None:
        self.table.replace_values(np.exp(self._range[0] + np.ptp(self._range) * shares))

    def found_in(self, solution: Snapshots) -> tuple[Floats, Floats]:
        """The shares of its density, and how much each counts."""
        layers = sum(densities_at(own, [None] if self._times is None else self._times) for own in solution.regimes)
        found = self._mesh.interpolate(np.asarray(layers), self._points).clip(min=0)
        weights = np.sqrt(found / (found.max(axis=1, keepdims=True) + np.finfo(float).tiny) + _FELT**2)
        return self._shares_of(found), weights.ravel()

    def factor(self, share: float) -> float:
        return float(np.exp(np.ptp(self._range) * share))

    def _shares_of(self, density: Floats) -> Floats:
        lowest = np.exp(self._range[0])
        return np.asarray((np.log(density.ravel().clip(min=lowest)) - self._range[0]) / np.ptp(self._range)).clip(0, 1)


def _axes_for(mesh: Mesh) -> list[Floats]:
    domain = mesh.domain
    if isinstance(mesh, CartesianMesh):
        counts = np.add(mesh.axes.shape, mesh.axes.periodic)
        return [places[:count] for places, count in zip(mesh.axes.places, counts, strict=True)]
    return [
        np.linspace(low, high, 2 + round((high - low) / mesh.h))
        for low, high in zip(domain.lower, domain.upper, strict=True)
    ]
