"""Boxes whose nodes crowd where they are needed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.forks import cached_property
from hjbstop.geometry.meshes.grid import Axes, CartesianMesh
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.geometry.region import Region

_TABLE = 64  # points for each focus, from which Newton's method starts
_NEWTON_STEPS = 5
_AS_GOOD_AS_EVEN = 1e8  # times the axis: the width of a focus
_LEAST_CELL = 1000  # times the rounding of the box's coordinates


class Focus(NamedTuple):
    """Cells are smallest within about `width` of `at`, and farther out grow in proportion to the distance."""

    at: float
    width: float
    weight: float = 1.0  # among several on one axis


def stretched(foci: Sequence[Focus], x: Floats | float) -> Floats:
    """The coordinate in which the nodes are evenly spread: the sum of weight asinh((x - at) / width).

    One focus gives the mesh of Tavella and Randall, Pricing Financial Instruments, 2000.
    """
    return np.asarray(sum(weight * np.arcsinh((x - at) / width) for at, width, weight in foci))


def unstretched(foci: Sequence[Focus], wanted: Floats, lower: float, upper: float) -> Floats:
    """The x between `lower` and `upper` at which `stretched` has the `wanted` values."""
    own_meshes = [
        at + width * np.sinh(np.linspace(math.asinh((lower - at) / width), math.asinh((upper - at) / width), _TABLE))
        for at, width, _ in foci
    ]
    table = np.sort(np.concatenate(own_meshes))
    x = np.interp(wanted, stretched(foci, table), table)
    for _ in range(_NEWTON_STEPS):
        slope = sum(weight / np.hypot(x - at, width) for at, width, weight in foci)
        x -= (stretched(foci, x) - wanted) / slope
    return x


def graded_ticks(
    foci: Sequence[Focus], lower: float, upper: float, cells: int, anchors: Sequence[float] = ()
) -> Floats:
    """The ends of one axis's cells: shape (cells + 1,). The nearest moves onto each anchor, and the others follow."""
    if not (foci or anchors):
        return np.linspace(lower, upper, cells + 1)
    foci = foci or [Focus((lower + upper) / 2, _AS_GOOD_AS_EVEN * (upper - lower))]
    first, last = stretched(foci, np.array([lower, upper]))
    places = {0: lower, cells: upper}
    for anchor in anchors:
        number, *others = cells * (stretched(foci, np.array([anchor, *places.values()])) - first) / (last - first)
        if abs(number - others).min() > 1 / 2:  # or else it could make a sliver of a cell
            places.setdefault(round(number), anchor)
    numbers = sorted(places)
    known = np.array([places[number] for number in numbers])
    ticks = unstretched(foci, np.interp(np.arange(cells + 1), numbers, stretched(foci, known)), lower, upper)
    ticks[numbers] = known
    return ticks


@dataclass(frozen=True)
class GradedAxes(Axes):
    """`spacing` is the mean width of a cell. The `ticks` of a periodic axis have both its ends."""

    ticks: tuple[Floats, ...]
    is_graded = True

    def coordinates(self) -> list[Floats]:
        return [ticks[:count] for ticks, count in zip(self.ticks, self.shape, strict=True)]

    @cached_property
    def widths(self) -> Floats:
        widths = np.ones((len(self.shape), max(self.shape) + 1))
        for row, ticks, count, wraps in zip(widths, self.ticks, self.shape, self.periodic, strict=True):
            row[: count + 1] = np.pad(np.diff(ticks), 1, "wrap" if wraps else "edge")[: count + 1]
        return widths

    def evened(self, points: Floats) -> Floats:
        columns = []
        for x, ticks, wraps in zip(points.T, self.ticks, self.periodic, strict=True):
            within = ticks[0] + (x - ticks[0]) % (ticks[-1] - ticks[0]) if wraps else x
            columns.append(np.interp(within, ticks, np.arange(len(ticks))))
        return np.asarray(self.origin + self.spacing * np.column_stack(columns))

    def weights(self, points: Floats, degree: int, anchors: Floats | None = None) -> tuple[Ints, Floats]:
        assert degree == 1
        return super().weights(self.evened(points), degree)


class GradedLattice(Lattice):
    """A whole grid on a box, with these `ticks` along each axis."""

    def __init__(self, box: Region, ticks: Sequence[Floats]) -> None:
        if any(np.diff(own).min() < _LEAST_CELL * rounding for own, rounding in zip(ticks, box.tolerance, strict=True)):
            raise InputError("double precision cannot resolve the smallest cells; widen the `focus`")
        cells = np.array([len(own) - 1 for own in ticks])
        shape = tuple((cells + ~box.periodic).tolist())
        self.axes = GradedAxes(box.lower, box.sides / cells, shape, box.periodic, tuple(ticks))
        CartesianMesh.__init__(self, box, self.axes.points(), float(self.axes.spacing.max()))
        self.width = 2**box.dimension

    @property
    def finest_share(self) -> float:
        assert isinstance(self.axes, GradedAxes)
        return float(min(np.diff(ticks).min() / (ticks[-1] - ticks[0]) for ticks in self.axes.ticks))

    @cached_property
    def even_clearance(self) -> Floats:
        return self.domain.clearance(self.axes.evened(self.points))

    def cell_sides(self, points: Floats) -> Floats:
        nearest = np.rint((self.axes.evened(points) - self.axes.origin) / self.axes.spacing).astype(np.int64)
        return np.minimum(*self.axes.arms(nearest % self.axes.shape))
