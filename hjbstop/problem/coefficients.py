"""The coefficients that shape a row: as they are given, and as arrays."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key
from hjbstop.expr.tree import SPACE, ZERO
from hjbstop.problem.controls.control_set import is_list
from hjbstop.problem.field import Field


class Coefficients(NamedTuple):
    """Frozen at one time, for A controls and m points. m' is m, or 1 if they are the same at all points."""

    sigma: Floats  # (N, p, A, m')
    drift: Floats  # (N, A, m')
    discount: Floats  # (A, m')


def read_sigma(sigma: Any, dimension: int, field: Callable[[Any, Key], Field]) -> list[list[Field]]:
    key = ("coefficients", "sigma")
    if not is_list(sigma):
        scalar = field(sigma, key)
        zero = field(0, key)
        return [[scalar if i == j else zero for j in range(dimension)] for i in range(dimension)]
    if len(sigma) != dimension:
        raise InputError(f"needs one row for each of the {dimension} coordinates, but has {len(sigma)}", key)
    if not any(map(is_list, sigma)):
        return [[field(entry, (*key, i))] for i, entry in enumerate(sigma)]
    for i, row in enumerate(sigma):
        if not (is_list(row) and len(row) == len(sigma[0]) > 0):
            raise InputError("the rows must be lists of one length, with an entry for each noise", (*key, i))
    limits.require_at_most(len(sigma[0]), limits.NOISE_DIMENSION, "columns", key)
    return [[field(entry, (*key, i, j)) for j, entry in enumerate(row)] for i, row in enumerate(sigma)]


def read_drift(drift: Any, dimension: int, field: Callable[[Any, Key], Field]) -> list[Field]:
    key = ("coefficients", "drift")
    if is_list(drift):
        if len(drift) == dimension:
            return [field(entry, (*key, i)) for i, entry in enumerate(drift)]
    elif (scalar := field(drift, key)).node is ZERO or dimension == 1:
        return [scalar] * dimension
    count = len(drift) if is_list(drift) else 1
    raise InputError(f"needs one entry for each of the {dimension} coordinates, but has {count}", key)


def stacked(entries: Sequence[Any], dimension: int, controls: int, points: int) -> Coefficients:
    values = np.empty((len(entries), controls, points))
    for k, entry in enumerate(entries):
        values[k] = entry
    return Coefficients(
        values[: -dimension - 1].reshape(dimension, -1, controls, points), values[-dimension - 1 : -1], values[-1]
    )


def distinct_points(fields: Sequence[Field], points: Floats, controls: Floats) -> Floats:
    """One is enough if the fields are the same at all."""
    return points if controls.ndim == 3 or any(field.node.uses & SPACE for field in fields) else points[:1]


def coefficients_at(fields: Sequence[Field], t: float, points: Floats, controls: Floats) -> Coefficients:
    """`fields` are sigma row by row, the drift and the discount."""
    points = distinct_points(fields, points, controls)
    return stacked(
        [field.compute(t, points, controls) for field in fields], points.shape[1], len(controls), len(points)
    )
