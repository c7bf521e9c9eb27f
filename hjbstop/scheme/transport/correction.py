"""High-order transport as a deferred correction.

The rows stay those of the upwind scheme. What differences of higher order would add to them goes into the source, and
is taken from the latest u. So every matrix is as sound as before, and the solvers need not know.
"""

import math

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.transport.limited import LimitedDifferences

# Times sqrt(h / L) times the steepest slope: the most that any slope is corrected by. As that tends to zero, the
# scheme has the limit of the monotone one (Froese and Oberman, SIAM J. Numer. Anal. 51, 2013).
_FILTER = 2.0
_DAMPING = 0.5  # of the steps of a correction that has turned back
_RECOVERY = 1.2  # and of one that has not; less than 1 / _DAMPING, so that a cycle dies out


def filter_share(method: Method) -> float:
    return _FILTER * math.sqrt(method.discretisation.mesh.relative_h)


class Correction:
    """Of one regime. `added` (2 N, m) is to the forward and the backward difference along each axis."""

    def __init__(self, method: LatticeMethod) -> None:
        self._method = method
        self._differences = LimitedDifferences(method)
        self._nodes = method.discretisation.unknowns
        self.added = np.zeros((2 * method.lattice.domain.dimension, len(self._nodes)))
        self._last_steps = np.zeros(self.added.shape)
        self._strides = np.ones(self.added.shape)

    def reset(self, layer: int, u: Floats) -> None:
        """To that of u (nodes,)."""
        self.added = self._differences(layer, u, filter_share(self._method))
        self._last_steps[:] = 0.0
        self._strides[:] = 1.0

    def approach(self, layer: int, u: Floats) -> None:
        """That of u. A limiter can send an iteration round in a cycle, so an entry that turns back is slowed down."""
        wanted = self._differences(layer, u, filter_share(self._method))
        _approach(wanted.ravel(), self.added.ravel(), self._last_steps.ravel(), self._strides.ravel())

    def excess(self, t: float, controls: Floats) -> Floats:
        return self._method.excess(self._nodes, t, controls)

    def source(self, excess: Floats, columns: Ints | slice = slice(None)) -> Floats:
        """For the upwind pushes (A, m', N) of A controls at the unknowns `columns` (m,): shape (A, m)."""
        return _source(np.ascontiguousarray(excess), np.ascontiguousarray(self.added[:, columns]))


def correction_of(method: Method) -> Correction | None:
    if not (isinstance(method, LatticeMethod) and method.is_high_order):
        return None
    return Correction(method)


@kernel
def _approach(wanted: Floats, added: Floats, last_steps: Floats, strides: Floats) -> None:
    for i in range(len(added)):
        step = wanted[i] - added[i]
        has_turned = step * last_steps[i] < 0 and abs(step) > _DAMPING * abs(last_steps[i])
        strides[i] = _DAMPING * strides[i] if has_turned else min(_RECOVERY * strides[i], 1.0)
        added[i] += strides[i] * step
        last_steps[i] = step


@kernel
def _source(excess: Floats, added: Floats) -> Floats:
    source = np.zeros((len(excess), added.shape[1]))
    for a in range(len(excess)):
        for i in range(added.shape[1]):
            for axis in range(excess.shape[2]):
                push = excess[a, min(i, excess.shape[1] - 1), axis]
                source[a, i] += push * added[2 * axis + (push < 0), i]
    return source
