"""Symmetric positive cubatures of degree two."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, finite_array
from hjbstop.base.errors import InputError, under
from hjbstop.base.text import choose

MOMENT_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Cubature:
    """The points +-nodes[j], each of mass masses[j] / 2. Shapes: (M, p) and (M,)."""

    nodes: Floats
    masses: Floats

    @property
    def second_moment(self) -> Floats:
        return (self.masses * self.nodes.T) @ self.nodes

    @property
    def defects(self) -> tuple[float, float]:
        """How far sum(rho_j) is from 1, and sum(rho_j eta_j eta_j^T) from the identity."""
        return abs(self.masses.sum() - 1), float(abs(self.second_moment - np.eye(self.nodes.shape[1])).max())


def _column(p: int) -> Cubature:
    return Cubature(math.sqrt(p) * np.eye(p), np.full(p, 1 / p))


def _rademacher(p: int) -> Cubature:
    limits.require_at_most(2 ** (p - 1), limits.CUBATURE_PAIRS, "cubature pairs")
    nodes = np.array([(1.0, *signs) for signs in itertools.product((1.0, -1.0), repeat=p - 1)])
    return Cubature(nodes, np.full(len(nodes), 1 / len(nodes)))


def _tight_frame(p: int) -> Cubature:
    if p != 2:
        raise InputError(f"tight-frame needs a sigma with 2 columns, not {p}")
    angles = 2 * math.pi / 3 * np.arange(3)
    return Cubature(math.sqrt(2) * np.column_stack([np.cos(angles), np.sin(angles)]), np.full(3, 1 / 3))


def _gauss_hermite(p: int) -> Cubature:
    """The product of 0 (mass 2/3) and +-sqrt(3) (1/6 each). The origin is a pair with itself."""
    pairs = (3**p + 1) // 2
    limits.require_at_most(pairs, limits.CUBATURE_PAIRS, "cubature pairs")
    signs = np.array(list(itertools.product((1.0, 0.0, -1.0), repeat=p)))[:pairs]
    masses = np.where(signs == 0, 2 / 3, 1 / 6).prod(axis=1) * (1 + signs.any(axis=1))
    return Cubature(math.sqrt(3) * signs, masses)


CUBATURES: dict[str, Callable[[int], Cubature]] = {
    "column": _column,
    "rademacher": _rademacher,
    "tight-frame": _tight_frame,
    "gauss-hermite": _gauss_hermite,
}


def make_cubature(rule: str | Mapping[str, Any], p: int) -> Cubature:
    """A named rule, or the user's `nodes` and `masses`, for the noise dimension p."""
    with under("cubature"):
        if isinstance(rule, str):
            return CUBATURES[choose("cubature", rule, CUBATURES)](p)
        nodes = finite_array(rule.get("nodes"), "nodes", (-1, p), f"nodes of {p} entries, one for each column of sigma")
        masses = finite_array(rule.get("masses"), "masses", (len(nodes),), f"{len(nodes)} masses, one for each node")
        limits.require_at_most(len(nodes), limits.CUBATURE_PAIRS, "cubature pairs")
        cubature = Cubature(nodes, masses)
        with np.errstate(all="ignore"):
            _require_moments(cubature)
        return cubature


def _require_moments(cubature: Cubature) -> None:
    if cubature.masses.min() <= 0:
        raise InputError(f"every mass must be positive, not {cubature.masses.min():g}", ("masses",))
    mass, moment = cubature.defects
    if not mass <= MOMENT_TOLERANCE:
        raise InputError(
            f"the moment conditions fail: the masses sum to {cubature.masses.sum():.12g}, not 1 (defect {mass:.3g}); "
            "give one mass for each antipodal pair",
            ("masses",),
        )
    if not moment <= MOMENT_TOLERANCE:
        shown = (cubature.second_moment.round(12) + 0.0).tolist()
        raise InputError(
            f"the moment conditions fail: the second moment, the sum of mass * node node^T, is {shown}, not the "
            f"identity (defect {moment:.3g}); write irrational entries as formulas, such as sqrt(2)",
            ("nodes",),
        )
