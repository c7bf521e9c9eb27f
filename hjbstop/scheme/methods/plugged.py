"""Methods that other packages add, through the entry-point group `hjbstop.methods`."""

import hashlib
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError, RunError
from hjbstop.geometry.region import Region
from hjbstop.problem.layers.clock import Clock
from hjbstop.scheme.rows.beyond import Beyond
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Rows, data_contacts, merged

GROUP = "hjbstop.methods"


@dataclass(frozen=True)
class Step:
    """What a method of your own is given: R rows, each for one node and one control."""

    points: Floats
    """The nodes: shape (R, N)."""
    sigma: Floats
    """Shape (R, N, p)."""
    drift: Floats
    """Shape (R, N)."""
    discount: Floats
    """Shape (R,)."""
    t: float
    dt: float
    h: float
    _domain: Region = field(repr=False)

    def inside(self, offsets: ArrayLike) -> Floats:
        """The share of each offset (R, K, N) up to the boundary, or 1 if it meets none: shape (R, K)."""
        moves = np.array(offsets, float)
        return self._contacts(moves)[1].reshape(moves.shape[:2])

    def _contacts(self, offsets: Floats) -> tuple[Floats, Floats, Ints]:
        """The start of each, that share, and the part of the boundary or -1."""
        starts = self.points.repeat(offsets.shape[1], axis=0)
        moves = np.ascontiguousarray(offsets).reshape(starts.shape)
        return starts, *self._domain.first_contact(starts, moves, np.zeros(starts.shape))


class Plugin(NamedTuple):
    name: str
    rows: Callable[[Step], tuple[ArrayLike, ArrayLike]]
    revision: str  # a stored level is reused only while this stays the same


def installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def load_plugin(name: str) -> Plugin:
    entry = installed()[name]
    try:
        rows = entry.load()
        file = Path(inspect.getfile(inspect.getmodule(rows) or rows))
        sources = sorted(file.parent.rglob("*.py")) if (file.parent / "__init__.py").exists() else [file]
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    except (Exception, SystemExit) as error:
        raise InputError(f"the plug-in {name} failed to load: {type(error).__name__}: {error}") from error
    return Plugin(name, rows, f"{entry.dist and entry.dist.version} {digest}")


class Plugged(Method):
    """S[u](x) = sum_k weight_k u(x + offset_k) + dt f. An offset that leaves reads the data where it does."""

    name = "a plug-in"
    keys: ClassVar[tuple[str, ...]] = ("plugin",)
    is_general = True

    def __init__(self, discretisation: Discretisation, nominal: Clock, *, plugin: Plugin) -> None:
        self._plugin = plugin
        super().__init__(discretisation, nominal)
        self._count: int | None = None
        if len(discretisation.unknowns):
            self._count = self._stencil(self._step(discretisation.unknowns[:1], 0.0, None))[1].shape[1]
            self.width = self._count * discretisation.mesh.width

    @classmethod
    def row_width(cls, dimension: int, pairs: int, interpolation_width: int) -> int:
        """A guess, for planning."""
        return (2 * max(dimension, pairs) + 1) * interpolation_width

    def rows(self, nodes: Ints, t: float, controls: Floats | None = None) -> Rows:
        discretisation, dt = self.discretisation, self.nominal.dt
        mesh = discretisation.mesh
        step = self._step(nodes, t, controls)
        offsets, weights = self._stencil(step)
        starts, shares, parts = step._contacts(offsets)
        moves, weight = offsets.reshape(starts.shape), weights.ravel()
        row = np.arange(len(weight)) // weights.shape[1]
        has_data = np.append(discretisation.problem.is_dirichlet, False)[parts]
        stopped, loose = np.flatnonzero(has_data), np.flatnonzero((parts >= 0) & ~has_data)
        met = mesh.domain.within_bounds(starts[stopped] + shares[stopped, None] * moves[stopped])
        whole_step = np.full(len(stopped), dt)
        contacts = data_contacts(row[stopped], weight[stopped], whole_step, met, parts[stopped], whole_step)
        if len(loose):
            beyond = Beyond(discretisation, nodes, t, controls)
            tau = np.full(len(weights), dt)
            contacts = merged([contacts, beyond.contacts(row[loose], weight[loose], (starts + moves)[loose], dt, tau)])
        index, nodal = mesh.scheme_weights(starts + moves * (parts < 0)[:, None])
        shape = -1, len(nodes), weights.shape[1] * index.shape[1]
        return Rows(index.reshape(shape), (nodal * (weight * (parts < 0))[:, None]).reshape(shape), dt, contacts)

    def touches(self, nodes: Ints, t: float) -> Flags:
        """Its rows may depend on the place in any way, so no node may share another's."""
        return np.ones(len(nodes), bool)

    def reach(self, node: Ints, t: float) -> float:
        return math.inf

    def _step(self, nodes: Ints, t: float, controls: Floats | None) -> Step:
        discretisation = self.discretisation
        sigma, drift, discount = discretisation.coefficients(nodes, t, controls)

        def by_row(values: Floats) -> Floats:
            whole = np.broadcast_to(values, (*values.shape[:-1], len(nodes)))
            return np.moveaxis(whole.reshape(*values.shape[:-2], -1), -1, 0).copy()

        points = np.tile(discretisation.starts[nodes], (len(discount), 1))
        points.flags.writeable = False
        mesh = discretisation.mesh
        return Step(points, by_row(sigma), by_row(drift), by_row(discount), t, self.nominal.dt, mesh.h, mesh.domain)

    def _stencil(self, step: Step) -> tuple[Floats, Floats]:
        """Offsets (R, K, N) and weights (R, K)."""
        rows, dimension = step.points.shape
        try:
            offsets, weights = (np.asarray(each, float) for each in self._plugin.rows(step))
            count = self._count or offsets.shape[-2]
            offsets, weights = (
                np.broadcast_to(offsets, (rows, count, dimension)),
                np.broadcast_to(weights, (rows, count)),
            )
        except Exception as error:
            cause = f"{type(error).__name__}: {error}. It must return offsets (R, K, N) and weights (R, K)"
            raise RunError(f"the plug-in {self._plugin.name} failed: {cause}") from error
        if not (np.isfinite(offsets).all() and np.isfinite(weights).all()):
            raise RunError(f"the plug-in {self._plugin.name} gave an offset or a weight that is not finite")
        return offsets.copy(), weights.copy()
