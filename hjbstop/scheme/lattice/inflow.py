"""Second-order differences for a drift that leaves a free edge, or runs along it, with no noise to carry it.

A variance or a rate that reaches zero spends much time at that edge, so an upwind difference there costs the whole
solution an order. With the nodes at e and 2 e,

    b (u(x + e) - u(x))   becomes   2 b (u(x + e) - u(x)) - b / 2 (u(x + 2 e) - u(x)).

The last weight is negative, so this is for a method that is not monotone anyway, and for problems with no control
to be misled by it.
"""

import numpy as np

from hjbstop.base.arrays import Ints
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.scheme.lattice.jumps import find_jumps, land
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import Contacts, Generator, merged


def sharpened(
    generator: Generator, discretisation: Discretisation, lattice: Lattice, nodes: Ints, t: float
) -> Generator:
    """For the rows of `nodes` with the only control."""
    is_free = np.array([edge.type == "free" for edge in discretisation.problem.edges] + [False])
    rows = np.flatnonzero(is_free[lattice.part[nodes]])
    if not len(rows):
        return generator
    own, upwind = nodes[rows], slice(-lattice.domain.dimension, None)
    jumps = find_jumps(lattice, discretisation.coefficients(own, t))
    offsets, rates, pushes = (each[:, upwind] for each in jumps.of_rows(np.zeros_like(own), np.arange(len(own))))
    forward = offsets * np.sign(pushes).astype(int)[..., None]
    one, two = (land(discretisation, lattice, own, cells * forward) for cells in (1, 2))
    is_clear = (two.part < 0) & ~two.goes_on & (one.target >= 0) & (two.target >= 0)
    row, axis = np.nonzero(is_clear[:, ::2] & (rates > 0))
    reads = np.concatenate([one.target[row, 2 * axis], two.target[row, 2 * axis]])
    weights, none = np.outer([1.0, -0.5], rates[row, axis]).ravel(), np.zeros(len(reads))
    more = Contacts(np.tile(rows[row], 2), weights, none, lattice.points[reads], np.full(len(reads), -1), none, reads)
    return generator._replace(contacts=merged([generator.contacts, more]))
