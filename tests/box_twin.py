"""The Hamiltonian on a box, one node and one control at a time, straight from the formulas. It is very slow."""

import itertools
import math

import numpy as np


class BoxTwin:
    """For listed controls. `u` has the shape of the grid, and a place is a tuple of sites."""

    def __init__(self, problem, lattice, controls, t, u, weno_filter=None):
        self.problem, self.controls, self.t, self.u, self.weno_filter = problem, controls, t, u, weno_filter
        self.ticks = lattice.axes.coordinates()
        self.widths = lattice.axes.widths
        self.periodic = problem.domain.periodic
        walled = np.flatnonzero(~self.periodic)
        self.edges = {(k, way): problem.edges[2 * n + (way > 0)] for n, k in enumerate(walled) for way in (-1, 1)}

    def point(self, place):
        sites = [i % len(x) if wraps else min(max(i, 0), len(x) - 1) for i, x, wraps in self._axes(place)]
        return np.array([[x[i] for i, x in zip(sites, self.ticks, strict=True)]])

    def _axes(self, place):
        return zip(place, self.ticks, self.periodic, strict=True)

    def field(self, field, place, control=0):
        return float(field(self.t, self.point(place), self.controls[[control]])[0, 0])

    def walls(self, place):
        return {
            (k, way): edge for (k, way), edge in self.edges.items() if place[k] == (way > 0) * (self.u.shape[k] - 1)
        }

    def value(self, place):
        """Up to one site beyond a wall."""
        for k, (i, x, wraps) in enumerate(self._axes(place)):
            if not (wraps or 0 <= i < len(x)):
                way = 1 if i > 0 else -1
                edge = self.edges[k, way]
                wall, inner = moved(place, k, -way), moved(place, k, -2 * way)
                if edge.type == "free":
                    return 2 * self.value(wall) - self.value(inner)
                if edge.type == "constrained":
                    return self.value(wall)
                length = 2 * abs(x[wall[k]] - x[inner[k]])
                c = self.field(edge.coefficient, wall) if edge.coefficient else 0
                flux = (1 - math.exp(-c * length)) / c if c else length
                return math.exp(-c * length) * self.value(inner) + flux * self.field(edge.value, wall)
        return self.u[tuple(np.mod(place, self.u.shape))]

    def upwind_slope(self, place, k, way):
        plain = way * (self.value(moved(place, k, way)) - self.value(place)) / self.widths[k, place[k] + (way > 0)]
        if self.weno_filter is None or (k, way) in self.walls(place):
            return plain
        line = self.u[(*place[:k], slice(None), *place[k + 1 :])]
        line = np.pad(line, 3, "wrap") if self.periodic[k] else continued(continued(line)[::-1])[::-1]
        slopes = np.diff(line[place[k] : place[k] + 7]) / self.widths[k, 0]
        grid = np.concatenate([self.u, self.u.take([0], k)], k) if self.periodic[k] else self.u
        most = self.weno_filter * abs(np.diff(grid, axis=k)).max() / self.widths[k, 0]
        return plain + np.clip(weno_z(*(slopes[:0:-1] if way > 0 else slopes[:5])) - plain, -most, most)

    def bracket(self, place, control):
        """None if the control leaves through a constrained edge."""
        problem = self.problem
        sigma = np.array([[self.field(entry, place, control) for entry in row] for row in problem.sigma])
        covariance = sigma @ sigma.T
        walls = self.walls(place)
        own = self.value(place)
        total = self.field(problem.source, place, control) - self.field(problem.discount, place, control) * own
        for k, field in enumerate(problem.drift):
            drift, variance = self.field(field, place, control), covariance[k, k]
            for way in (-1, 1):
                if (k, way) in walls and walls[k, way].type == "constrained" and (way * drift > 1e-12 or variance):
                    return None
            ahead, behind = self.widths[k, place[k] + 1], self.widths[k, place[k]]
            forward = (self.value(moved(place, k, 1)) - own) / ahead
            backward = (own - self.value(moved(place, k, -1))) / behind
            carried = np.clip(drift, -variance / behind, variance / ahead)
            total += variance * (forward - backward) / (ahead + behind)
            total += carried * (forward * behind + backward * ahead) / (ahead + behind)
            total += (drift - carried) * self.upwind_slope(place, k, 1 if drift > 0 else -1)
        open_axes = {k for (k, _), edge in walls.items() if not edge.reflects}
        for k, m in itertools.combinations(range(len(place)), 2):
            if covariance[k, m] and not {k, m} <= open_axes:
                sign = 1 if covariance[k, m] > 0 else -1
                total += abs(covariance[k, m]) / 2 * sum(self.twist(place, k, way, m, way * sign) for way in (-1, 1))
        return total

    def twist(self, place, k, way, m, other_way):
        first, second = moved(place, k, way), moved(place, m, other_way)
        gain = self.value(moved(first, m, other_way)) - self.value(first) - self.value(second) + self.value(place)
        return gain / self.widths[k, place[k] + (way > 0)] / self.widths[m, place[m] + (other_way > 0)]

    def hamiltonian(self, place):
        players = self.problem.players
        outer, inner = (min, max) if players.sign > 0 else (max, min)
        groups = players.groups(self.controls) if players.answers else np.arange(len(self.controls))[:, None]
        values = [[self.bracket(place, control) for control in group] for group in groups]
        return outer(inner(own) for own in values if None not in own)


def moved(place, axis, step):
    return (*place[:axis], place[axis] + step, *place[axis + 1 :])


def continued(line):
    """Three sites on, with the lesser of the last two second differences."""
    near, far = np.diff(line[-4:], 2)
    bend = np.median([near, far, 0])
    for _ in range(3):
        line = np.append(line, 2 * line[-1] - line[-2] + bend)
    return line


def weno_z(a, b, c, d, e):
    """From five slopes, the first farthest upwind."""
    guesses = np.array([2 * a - 7 * b + 11 * c, -b + 5 * c + 2 * d, 2 * c + 5 * d - e]) / 6
    bends = np.array([a - 2 * b + c, b - 2 * c + d, c - 2 * d + e])
    tilts = np.array([a - 4 * b + 3 * c, b - d, 3 * c - 4 * d + e])
    roughness = 13 / 12 * bends**2 + tilts**2 / 4 + 1e-30
    weights = np.array([0.1, 0.6, 0.3]) * (1 + abs(roughness[0] - roughness[2]) / roughness)
    return weights @ guesses / weights.sum()
