"""Skipping controls that provably cannot be the best. The results are the same to the last bit.

This is the action elimination of value iteration. Let the layer that rows read change by c +- w at every node.
A row without contacts then moves by c sum(weights) +- w sum(|weights|), so the difference between two controls
moves by at most about 2 w, plus what the source adds. The `drift` is the sum of these bounds over the steps.
A control that trails the best by at least g on a whole tile of nodes is not due until the drift has grown by g.
"""

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.jit import kernel
from hjbstop.base.work_sharing import Share, next_item, share_out, threads_for
from hjbstop.scheme.explicit.operands import Schedule
from hjbstop.scheme.rows.rows import Rows

_TILE = 128  # nodes that skip a control together
_LANES = 128
_SPAN = 64 * _LANES


class Elimination:
    def __init__(self, rows: Rows, basis: Floats, dt: float) -> None:
        """`basis` (K, A', m) is that of the source, and must be the same at every step."""
        controls, size, _ = rows.weight.shape
        self._due = np.full((-(-size // _TILE), controls), -np.inf)
        self._sum_spread, self._norm = _row_sums(rows.weight, rows.contacts.row)
        chunks = slices(basis.shape[2], 2**14)
        self._spreads = dt * np.max([np.ptp(basis[..., span], axis=1).max(axis=1) for span in chunks], axis=0)
        self._sizes = dt * np.array([max(term.max(), -term.min()) for term in basis])
        self._rounding = 4e-16 * (rows.weight.shape[2] + len(basis))
        self._layer = np.empty(0)
        self._factors = np.zeros(len(basis))
        self._drift = 0.0

    def schedule(self, old: Floats, factors: Floats) -> Schedule:
        """The schedule for a step that reads the layer `old`, with these factors of the source."""
        if not len(self._layer):
            self._layer = old.copy()
        found = np.full((-(-len(old) // _SPAN), 3), -np.inf)
        share_out(_track, (old, self._layer, found), len(found), threads_for(3 * len(old)))
        low = -found[:, 0].max()
        high = found[:, 1].max()
        size = found[:, 2].max()
        self._drift += abs(high + low) / 2 * self._sum_spread + (high - low) * self._norm
        self._drift += float(abs(factors - self._factors) @ self._spreads)
        self._drift += self._rounding * float(size * self._norm + abs(factors) @ self._sizes + self._drift)
        self._factors = factors
        return Schedule(_TILE, self._due, self._drift)


@kernel
def _row_sums(weight: Floats, contact_row: Ints) -> tuple[float, float]:
    """Over the rows without contacts: the spread of sum(weights), and the largest sum(|weights|)."""
    least = np.inf
    greatest = -np.inf
    norm = 0.0
    contact = 0
    rows = weight.reshape(-1, weight.shape[2])
    for row in range(len(rows)):
        while contact < len(contact_row) and contact_row[contact] < row:
            contact += 1
        if contact < len(contact_row) and contact_row[contact] == row:
            continue
        total = absolute = 0.0
        for w in range(rows.shape[1]):
            total = total + rows[row, w]
            absolute = absolute + abs(rows[row, w])
        least = min(least, total)
        greatest = max(greatest, total)
        norm = max(norm, absolute)
    return max(greatest - least, 0.0), norm


@kernel
def _track(layer: Floats, before: Floats, found: Floats, share: Share) -> None:
    """For each span, the largest of before - layer, of layer - before and of |layer|; `before` becomes `layer`."""
    lanes = np.empty((3, _LANES))
    while True:
        span = next_item(share)
        if span < 0:
            return
        lanes[:] = -np.inf
        for first in range(span * _SPAN, min((span + 1) * _SPAN, len(layer)), _LANES):
            at = np.uint64(first)
            for j in range(np.uint64(min(_LANES, len(layer) - first))):
                value = layer[at + j]
                change = value - before[at + j]
                before[at + j] = value
                lanes[0, j] = -change if -change > lanes[0, j] else lanes[0, j]
                lanes[1, j] = change if change > lanes[1, j] else lanes[1, j]
                lanes[2, j] = abs(value) if abs(value) > lanes[2, j] else lanes[2, j]
        for k in range(3):
            for j in range(_LANES):
                found[span, k] = max(found[span, k], lanes[k, j])
