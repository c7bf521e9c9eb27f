"""Peaks and troughs of the data that are narrower than a level's cells.

Nodes miss such a feature, or take it to be as wide as a cell, and either way coarse levels can agree. The data are
sampled along lines: through the probes, the places that a formula names, the sharpest entries of each table, and a
few random points.
"""

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.expr.landmarks import landmarks
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import SPACE, Node, in_order, is_smooth, variable, variables_of
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.problem.survey.sharpness import values_of
from hjbstop.spec.case import Case

_POINTS = {1: 2**14, 2: 2**11}  # on a line, by the dimension
_POINTS_IN_SPACE = 2**9
_ZOOMS = 2.0 ** np.array(
    [-7, -13]
)  # of the axis: half the length of the short lines across a place that a formula names
_ZOOMED = 512  # points on those
_IF_AVERAGED = 3  # half widths in a cell: data that are averaged over the cells may be so much narrower
_MOST_MARKED = 16
_LINES = 4  # of each kind, along each axis
_REACH = 6  # widths of the process: beyond that, a fitted mesh is coarse on purpose
_SATURATED = 0.7  # of the depth at four times the distance. For a parabola it is 1/16, and for a kink 1/4
_SLIGHT = 0.02  # of the datum's size there, or of its range
_ROUNDING = 1e-6  # of its largest size


class _Datum(NamedTuple):
    regime: Problem
    field: Field
    is_terminal: bool


class _Features(NamedTuple):
    """Of one datum, along one axis."""

    field: Field
    axis: int
    points: Floats  # (m, N)
    half_widths: Floats  # (m,)


def narrow_data_notes(case: Case, mesh: Mesh) -> list[str]:
    problem = case.problem
    if problem.exact or not problem.notation.has_coordinates:
        return []
    bounds = problem.domain.core.copy()
    for axis, shape in enumerate(case.fit.shape if case.fit else ()):
        if shape.fixed_cells:  # the state is always on a node
            bounds[:, axis] = case.starts[0].point[axis]
        elif shape.foci and not case.foci[axis]:
            at, width, _ = shape.foci[0]
            bounds[:, axis] = np.clip(at + _REACH * width * np.array([-1, 1]), *bounds[:, axis])
    starts = np.array([start.point for start in case.starts[:_LINES]])
    for field, axis, points, half_widths in _features(problem, bounds, starts):
        shortfalls = mesh.cell_sides(points)[:, axis] / half_widths
        is_averaged = field is problem.terminal and not (is_smooth(field.node) or case.options.stepping.is_explicit)
        if shortfalls[worst := shortfalls.argmax()] > (_IF_AVERAGED if is_averaged else 1):
            return [
                f"`{field.name}` has a feature that falls between the nodes: it is about {2 * half_widths[worst]:.2g} "
                f"wide, at {problem.notation.describe(None, points[worst])}; refine the mesh"
            ]
    return []


@once_per_problem
def _features(problem: Problem, bounds: Floats, starts: Floats) -> list[_Features]:
    """Within the `bounds` (2, N)."""
    dimension = problem.domain.dimension
    anywhere = np.random.default_rng(0).uniform(bounds[0], bounds[1], (_LINES, dimension))
    found = []
    for datum in _data(problem):
        marks = [landmarks(datum.field.node, variable(SPACE, axis), *ends) for axis, ends in enumerate(bounds.T)]
        marked = np.array(list(islice(product(*map(np.append, marks, starts[0])), _MOST_MARKED)))
        through = np.vstack([starts, anywhere, marked, *_sharpest_entries(datum.field, starts[0])])
        through = np.unique(through[: None if dimension > 1 else 1], axis=0)
        for axis in sorted(variables_of(datum.field.node, SPACE)):
            first, last = bounds[:, axis]
            spans = [(first, last, _POINTS.get(dimension, _POINTS_IN_SPACE))] * bool(first < last)
            spans += [(at - half, at + half, _ZOOMED) for at in marks[axis] for half in _ZOOMS * (last - first)]
            found += [features for span in spans if (features := _along(datum, through, axis, *span))]
    return found


def _along(datum: _Datum, through: Floats, axis: int, first: float, last: float, count: int) -> _Features | None:
    """On the lines through these points (k, N)."""
    starts = np.unique(np.where(np.arange(through.shape[1]) == axis, 0.0, through), axis=0)
    lines = starts[:, None].repeat(count, axis=1)
    lines[..., axis] = first + (last - first) * (np.arange(count) + 0.382) / count
    values = values_of(datum.regime, datum.field, lines, datum.is_terminal).reshape(-1, count)
    rows, places, reaches = narrow_extremes(values)
    if not len(rows):
        return None
    return _Features(datum.field, axis, lines[rows % len(lines), places], reaches * (last - first) / count)


def _data(problem: Problem) -> list[_Datum]:
    """Each formula of space, once."""
    by_formula: dict[Node, _Datum] = {}
    for regime in problem.regimes:
        of_edges = regime.boundary if problem.domain.dimension == 1 else []  # each is then read at one point
        fields = [field for field in regime.running_fields if field not in of_edges]
        fields += [field for date in regime.dates for field in date.obstacle.values()]
        for field in (regime.terminal, *fields):
            by_formula.setdefault(field.node, _Datum(regime, field, field is regime.terminal))
    return [datum for node, datum in by_formula.items() if node.uses & SPACE]


def _sharpest_entries(field: Field, start: Floats) -> Iterator[Floats]:
    """Points (k, N) at which a table in the formula bends most. An axis that it does not name keeps the `start`."""
    for node in in_order([field.node]):
        if node.op != "call" or not isinstance(table := node.value, Table):
            continue
        axes = range(table.values.ndim)
        padded = [np.pad(table.values, [(int(k == axis),) * 2 for k in axes], "edge") for axis in axes]
        bends = np.prod([abs(np.diff(each, 2, axis)) for axis, each in zip(axes, padded, strict=True)], axis=0)
        entries = np.unravel_index(bends.argsort(axis=None)[-_LINES:], bends.shape)
        points = np.tile(start, (len(entries[0]), 1))
        for argument, grid, entry in zip(node.args, table.axes, entries, strict=True):
            if argument.op == "variable" and argument.uses == SPACE:
                points[:, argument.value[1]] = grid[entry]
        yield points


def narrow_extremes(values: Floats) -> tuple[Ints, Ints, Ints]:
    """Of lines (K, m): the line and the place of each, and the least distance at which it has most of its depth."""
    changes = np.sign(np.nan_to_num(np.diff(values)))
    row, column = np.nonzero(changes)
    signs = changes[row, column]
    turn = np.flatnonzero((np.diff(signs) != 0) & (np.diff(row) == 0))
    row, place, sign = row[turn], (column[turn] + column[turn + 1] + 1) // 2, signs[turn]
    count = values.shape[1]
    distances = np.unique(np.geomspace(1, count / 8, 2 * int(np.log2(count / 8))).astype(int))
    padded = np.pad(values, [(0, 0), (count, count)], constant_values=np.nan)

    def depths(reach: Ints) -> Floats:
        """Below or above the nearer in value of the two points at each distance: shape (distances, extremes)."""
        sides = [sign * padded[row, count + place + way * reach[:, None]] for way in (-1, 1)]
        return np.asarray(sign * values[row, place] - np.fmax(*sides))

    depth = depths(distances)
    sizes = np.fmax.reduce(abs(values), axis=1)[row]
    ranges = (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))[row]
    is_marked = depth > _SLIGHT * np.minimum(abs(values[row, place]) + depth, ranges) + _ROUNDING * sizes
    is_saturated = is_marked & (depth > _SATURATED * depths(4 * distances))
    is_narrow = is_saturated.any(axis=0)
    return row[is_narrow], place[is_narrow], distances[is_saturated.argmax(axis=0)][is_narrow]
