"""The probe that finds where a choice changes, on the line between two points."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from hjbstop.answers.probes.probe import ErrorKind, Probe
from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import UnanswerableError
from hjbstop.base.text import listed
from hjbstop.expr.tree import Node, may_jump
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.layers.clock import SAME_TIME
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.solution.quantities import evaluate_quantity
from hjbstop.solution.snapshots import Snapshots

CHOICES = ("stop", "intervene")
_FITTED = 4  # samples, for a cubic
_REACH = 1.5  # cells from the change, within which a vertex of the gap is the frontier
_PASSED_IN_A_STEP = 4  # cells, at most. In a blend of two layers, the gap is no parabola there
_SWEPT = 0.5  # of the gap on the other side, where it should be 0
_NO_STAKE = 1e-6  # of max |u|: a choice that changes with less to gain nearby is a tie
_NEARBY = 0.05  # of the line through the domain
_BEYOND = 0.5  # of the line, at each end: a frontier there is reported, and its samples are of use
_DENSE = 4096
_TRACE_TIMES = 40


class _Change(NamedTuple):
    share: float  # of the way from the first point
    doubt: float  # that too; 0 if it was located between the samples


@dataclass(frozen=True, eq=False)
class Frontier(Probe):
    """Where `choice` begins to be made; or, if it is a formula, where that changes its sign."""

    choice: str | Node
    ends: Floats  # (2, N)
    regime: int = 1
    name: str = ""

    @property
    def formulas(self) -> list[Node]:
        return [] if isinstance(self.choice, str) else [self.choice]

    @property
    def starts(self) -> list[Start]:
        return [Start(end, self.regime - 1) for end in self.ends]

    def read(self, solution: Snapshots) -> float:
        return self._reported(self._the_change(solution).share)

    def trace(self, solution: Snapshots, t: float) -> float:
        """At another time; NaN if there is not exactly one."""
        found = [
            share
            for share, _ in replace(self, time=t)._changes(solution, _PASSED_IN_A_STEP * (t != self.time))[0]
            if 0 <= share <= 1
        ]
        return self._reported(found[0]) if len(found) == 1 else math.nan

    def place(self, solution: Snapshots) -> Start:
        return Start(self._point(self._the_change(solution).share), self.regime - 1)

    def error_kind(self, problem: Problem, solution: Snapshots) -> ErrorKind:
        """Its error depends on where in a cell it falls. A control that jumps does so at a node."""
        if isinstance(self.choice, str):
            return ErrorKind(is_noisy=True)
        snaps = may_jump(self.choice) or any(index.subject for index in self.jets)
        return ErrorKind(is_noisy=snaps, snapping_order=int(snaps))

    def unresolved(self, problem: Problem, solution: Snapshots) -> float:
        return abs(self._reported(self._the_change(solution).doubt) - self._reported(0.0))

    def _point(self, share: float) -> Floats:
        return np.asarray(self.ends[0] + share * (self.ends[1] - self.ends[0]))

    def _reported(self, share: float) -> float:
        return float(self._point(share)[0]) if self.ends.shape[1] == 1 else share

    def _the_change(self, solution: Snapshots) -> _Change:
        changes, is_chosen = self._changes(solution)
        between = [change for change in changes if 0 <= change.share <= 1]
        if len(between) == 1:
            return between[0]
        first, last, *places = (
            solution.notation.describe(None, self._point(share))
            for share in (0, 1, *(s for s, _ in between or changes))
        )
        places = places[:6] + ["more"] * (len(places) > 6)
        if between:
            cause = f"there are {len(between)} frontiers between {first} and {last}, at {listed(places)}; choose one"
        else:
            cause = f"there is no frontier between {first} and {last}: {self._describe(is_chosen)} between them"
            cause += f". It changes at {listed(places)}" if places else ""
            if math.isfinite(solution.horizon):
                cause = f"at t = {self.time:g} {cause}. For another moment, give the probe a `time`"
        raise UnanswerableError(cause, ("probes", self.name))

    def _describe(self, is_chosen: bool) -> str:
        where = "everywhere" if is_chosen else "nowhere"
        if isinstance(self.choice, str):
            return f"it is best to {self.choice} {where}"
        return f"the formula is positive {where}"

    def _changes(self, solution: Snapshots, skipped: int = 0) -> tuple[list[_Change], bool]:
        """On the line and a little beyond; and whether the choice is made half way."""
        own = solution.regime(self.regime)
        shares = _samples(own.mesh, self.ends)
        points = own.mesh.domain.within_bounds(self.ends[0] + shares[:, None] * (self.ends[1] - self.ends[0]))
        if isinstance(self.choice, str):
            chosen, values = _choices(own, self.choice, points, self.time)
        else:
            values = evaluate_quantity(self.choice, own, points, np.full(len(points), self.time))
            chosen = (values > 0).astype(float)
        shares, chosen, values = (each[~np.isnan(values)] for each in (shares, chosen, values))
        least_stake = _NO_STAKE * abs(own.values[np.isfinite(own.values)]).max()
        if self.choice == "intervene" and not (abs(values) > least_stake).any():
            least_stake = -math.inf  # an impulse of size 0 is free, so the gap is 0 all along and tells nothing
            values = np.full(len(values), np.inf)
        changes = [
            _by_gap(shares, chosen, values, k, least_stake, skipped)
            if isinstance(self.choice, str)
            else _by_sign(shares, values, k)
            for k in np.flatnonzero(np.diff(chosen > 0.5)).tolist()
        ]
        found = [each for each in changes if each and not own.is_near_a_cut(self._point(each.share)[None]).any()]
        return found, bool(len(shares) and np.interp(0.5, shares, chosen) > 0.5)


def trace_times(problem: Problem, frontiers: Iterable[Frontier]) -> list[float]:
    """At which they are followed: their own, the dates, and evenly spread ones unless they exist only on dates."""
    if problem.is_stationary:
        return []
    slack = SAME_TIME * problem.horizon
    dates = sorted({t for date in problem.dates for t in date.times.tolist() if t < problem.horizon - slack})
    dates = dates[:: len(dates) // (2 * _TRACE_TIMES) + 1]
    is_bermudan = problem.dates and not (problem.obstacle or problem.impulses)
    even = [] if is_bermudan else [problem.horizon * k / _TRACE_TIMES for k in range(_TRACE_TIMES)]
    times: list[float] = []
    for t in (*(frontier.time for frontier in frontiers), *dates, *even):
        if all(abs(t - other) > slack for other in times):
            times.append(t)
    return sorted(times)


def _samples(mesh: Mesh, ends: Floats) -> Floats:
    """Rising shares of the way: on a line those of the nodes, and else about a cell apart."""
    step = ends[1] - ends[0]
    if len(step) == 1:
        return np.unique((mesh.points[:, 0] - ends[0, 0]) / step[0])
    dense = np.linspace(-_BEYOND, 1 + _BEYOND, _DENSE)
    dense = dense[mesh.domain.contains(ends[0] + dense[:, None] * step)]
    cells = (
        (abs(step) / mesh.cell_sides(ends[0] + dense[:, None] * step)).max(axis=1).cumsum() * (1 + 2 * _BEYOND) / _DENSE
    )
    shares = np.interp(np.arange(cells[0], cells[-1]), cells, dense)
    return np.asarray(shares[mesh.domain.contains(ends[0] + shares[:, None] * step)])


def _choices(snapshots: Snapshots, choice: str, points: Floats, t: float) -> tuple[Floats, Floats]:
    """The share of the nodes around each point that make the choice, and the gap."""
    made: Flags = np.zeros(snapshots.values.shape, bool)
    if choice == "stop" and snapshots.stopping is not None:
        made = snapshots.stopping
    elif choice == "intervene" and snapshots.targets is not None:
        made = np.isfinite(snapshots.targets[..., 0])
    layer = abs(snapshots.times - t).argmin()
    gaps = snapshots.gaps[choice][layer]
    mesh = snapshots.mesh
    nodes, weights = mesh.scheme_weights(np.ascontiguousarray(points))
    weights = np.where(abs(weights) > 1e-6, weights, 0.0)
    linear = (np.where(weights != 0, gaps[nodes], 0.0) * weights).sum(axis=1)
    curved = replace(snapshots, values=np.nan_to_num(snapshots.gaps[choice], posinf=0.0)).value(
        points, snapshots.times[layer]
    )
    return (made[layer][nodes] * weights).sum(axis=1), np.where(np.isfinite(linear), curved, linear)


def _by_gap(shares: Floats, chosen: Floats, gaps: Floats, k: int, least_stake: float, skipped: int) -> _Change | None:
    """Between the samples k and k + 1, from a cubic through the nearest ones at which the choice is not made, but
    for the `skipped`.

    With a smooth fit the gap is a parabola whose vertex is the frontier. The scheme shifts it by O(h^2), which moves
    its root by O(h) but its vertex by only O(h^2). Without a smooth fit it crosses zero at an angle.
    """
    cell = shares[k + 1] - shares[k]
    middle = shares[k] + cell / 2
    onward = np.arange(k + 1, len(shares)) if chosen[k] > 0.5 else np.arange(k, -1, -1)
    onward = onward[np.logical_and.accumulate(chosen[onward] <= 0.5)]
    free = onward[chosen[onward] < 1e-6][skipped : skipped + _FITTED]
    nearby = max(int((abs(shares[onward] - middle) <= _NEARBY * np.ptp(shares)).sum()), _FITTED)
    if not gaps[onward[:nearby]].max() > least_stake:
        return None
    back = np.clip(k - skipped if chosen[k] > 0.5 else k + 1 + skipped, 0, len(gaps) - 1)
    if skipped and len(free) and chosen[back] > 0.5 and gaps[back] > _SWEPT * gaps[free[0]]:
        return None  # only the nearer of two layers has this choice, and the frontier has swept past between them
    if len(free) == _FITTED and np.isfinite(gaps[free]).all():
        cubic = Polynomial.fit((shares[free] - middle) / cell, gaps[free], _FITTED - 1)
        for candidates in (cubic.deriv().roots(), cubic.roots()):
            if len(near := _real_within(candidates, -_REACH - skipped, _REACH + skipped)):
                return _Change(float(middle + cell * near[abs(near).argmin()]), 0.0)
    return _Change(float(middle), float(cell))


def _by_sign(shares: Floats, values: Floats, k: int) -> _Change:
    cell = shares[k + 1] - shares[k]
    near = slice(max(k - 1, 0), k + 3)
    if np.isfinite(values[near]).all():
        roots = Polynomial.fit((shares[near] - shares[k]) / cell, values[near], len(values[near]) - 1).roots()
        if len(within := _real_within(roots, -1e-9, 1 + 1e-9)) == 1:
            return _Change(float(shares[k] + cell * within[0]), 0.0)
    return _Change(float(shares[k] + cell / 2), float(cell))


def _real_within(roots: Any, first: float, last: float) -> Floats:
    real = roots[np.isreal(roots)].real
    return np.asarray(real[(first <= real) & (real <= last)])
