"""Where the mass of a chain ends up.

A *closed class* is a set of states that all reach each other, and from which nothing leads away. Each has one
stationary distribution, and all mass that is not lost ends in such classes.
"""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.jit import load
from hjbstop.scheme.forward.chain import Chain
from hjbstop.scheme.linear.preconditioners import lu

_SHIFT = 1e-13  # of each state's rate of leaving: enough to outweigh rounding, and far below any eigenvalue but 0
_FOR_A_SOURCE = 1e-11  # likewise, where the rounding of a sum that should be 0 is divided by it
_SETTLED = 1e-10  # of the mass
_MOST_ITERATIONS = 8
_MOST_WELLS = 256
_TOO_RARE = "the stationary distribution is all but not unique: the state too rarely passes between its parts"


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


def steady_correction(chain: Chain, mass: Floats, source: Floats, dimension: int) -> Floats:
    """The d of no total mass for which L^T d + source = 0, where `mass` is the one stationary distribution."""
    leaving = np.where(chain.leaving > 0, chain.leaving, 1.0)
    every = np.ones(len(mass), bool)
    flow = _solver((chain.near + chain.far).tocsr(), (1 + _FOR_A_SOURCE) * leaving, every, dimension)(source)
    return np.asarray(flow * chain.holds - mass * (flow @ chain.holds))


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
    """Of all closed classes at once, each with the mass 1; by inverse iteration, from two starts until they agree."""
    leaving = np.where(chain.leaving > 0, chain.leaving, 1.0)
    solve = _solver(links, (1 + _SHIFT) * leaving, is_closed, dimension)
    holds = chain.holds[is_closed]

    def normalised(flow: Floats) -> Floats:
        return np.asarray(flow / np.bincount(classes, flow * holds)[classes])

    flows = [np.ones(len(classes)), np.random.default_rng(0).random(len(classes))]
    for _ in range(_MOST_ITERATIONS):
        flows = [normalised(solve(flow * leaving[is_closed])) for flow in flows]
        if abs(flows[0] - flows[1])[holds].sum() < _SETTLED * (classes.max() + 1):
            return np.asarray(flows[0] * holds)
    own_links = links[is_closed][:, is_closed]
    return normalised(_between_wells(own_links, leaving[is_closed], flows[0], classes, dimension)) * holds


def _between_wells(links: Any, leaving: Floats, flow: Floats, classes: Ints, dimension: int) -> Floats:
    """For a chain that passes between its wells too rarely for rounding to see. The `flow` is right within each.

    It is watched only at the peak of each well. The other states soon reach one, so their system is well conditioned,
    and the rates from peak to peak are sums of positive terms (Meyer, SIAM Review 31, 1989).
    """
    rank = flow.argsort().argsort()
    highest_near = rank.copy()
    for here, there in permutations(links.nonzero()):
        np.maximum.at(highest_near, here, rank[there])
    is_peak = (rank == highest_near) & (flow > _SETTLED / len(flow))
    if is_peak.sum() > _MOST_WELLS + classes.max():
        raise RunError(_TOO_RARE)
    solve = _solver(links, leaving, ~is_peak, dimension)
    visits = np.column_stack([solve(start) for start in links[~is_peak][:, is_peak].toarray().T])
    rates = links[is_peak][:, is_peak].toarray() + links[is_peak][:, ~is_peak] @ visits
    at_peaks = np.zeros(len(rates))
    for own in (np.flatnonzero(classes[is_peak] == k) for k in range(classes.max() + 1)):
        at_peaks[own] = _balance(rates[np.ix_(own, own)])
    found = np.zeros(len(flow))
    found[is_peak] = at_peaks
    found[~is_peak] = visits @ at_peaks
    return found


def _balance(rates: Floats) -> Floats:
    """The stationary vector for the rates from j to i, by elimination with no subtraction.

    Grassmann, Taksar and Heyman, Operations Research 33, 1985.
    """
    for k in range(len(rates) - 1, 0, -1):
        if not (leaving := rates[:k, k].sum()) > 0:
            raise RunError(_TOO_RARE)
        rates[k, :k] /= leaving
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    found = np.ones(len(rates))
    for k in range(1, len(rates)):
        found[k] = rates[k, :k] @ found[:k]
    return found / found.max()
