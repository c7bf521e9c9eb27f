"""Where the mass of a chain ends up.

A *closed class* is a set of states that all reach each other, and from which nothing leads away. Each has one
stationary distribution, and all mass that is not lost ends in such classes.
"""

from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.jit import load
from hjbstop.scheme.forward.chain import Chain
from hjbstop.scheme.linear.preconditioners import lu

_SHIFT = 1e-13  # of each state's rate of leaving: enough to outweigh rounding, and far below any eigenvalue but 0
_SETTLED = 1e-10  # of the mass
_MOST_ITERATIONS = 30


class LongRun(NamedTuple):
    mass: Floats
    classes: Ints  # for each state, its closed class, or -1


def long_run(chain: Chain, start: Floats, dimension: int) -> LongRun:
    """The limit of the mass that begins as `start`."""
    links = (chain.near + chain.far).tocsr()
    classes = _closed_classes(links, chain.lost > 0)
    is_closed = classes >= 0
    if not is_closed.any():
        return LongRun(np.zeros(len(start)), classes)
    leaving = chain.leaving
    classes[is_closed] = own = np.unique(classes[is_closed], return_inverse=True)[1]
    arrived = start[is_closed]
    if not is_closed.all():
        visits = _solver(links, leaving, ~is_closed, dimension)(start[~is_closed])
        arrived = arrived + links[is_closed][:, ~is_closed] @ visits
    mass = np.zeros(len(start))
    mass[is_closed] = np.bincount(own, arrived)[own] * _stationary(chain, links, is_closed, own, dimension)
    return LongRun(mass, classes)


def _closed_classes(links: Any, loses: Flags) -> Ints:
    _, component = load("scipy.sparse.csgraph").connected_components(links, connection="strong")
    to, source = links.nonzero()
    is_open = np.isin(component, [*component[source[component[to] != component[source]]], *component[loses]])
    return np.where(is_open, -1, component)


def _solver(links: Any, diagonal: Floats, chosen: Flags, dimension: int) -> Any:
    """For diagonal - links on the `chosen` states. Columns are scaled, so that fast states do not drown slow ones."""
    sparse = load("scipy.sparse")
    scale = diagonal[chosen]
    inverse = lu(sparse.csr_matrix(sparse.identity(len(scale)) - links[chosen][:, chosen] * (1 / scale)), dimension)
    return lambda b: inverse(b) / scale


def _stationary(chain: Chain, links: Any, is_closed: Flags, classes: Ints, dimension: int) -> Floats:
    """Of all closed classes at once, each with the mass 1; by inverse iteration."""
    leaving = np.where(chain.leaving > 0, chain.leaving, 1.0)
    solve = _solver(links, (1 + _SHIFT) * leaving, is_closed, dimension)
    holds = chain.holds[is_closed]
    flow = np.ones(len(classes))
    for _ in range(_MOST_ITERATIONS):
        before, flow = flow, solve(flow * leaving[is_closed])
        flow /= np.bincount(classes, flow * holds)[classes]
        if abs(flow - before)[holds].sum() < _SETTLED * (classes.max() + 1):
            return np.asarray(flow * holds)
    raise RunError("the stationary distribution is all but not unique: the state too rarely passes between its parts")
