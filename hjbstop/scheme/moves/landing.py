"""Reading u wherever a move lands."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import load
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.clock import Clock
from hjbstop.scheme.rows.beyond import Beyond, Paths
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import data_contacts


class _Overshoot(Beyond):
    """A move is not stopped on its way: it reads Dirichlet data where it lands, and no constraint forbids it."""

    longest_slope = 0.05

    def _read_data(self, part: int, paths: Paths, met: Floats, normal: Floats) -> None:
        none, ends = (
            np.zeros(len(met)),
            np.where(self._domain.periodic, self._domain.within_bounds(paths.end), paths.end),
        )
        self._found.append(data_contacts(paths.row, paths.weight, none, ends, np.full(len(met), part), none))

    def _forbid_leaving(self, paths: Paths, met: Floats, normal: Floats) -> None:
        return


class Landings:
    """`size` sums of weight * u(end, regime), each over the landings that have its `row`. They leave from `nodes`."""

    def __init__(
        self,
        regimes: Sequence[Discretisation],
        clock: Clock,
        layer: int,
        landings: tuple[Ints, Floats, Ints, Floats, Ints],
        size: int,
    ) -> None:
        (row, weight, nodes, ends, regime), mesh = landings, regimes[0].mesh
        is_inside = mesh.domain.contains(ends)
        inside = slice(None) if is_inside.all() else np.flatnonzero(is_inside)
        reads, shares = mesh.scheme_weights(np.ascontiguousarray(mesh.domain.within_bounds(ends[inside])))
        entries = [
            (
                row[inside].repeat(reads.shape[1]),
                (reads + len(mesh.points) * regime[inside, None]).ravel(),
                (shares * weight[inside, None]).ravel(),
            )
        ]
        self._data: list[tuple[Ints, Floats, BoundaryTimeline]] = []
        for number in np.unique(regime[~is_inside]):
            own, there = np.flatnonzero(~is_inside & (regime == number)), regimes[number]
            found = _Overshoot(there, nodes[own], clock.time(layer)).contacts(
                np.arange(len(own)), weight[own], ends[own], 0.0, np.zeros(len(own))
            )
            links, data = found.only(found.part < 0), found.only(found.part >= 0)
            entries.append((row[own][links.row], links.node + len(mesh.points) * number, links.weight))
            timeline = BoundaryTimeline(there.problem.boundary, data.point, data.part, there.controls, clock)
            self._data.append((row[own][data.row], data.weight, timeline))
        rows, columns, weights = map(np.concatenate, zip(*entries, strict=True))
        shape = size, len(regimes) * len(mesh.points)
        self._matrix: Any = load("scipy.sparse").coo_array((weights, (rows, columns)), shape=shape)
        self._read_at: tuple[int, Floats] | None = None

    def __call__(self, layer: int, u: Floats) -> Floats:
        """From u (regimes, nodes)."""
        if self._read_at is not None and self._matrix.format == "coo":  # worth it only if it is used again
            self._matrix = self._matrix.tocsr()
            self._matrix.eliminate_zeros()
        if self._read_at is None or self._read_at[0] != layer:
            size = self._matrix.shape[0]
            terms = (np.bincount(row, weight * data.at(layer), size).astype(float) for row, weight, data in self._data)
            self._read_at = layer, sum(terms, np.zeros(size))
        return np.asarray(self._matrix @ u.ravel() + self._read_at[1])
