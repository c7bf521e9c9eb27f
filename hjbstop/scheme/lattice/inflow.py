"""Second-order differences for a drift that leaves a free edge, or runs along it, with no noise to carry it.

A variance or a rate that reaches zero spends much time at that edge, so an upwind difference there costs the whole
solution an order. With equal cells,

    b (u(x + e) - u(x))   becomes   2 b (u(x + e) - u(x)) - b / 2 (u(x + 2 e) - u(x)).

The last weight is negative, so this is for a method that is not monotone anyway, and for problems with no control
to be misled by it.
"""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.scheme.lattice.jumps import LatticeJumps, land
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import Contacts


def second_order_inflow(
    discretisation: Discretisation, lattice: Lattice, nodes: Ints, rows: Ints, jumps: LatticeJumps
) -> Contacts:
    """The rates to add to these `rows` among those of `nodes`, whose only control has these `jumps`."""
    upwind_pairs = slice(-lattice.domain.dimension, None)
    offsets, rates, pushes = (each[:, upwind_pairs] for each in jumps.of_rows(np.zeros_like(rows), rows))
    forward = offsets * np.sign(pushes).astype(int)[..., None]
    one, two = (land(discretisation, lattice, nodes[rows], cells * forward) for cells in (1, 2))
    is_clear = (two.part < 0) & ~two.goes_on & (one.target >= 0) & (two.target >= 0)
    row, axis = np.nonzero(is_clear[:, ::2] & (rates > 0))
    reads = np.concatenate([one.target[row, 2 * axis], two.target[row, 2 * axis]])
    direction = forward[row, axis, axis]
    first, second = (_width(lattice, start, axis, direction) for start in (nodes[rows[row]], one.target[row, 2 * axis]))
    weights = (np.array([first / second, -(first**2) / (second * (first + second))]) * rates[row, axis]).ravel()
    none = np.zeros(len(reads))
    return Contacts(np.tile(rows[row], 2), weights, none, lattice.points[reads], np.full(len(reads), -1), none, reads)


def _width(lattice: Lattice, nodes: Ints, axis: Ints, direction: Ints) -> Floats:
    """Of the cell that leads from each node along its axis, forward or backward."""
    return np.asarray(lattice.axes.widths[axis, lattice.positions[nodes, axis] + (direction > 0)])
