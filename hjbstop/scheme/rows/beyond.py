"""The value at a point beyond the boundary, as its edge continues the solution there.

For a point y that is s times `direction` beyond its foot q on the boundary:

    neumann, robin   u(y) = exp(-2 c s) u(y - 2 s direction) + g(q) (1 - exp(-2 c s)) / c
    constrained      u(y) = u(q), if the control keeps the state inside at the boundary; or else it is forbidden
    free             u(y) = u(q) + s (u(q) - u(q - d normal)) / d, where d is s but at least a cell;
                     or u(y) = u(q), where `sliding_parts` says so

The new points may lie beyond another edge, as at a corner, and are then continued in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.problem.controls.objective import FORBIDDEN
from hjbstop.problem.edges import Edge, of_type
from hjbstop.problem.field import Field, control_of
from hjbstop.problem.survey.crossing import sliding_parts
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import Contacts, merged

_MOST_BOUNCES = 12
_ROUNDING = 1e-6  # of a path: a contact this near to its end is none

PENALISED = FORBIDDEN**0.5  # a larger value has some of the penalty for breaking a constraint


class Excursions(NamedTuple):
    row: Ints
    weight: Floats
    end: Floats

    def only(self, chosen: Ints) -> "Excursions":
        return Excursions(self.row[chosen], self.weight[chosen], self.end[chosen])


class Beyond:
    """For the rows of `nodes` with these `controls` at the time t. Row a m + i belongs to node i and control a."""

    longest_slope = np.inf  # a free edge takes its slope over at most this share of the domain

    def __init__(self, discretisation: Discretisation, nodes: Ints, t: float, controls: Floats | None = None) -> None:
        self._discretisation = discretisation
        self._nodes = nodes
        self._t = t
        self._problem = discretisation.problem
        self._domain = discretisation.mesh.domain
        self._controls = discretisation.controls if controls is None else controls
        self._found: list[Contacts] = []

    def contacts(self, row: Ints, weight: Floats, end: Floats, delay: float, tau: Floats) -> Contacts:
        """What stands for weight * u(end) in each row. `tau` is that of all rows."""
        domain = self._domain
        paths = Excursions(row, weight, end).only(np.flatnonzero(weight))
        for bounce in range(_MOST_BOUNCES + 1):
            start = self._discretisation.starts[self._nodes[paths.row % len(self._nodes)]]
            fraction, part, normal = domain.first_wall(start, paths.end - start)
            met = start + fraction[:, None] * (paths.end - start)
            part[(fraction > 1 - _ROUNDING) | (bounce > 0 and domain.contains(paths.end))] = -1
            if bounce == _MOST_BOUNCES:  # caught in a sharp corner
                paths = paths._replace(end=met)
                part = np.full(len(part), -1)
            self._read_nodes(paths.only(np.flatnonzero(part < 0)))
            onward = []
            for number in np.unique(part[part >= 0]):
                own = np.flatnonzero(part == number)
                onward += self._cross(int(number), paths.only(own), met[own], normal[own])
            if not onward:
                break
            paths = Excursions(*map(np.concatenate, zip(*onward, strict=True)))
        found = merged(self._found)
        self._require_some_control(found)
        return found._replace(delay=np.full(len(found.row), delay), tau=tau[found.row])

    def _add(self, row: Ints, weight: Floats, point: Floats, part: int, node: Ints | None = None) -> None:
        none = np.zeros(len(row))
        nodes = np.zeros(len(row), np.int64) if node is None else node
        self._found.append(
            Contacts(row, weight, none, self._domain.within_bounds(point), np.full(len(row), part), none, nodes)
        )

    def _read_nodes(self, paths: Excursions) -> None:
        nodes, weights = self._discretisation.mesh.scheme_weights(self._domain.within_bounds(paths.end))
        weights[abs(weights) < 1e-6] = 0.0  # paths start a little off their nodes
        path, corner = np.nonzero(weights)
        shares = weights[path, corner] / weights.sum(axis=1)[path]
        self._add(
            paths.row[path], paths.weight[path] * shares, paths.end[path], -1, nodes[path, corner].astype(np.int64)
        )

    def _cross(self, part: int, paths: Excursions, met: Floats, normal: Floats) -> list[Excursions]:
        edge = self._problem.edges[part]
        if edge.type == "dirichlet":
            self._read_data(part, paths, met, normal)
            return []
        if edge.type == "constrained":
            self._forbid_leaving(paths, met, normal)
        foot, normal, direction, depth = self._foot(edge, paths.end, met, normal)
        if edge.reflects:
            return [self._reflect(part, paths, foot, direction, 2 * depth)]
        if edge.type == "constrained" or sliding_parts(self._problem)[part]:
            return [paths._replace(end=foot)]
        mesh = self._discretisation.mesh
        cell = np.linalg.norm(normal * mesh.cell_sides(foot), axis=1)
        back = np.maximum(np.minimum(depth, self.longest_slope * (abs(normal) @ self._domain.sides)), cell)
        slope = paths.weight * depth / back
        return [
            Excursions(paths.row, paths.weight + slope, foot),
            Excursions(paths.row, -slope, foot - back[:, None] * normal),
        ]

    def _read_data(self, part: int, paths: Excursions, met: Floats, normal: Floats) -> None:
        """For a path that was reflected across a Dirichlet part: the datum nearest to its end."""
        foot = self._domain.onto_boundary(paths.end - normal * ((paths.end - met) * normal).sum(axis=1)[:, None])
        foot = self._domain.within_bounds(foot)
        self._add(paths.row, paths.weight, np.where(self._domain.contains(foot)[:, None], foot, met), part)

    def _mirrored(self, points: Floats) -> tuple[Floats, Floats]:
        """q and r such that 2 g(q) - g(r) continues an edge's g past the corners of a box, which keeps the order."""
        domain = self._domain
        nearest = np.where(domain.periodic, points, domain.within_bounds(points))
        return domain.within_bounds(nearest), domain.within_bounds(2 * nearest - points if domain.is_box else nearest)

    def _at(self, field: Field, points: Floats) -> Floats:
        near, far = (field(self._t, at, self._discretisation.controls)[0] for at in self._mirrored(points))
        return np.asarray(np.where(near * (2 * near - far) > 0, 2 * near - far, near))

    def _add_flux(self, row: Ints, weight: Floats, foot: Floats, part: int) -> None:
        near, far = self._mirrored(foot)
        is_past = (near != far).any(axis=1)
        self._add(row, weight * (1 + is_past), near, part)
        self._add(row[is_past], -weight[is_past], far[is_past], part)

    def _foot(self, edge: Edge, end: Floats, foot: Floats, normal: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The foot, the normal and the direction there, and the s of end = foot + s direction."""
        met = foot
        domain = self._domain
        for _ in range(3 if edge.direction or not domain.is_box else 1):
            direction = normal
            if edge.direction:  # past a corner, the foot is on the plane of the wall but not on the wall
                at = foot if domain.is_box else np.where(domain.contains(foot)[:, None], foot, met)
                direction = np.column_stack([self._at(entry, at) for entry in edge.direction])
            outward = np.einsum("ij,ij->i", direction, normal)
            if (wrong := outward <= 1e-3 * np.linalg.norm(direction, axis=1)).any():
                place = self._problem.notation.describe(self._t, foot[wrong.argmax()])
                raise InputError(
                    f"at {place} it is tangential to the boundary, or points inward; it must point outward",
                    (*edge.key, "direction"),
                )
            depth = np.maximum(np.einsum("ij,ij->i", end - foot, normal), 0) / outward
            foot = self._domain.onto_boundary(end - depth[:, None] * direction)
            normal = self._domain.normal_near(foot, normal)
        return foot, normal, direction, depth

    def _reflect(self, part: int, paths: Excursions, foot: Floats, direction: Floats, length: Floats) -> Excursions:
        edge = self._problem.edges[part]
        c = self._at(edge.coefficient, foot) if edge.coefficient else np.zeros(len(foot))
        flux = paths.weight * np.divide(-np.expm1(-c * length), c, out=length.copy(), where=c != 0)
        if edge.value:
            self._add_flux(paths.row, flux, foot, part)
        else:  # the fields after the penalty are `exact` and its derivatives
            for k, factor in enumerate([c, *direction.T]):
                used = np.flatnonzero(factor)
                self._add_flux(paths.row[used], (flux * factor)[used], foot[used], len(self._problem.edges) + 1 + k)
        return Excursions(paths.row, paths.weight * np.exp(-c * length), paths.end - length[:, None] * direction)

    def _forbid_leaving(self, paths: Excursions, met: Floats, normal: Floats) -> None:
        """The penalty grows with the speed of leaving, which leads a search to the controls that stay."""
        own = control_of(self._controls, *np.divmod(paths.row, len(self._nodes)))[None]
        on_wall = self._domain.within_bounds(met + 1e-9 * self._domain.size * normal) if self._domain.is_box else met
        sigma, drift, _ = self._problem.coefficients(self._t, on_wall, own)
        noise = (np.einsum("kpm,mk->pm", sigma[:, :, 0], normal) ** 2).sum(axis=0)
        speed = np.einsum("km,mk->m", drift[:, 0], normal)
        # What is left of a formula that vanishes on a curved or slanted wall is rounding, of its size inside.
        mesh = self._discretisation.mesh
        size = np.linalg.norm(drift[:, 0], axis=0)
        variance = (sigma**2).sum((0, 1, 2))
        for inner in (
            ()
            if self._domain.is_box
            else (met - mesh.h * normal, np.broadcast_to(mesh.points[mesh.clearance.argmax()], met.shape))
        ):
            sigma, drift, _ = self._problem.coefficients(self._t, self._domain.within_bounds(inner), own)
            size = np.maximum(size, np.linalg.norm(drift[:, 0], axis=0))
            variance = np.maximum(variance, (sigma**2).sum((0, 1, 2)))
        leaves = (speed > 1e-7 * size) | (noise > 1e-7 * variance)
        excess = (np.maximum(speed, 0) + noise / self._domain.size)[leaves]
        self._add(paths.row[leaves], 1 + np.log1p(excess), met[leaves], len(self._problem.edges))

    def _require_some_control(self, found: Contacts) -> None:
        if self._controls.ndim == 3 or self._problem.controls.is_continuous or self._discretisation.leaves_at_once:
            return
        forbidden = np.unique(found.row[found.part == len(self._problem.edges)]) % len(self._nodes)
        if (stuck := np.bincount(forbidden, minlength=1) == len(self._controls)).any():
            raise no_admissible_control(self._discretisation, self._t, int(self._nodes[stuck.argmax()]))


def require_constraints_met(discretisation: Discretisation, times: Sequence[float], u: Floats) -> None:
    """Where no control meets a constraint, an impulse or stopping may. If none does, u (L, nodes) has the penalty."""
    problem = discretisation.problem
    if discretisation.leaves_at_once and of_type(problem.edges, "constrained").any():
        sizes = np.where(np.isfinite(u), abs(u), 0.0)
        if sizes.max() > PENALISED:
            layer, node = np.unravel_index(sizes.argmax(), u.shape)
            raise no_admissible_control(discretisation, times[int(layer)], int(node))


def no_admissible_control(discretisation: Discretisation, t: float, node: int) -> InputError:
    place = discretisation.problem.describe(t, discretisation.mesh.points[node])
    cause = f"at {place} no control keeps the state inside: each has a drift or a noise across the edge"
    if discretisation.problem.controls.is_continuous and discretisation.problem.can_leave_at_once:
        cause += ". For an impulse or stopping to do so, give the controls `points`"
    elif discretisation.problem.can_leave_at_once and not discretisation.leaves_at_once:
        cause += ". For an impulse or stopping to do so, use `method: auto`"
    return InputError(cause, ("boundary",))
