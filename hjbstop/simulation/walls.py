"""What happens to a path at the boundary."""

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.problem.edges import of_type
from hjbstop.problem.survey.crossing import sample_walls
from hjbstop.simulation.guide import Guide
from hjbstop.simulation.paths import Paths, Payoffs, joined

_JUST_INSIDE = 1e-9  # of the domain
_MOST_BOUNCES = 10
_BY_A_MIRROR = 0.08  # of the domain: the room that a path has next to a wall that does not end it


class Walls:
    def __init__(self, guide: Guide, payoffs: Payoffs) -> None:
        self._guide = guide
        self._payoffs = payoffs
        self._problem = guide.problem
        self._domain = guide.problem.domain
        walls = sample_walls(self._problem)
        edges = self._problem.edges
        self._ends_paths = np.array(
            [
                edge.type == "dirichlet" or (edge.type == "free" and walls.is_crossed[walls.part == part].any())
                for part, edge in enumerate(edges)
            ],
            bool,
        )

    def room(self, x: Floats) -> Floats:
        """Along each axis, the distance to a wall that needs short steps: shape (m, N)."""
        domain = self._domain
        is_dirichlet = self._problem.is_dirichlet
        if not domain.is_box:
            least = 0.0 if is_dirichlet.all() else _BY_A_MIRROR * domain.size / (40 if is_dirichlet.any() else 1)
            return np.repeat(np.maximum(domain.distance(x), least)[:, None], domain.dimension, axis=1)
        kinds = np.zeros((2, domain.dimension, 2), bool)
        kinds[:, ~domain.periodic] = np.reshape(
            [is_dirichlet, [edge.reflects for edge in self._problem.edges]], (2, -1, 2)
        )
        absorbing, reflecting = (
            np.minimum(
                x - np.where(faces[:, 0], domain.lower, -np.inf), np.where(faces[:, 1], domain.upper, np.inf) - x
            )
            for faces in kinds
        )
        return np.asarray(np.minimum(absorbing, np.maximum(reflecting, _BY_A_MIRROR * domain.sides)))

    def is_by_a_mirror(self, room: Floats) -> Flags:
        """Along each axis, from the transposed `room` (N, m)."""
        is_near = room <= 1.001 * _BY_A_MIRROR * self._domain.sides[:, None]
        return is_near & any(edge.reflects for edge in self._problem.edges)

    def go(self, paths: Paths, ends: Floats, leaps: bool = False) -> Paths:
        """The paths that are left after going to `ends`. One that `leaps` meets nothing on its way."""
        domain = self._domain
        done = []
        for _ in range(_MOST_BOUNCES):
            if not len(paths):
                break
            fraction, part, normal = domain.first_wall(paths.x, ends - paths.x)
            if leaps:  # one that lands on a free edge, as a reset to 0 may, has not crossed it
                is_inside = domain.is_inside(ends)
                is_on_free = domain.contains(ends) & ~is_inside & of_type(self._problem.edges, "free")[part]
                ends = ends - _JUST_INSIDE * is_on_free[:, None] * (abs(normal) @ domain.sides)[:, None] * normal
                part[is_inside | is_on_free] = -1
            clear, _ = paths.split(part < 0)
            clear.x = domain.within_bounds(ends[part < 0])
            done.append(clear)
            onward = []
            for number in np.unique(part[part >= 0]):
                own = np.flatnonzero(part == number)
                met = paths.x[own] + fraction[own, None] * (ends[own] - paths.x[own])
                onward += self._meet(int(number), paths.only(own), met, ends[own], normal[own], leaps)
            paths = joined([group for group, _ in onward] or [paths.only(np.empty(0, np.int64))])
            ends = np.vstack([there for _, there in onward] or [ends[:0]])
        return joined([*done, paths])  # one that is caught in a corner stays where it was

    def _meet(
        self, part: int, paths: Paths, met: Floats, ends: Floats, normal: Floats, leaps: bool
    ) -> list[tuple[Paths, Floats]]:
        domain = self._domain
        guide = self._guide
        edge = self._problem.edges[part]
        depth = np.maximum(np.einsum("ij,ij->i", ends - met, normal), 0)
        foot = domain.within_bounds(domain.onto_boundary(ends - depth[:, None] * normal))
        inward = _JUST_INSIDE * (abs(normal) @ domain.sides)[:, None] * normal
        if edge.type == "dirichlet":
            assert edge.value is not None
            where = ends if leaps else domain.within_bounds(met)
            self._payoffs.end(paths, guide.read(edge.value, paths.t, where), part, where)
            return []
        if edge.type == "free" and (leaps or self._ends_paths[part]):
            # The problem says no more of a far field than that u is linear there, so the path is paid the computed u.
            back = 1e7 * inward
            here = guide.value(paths.t, foot)
            inner = guide.value(paths.t, foot - back)
            self._payoffs.end(paths, here + (here - inner) * depth / np.linalg.norm(back, axis=1), part, foot)
            return []
        if not edge.reflects:
            paths.owed += depth[:, None] * normal * (edge.type == "free")
            return [(paths, domain.onto_boundary(ends - depth[:, None] * normal) - inward)]
        direction = np.column_stack([guide.read(each, paths.t, foot) for each in edge.direction] or [*normal.T])
        length = 2 * depth / np.einsum("ij,ij->i", direction, normal)
        c = guide.read(edge.coefficient, paths.t, foot) if edge.coefficient else np.zeros(len(foot))
        if edge.value:
            flux = guide.read(edge.value, paths.t, foot)
        else:
            jet = [guide.read(field, paths.t, foot) for field in self._problem.boundary[len(self._problem.edges) + 1 :]]
            flux = c * jet[0] + np.einsum("ji,ij->i", jet[1:], direction)
        self._payoffs.earn(paths, flux * length * np.exp(-c * length / 2))
        paths.weight = paths.weight * np.exp(-c * length)
        return [(paths, ends - length[:, None] * direction - inward)]
