"""What the kernels of an explicit step read and write."""

from typing import NamedTuple

from hjbstop.base.arrays import Floats, Ints


class State(NamedTuple):
    old: Floats  # the later layer
    new: Floats
    policy: Ints  # gets the best control of each node, unless it is empty
    sign: float  # +1 for inf, -1 for sup


class Source(NamedTuple):
    """f = sum over k of factors[k] basis[k]."""

    factors: Floats  # (K, A')
    basis: Floats  # (K, A', columns)
    nodes: Ints  # the node of each column


class Table(NamedTuple):
    """The rows of m nodes, with the data that their contacts read in this step."""

    columns: Ints  # (m,): each node's column of the source
    reads: Ints  # (A m W,): the nodes that the rows read
    weight: Floats  # (A m W,)
    width: int  # W
    dt: float  # the tau of every row that has no contact
    contact_row: Ints
    contact_term: Floats  # weight times datum
    contact_tau: Floats  # how far the contact takes its row's tau from dt


class Schedule(NamedTuple):
    """Which controls a tile of nodes needs. See elimination.py."""

    tile_size: int
    due: Floats  # (tiles, A): the drift at which a control is next needed; empty if none is ever skipped
    drift: float
