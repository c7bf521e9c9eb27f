"""Reading u wherever a move lands.

u has the shape (regimes, nodes). A *state* is a place in u.ravel(): node + nodes * regime.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.forks import cached_property
from hjbstop.base.jit import load
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.layers.boundary import BoundaryTimeline
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.problem import Problem
from hjbstop.scheme.rows.beyond import Beyond, Excursions
from hjbstop.scheme.rows.choices import Entries
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import data_contacts

LONGEST_SLOPE = 0.05  # of the domain; a move may land far beyond a free edge, and u is not linear so far inside


class StateSpace(NamedTuple):
    """The regimes and nodes between which moves lead, on the layers of one clock."""

    regimes: Sequence[Discretisation]
    clock: Clock
    n: int
    curved: bool = False  # interpolate a lattice to third order
    is_high_order: bool = False  # its transport; the quadrature of jumps must then keep up

    @property
    def mesh(self) -> Mesh:
        return self.regimes[0].mesh

    @property
    def solver_error(self) -> float:
        """(h / L)^2, or less: the unit of what iterations may leave undone."""
        return self.regimes[0].slack * self.mesh.finest_share**2

    @property
    def problem(self) -> Problem:
        """For what all regimes share."""
        return self.regimes[0].problem


class Arrivals(NamedTuple):
    """Weighted points, each of which counts toward one sum."""

    row: Ints  # the sum
    weight: Floats
    node: Ints  # from which the move leaves
    point: Floats  # (count, N)
    regime: Ints

    def only(self, chosen: Ints) -> "Arrivals":
        return Arrivals(*(column[chosen] for column in self))  # type: ignore[arg-type]


class _Overshoot(Beyond):
    """A move is not stopped on its way: it reads Dirichlet data where it lands, and no constraint forbids it."""

    longest_slope = LONGEST_SLOPE

    def _read_data(self, part: int, paths: Excursions, met: Floats, normal: Floats) -> None:
        none = np.zeros(len(met))
        ends = np.where(self._domain.periodic, self._domain.within_bounds(paths.end), paths.end)
        self._found.append(data_contacts(paths.row, paths.weight, none, ends, np.full(len(met), part), none))

    def _forbid_leaving(self, paths: Excursions, met: Floats, normal: Floats) -> None:
        return


class Landings:
    """`size` sums of weight * u(point, regime). Each is some `entries` times u, plus boundary `data`."""

    def __init__(self, space: StateSpace, layer: int, arrivals: Arrivals, size: int) -> None:
        self._space = space
        self._size = size
        self._timelines: list[tuple[Ints, Floats, BoundaryTimeline]] = []
        self._data: tuple[int, Floats] | None = None
        self._uses = 0
        is_inside = space.mesh.domain.contains(arrivals.point)
        parts = [self._inside(arrivals if is_inside.all() else arrivals.only(np.flatnonzero(is_inside)))]
        for regime in np.unique(arrivals.regime[~is_inside]):
            outside = np.flatnonzero(~is_inside & (arrivals.regime == regime))
            parts.append(self._outside(layer, arrivals.only(outside), regime))
        self.entries = Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def _inside(self, arrivals: Arrivals) -> Entries:
        mesh = self._space.mesh
        nodes, shares = mesh.scheme_weights(np.ascontiguousarray(mesh.domain.within_bounds(arrivals.point)))
        states = nodes + len(mesh.points) * arrivals.regime[:, None]
        return Entries(arrivals.row.repeat(nodes.shape[1]), states.ravel(), (shares * arrivals.weight[:, None]).ravel())

    def _outside(self, layer: int, arrivals: Arrivals, regime: int) -> Entries:
        there = self._space.regimes[regime]
        clock = self._space.clock
        each = np.arange(len(arrivals.row))
        overshoot = _Overshoot(there, arrivals.node, clock.time(layer))
        found = overshoot.contacts(each, arrivals.weight, arrivals.point, 0.0, np.zeros(len(each)))
        data = found.only(found.part >= 0)
        timeline = BoundaryTimeline(there.problem.boundary, data.point, data.part, there.controls, clock)
        self._timelines.append((arrivals.row[data.row], data.weight, timeline))
        links = found.only(found.part < 0)
        return Entries(arrivals.row[links.row], links.node + len(there.mesh.points) * regime, links.weight)

    @cached_property
    def _matrix(self) -> Any:
        row, states, weight = self.entries
        shape = self._size, len(self._space.regimes) * len(self._space.mesh.points)
        matrix = load("scipy.sparse").csr_array((weight, (row, states)), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def times(self, u: Floats) -> Floats:
        """The part of the sums that is linear in u."""
        self._uses += 1
        if self._uses > 1:  # the trials of a search are read once, and are not worth compressing
            return np.asarray(self._matrix @ u.ravel())
        row, states, weight = self.entries
        return np.bincount(row, weight * u.ravel()[states], self._size).astype(float)

    def data(self, layer: int) -> Floats:
        if self._data is None or self._data[0] != layer:
            sums = np.zeros(self._size)
            for row, weight, timeline in self._timelines:
                sums += np.bincount(row, weight * timeline.at(layer), self._size)
            self._data = layer, sums
        return self._data[1]
