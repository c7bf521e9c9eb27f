"""The stationary distribution, and refusing one that is not unique or does not exist."""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import TooCoarseError, UnanswerableError
from hjbstop.problem.survey.crossing import cut_off_parts, free_edge_at, may_leap_onto
from hjbstop.scheme.forward.chain import Chain, Chains
from hjbstop.scheme.forward.long_run import long_run

_KEY = ("distribution",)
_ONE_PLACE = 3  # cells: with no noise, the nodes on both sides of a resting state may each keep their mass


def without_false_traps(chains: Chains) -> Chain:
    """The chain, without the links into a wall that the true process never reaches and would never leave.

    The wall x = 0 of dx = x (1 - x) dt + s x dW is one: its rows lead there at a rate that does not vanish with h.
    """
    chain = chains.at(0, 0)
    mesh = chains.space.mesh
    if not mesh.domain.is_box:
        return chain
    near, far = chain.near.tocoo(), chain.far.tocoo()
    rate, row, column = (
        np.concatenate(pair) for pair in ((near.data, far.data), (near.row, far.row), (near.col, far.col))
    )
    regimes = len(chains.space.regimes)
    to, source = (mesh.points[states // regimes] for states in (row, column))
    is_kept = np.ones(len(rate), bool)
    for axis in np.flatnonzero(~mesh.domain.periodic).tolist():
        for wall in (mesh.domain.lower[axis], mesh.domain.upper[axis]):
            arrives, was_there = (abs(x[:, axis] - wall) <= mesh.domain.tolerance[axis] for x in (to, source))
            enters = arrives & ~was_there
            if enters[near.nnz :].any() and may_leap_onto(chains.space.problem, axis, wall):
                enters[near.nnz :] = False  # or else a move only ends in the first cell, and is shared with the wall
            if enters.any() and not (was_there & ~arrives).any() and chain.holds[row[enters]].all():
                is_kept &= ~(enters & _repels(rate, column, enters, source[:, axis] - wall, to[:, axis] - wall))
    for links, kept in zip((near, far), np.split(is_kept, [near.nnz]), strict=True):
        links.data = links.data * kept
        links.eliminate_zeros()
    return chain._replace(near=near.tocsr(), far=far.tocsr())


def _repels(rate: Floats, source: Ints, enters: Flags, distance: Floats, distance_after: Floats) -> bool:
    """Whether the logarithm of the distance d grows, next to the wall: drift / d > variance / (2 d^2)."""
    is_beside = np.isin(source, source[enters])
    change = distance_after[is_beside] / distance[is_beside] - 1
    return bool(rate[is_beside] @ np.where(change > 1, np.log1p(abs(change)), change - change**2 / 2) > 0)


def require_stationary(chains: Chains, chain: Chain) -> Floats:
    space = chains.space
    problem = space.problem
    mass, classes = long_run(chain, chain.holds.astype(float), problem.domain.dimension)
    if classes.max() < 0:
        raise UnanswerableError(
            "there is no stationary distribution: from every state the process stops or leaves the domain in the end. "
            "Give it a `start`, and the means a `time`",
            _KEY,
        )
    classes = _attracting(chains, chain, classes)
    mass = mass * (classes >= 0)
    closed = np.flatnonzero(classes >= 0)
    nodes, regimes = np.divmod(closed, len(space.regimes))
    points = space.mesh.points[nodes]
    if parts := problem.edges and cut_off_parts(problem):
        part = problem.domain.part_among(points, np.isin(range(len(problem.edges)), parts))
        if len(escapes := np.setdiff1d(classes[closed], classes[closed][part < 0])):
            edge = free_edge_at(problem, np.unique(part[np.isin(classes[closed], escapes)]).tolist())
            raise UnanswerableError(
                f"there is no stationary distribution: the state escapes through {edge}, and nothing leads it back",
                _KEY,
            )
    is_one_place = (np.ptp(points, axis=0) <= _ONE_PLACE * space.mesh.cell_sides(points).max(axis=0)).all()
    members = [set(regimes[classes[closed] == k].tolist()) for k in (0, classes.max())]
    if classes.max() > 0 and not (is_one_place and members[0] == members[1]):
        first, last = (_describe(chains, mass * (classes == k)) for k in _far_apart(classes[closed], points))
        if members[0] == members[1] and _has_noise_throughout(chains):
            cause = f"on cells of this size the drift hides the noise, and the state never gets from {first} to {last}"
            raise TooCoarseError(f"{cause}; start from a finer level", ("mesh", "levels"))
        raise UnanswerableError(
            f"the stationary distribution is not unique: there are {classes.max() + 1} parts that the state never "
            f"leaves, such as one around {first} and one around {last}. Give it a `start`",
            _KEY,
        )
    return np.asarray(mass / mass.sum())


def _has_noise_throughout(chains: Chains) -> bool:
    """Of full rank. The state can then get from anywhere to anywhere."""
    mesh = chains.space.mesh
    problem = chains.space.problem
    controls = problem.controls.a_few(8, problem.domain.size)
    rows = [[entry.sampled(0.0, mesh.points, controls) for entry in row] for row in problem.sigma]
    entries = np.stack(np.broadcast_arrays(*(entry for row in rows for entry in row)), axis=-1)
    entries = entries.reshape(-1, entries.shape[-1])
    has_one_sign = (entries * entries[0] >= 0).all()  # or else it may vanish between two nodes
    ranks = np.linalg.matrix_rank(entries.reshape(-1, len(rows), len(rows[0])))
    return bool(has_one_sign and (ranks == len(rows)).all())


def _attracting(chains: Chains, chain: Chain, classes: Ints) -> Ints:
    """Without the classes that nothing leads to, if they are only a node or part of a wall, and there are others."""
    mesh = chains.space.mesh
    closed = np.flatnonzero(classes >= 0)
    nodes = closed // len(chains.space.regimes)
    to, source = (chain.near + chain.far).nonzero()
    some_node = np.zeros(classes.max() + 1, np.int64)
    some_node[classes[closed]] = nodes
    is_spread = (nodes != some_node[classes[closed]]) & (mesh.part[nodes] < 0)
    kept = np.setdiff1d([*classes[to[classes[to] != classes[source]]], *classes[closed[is_spread]]], [-1])
    if not len(kept) or len(mesh.points) == 1:
        return classes
    return np.where(np.isin(classes, kept), np.searchsorted(kept, classes), -1)


def _far_apart(classes: Ints, points: Floats) -> tuple[int, int]:
    is_other = classes != classes[0]
    return int(classes[0]), int(classes[is_other][np.linalg.norm(points[is_other] - points[0], axis=1).argmax()])


def _describe(chains: Chains, mass: Floats) -> str:
    """The place with most of it."""
    space = chains.space
    node, regime = divmod(int(mass.argmax()), len(space.regimes))
    parts = [space.problem.notation.describe(None, space.mesh.points[node]), f"regime {regime + 1}"]
    return " in ".join(filter(None, parts[: 1 + (len(space.regimes) > 1 or not parts[0])]))
