"""The best continuous controls of a layer.

The search compares the very rows that the scheme then uses. So the scheme is monotone as with listed controls, and
edges and constraints need nothing more.
"""

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.errors import InputError, blame
from hjbstop.base.threads import threaded_map
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.coefficients import stacked
from hjbstop.problem.controls.optimum import RUNAWAY, Trials
from hjbstop.problem.edges import FORBIDDEN
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.rows.beyond import no_admissible_control
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Contacts, weighted_differences, weighted_sums

_BLOCK = 8192  # nodes
_AT_ONCE = 2**15  # rows


class BestControls:
    def __init__(self, method: Method) -> None:
        self._method, discretisation = method, method.discretisation
        self._problem, self._nodes, mesh = discretisation.problem, discretisation.unknowns, discretisation.mesh
        self._sign = self._problem.players.sign
        self._intervals, self._blocks = self._problem.controls.searched(), slices(len(self._nodes), _BLOCK)
        self._origins = np.zeros(discretisation.controls.shape[1])
        self._origins[list(self._intervals)] = [interval.origin for interval in self._intervals.values()]
        tolerance = 1e-2 * (mesh.h / mesh.domain.size) ** (2 if method.on_lattice or mesh.mirrors_stencils else 1)
        self._searches = [
            self._problem.players.search(self._intervals, discretisation.controls, span.stop - span.start, tolerance)
            for span in self._blocks
        ]

    def __call__(self, layer: int, u: Floats, leash: Floats | None = None) -> Floats:
        """Shape (m, C): the controls with the best step from u; on a lattice, with the best L u + f."""
        t, points = self._method.clock.time(layer), self._method.discretisation.mesh.points
        roots = [field.node for field in (*self._problem.row_fields, self._problem.source)]

        def search(block: int) -> tuple[Floats, Floats]:
            nodes = self._nodes[self._blocks[block]]

            def held(controls: Floats, which: Ints | slice) -> Floats:
                if leash is None or all(interval.is_bounded for interval in self._intervals.values()):
                    return controls
                reach = leash[self._blocks[block]][which]
                return np.clip(controls, self._origins - reach, self._origins + reach)

            with blame("coefficients"), np.errstate(all="ignore"):
                trials = Trials(roots, t, points[nodes])

                def cost(which: Ints, controls: Floats) -> Floats:
                    controls, spans = held(controls, which), slices(len(which), _AT_ONCE // len(controls))
                    return np.hstack(
                        [
                            self._cost(layer, u, nodes[which[at]], controls[:, at], trials(which[at], controls[:, at]))
                            for at in spans
                        ]
                    )

                best, costs = self._searches[block](cost)
                return held(best, slice(None)), costs

        controls, costs = map(np.concatenate, zip(*threaded_map(search, range(len(self._blocks))), strict=True))
        if (forbidden := np.isfinite(costs) & (costs > FORBIDDEN**0.5)).any():
            raise no_admissible_control(self._method.discretisation, t, int(self._nodes[forbidden.argmax()]))
        return controls

    def _cost(self, layer: int, u: Floats, nodes: Ints, controls: Floats, entries: list[Floats]) -> Floats:
        """`entries` are the coefficients and then the source. A control at which one is not finite costs inf."""
        method, shape = self._method, controls.shape[:2]
        sound = np.broadcast_to(np.isfinite(sum(entries)), shape)
        *entries, source = entries if sound.all() else [np.where(sound, entry, 0.0) for entry in entries]
        coefficients = stacked(entries, self._problem.domain.dimension, *shape)
        if isinstance(method, LatticeMethod):
            values, near = method.clear_generator(nodes, coefficients, u)
            values += source
        else:
            values, near = method.clear_step(nodes, coefficients, u)
            values += method.clock.dt * source
        if method.coupling and not method.on_lattice:
            values = method.with_jumps(values, method.clock.dt, nodes, controls)
        control, node = np.nonzero(near & sound)
        if len(node):
            by_rows = self._generator if method.on_lattice else self.step
            values[control, node] = by_rows(
                layer, u, nodes[node], controls[control, node], np.broadcast_to(source, shape)[control, node]
            )
        if method.coupling and method.on_lattice:
            rate, inflow = method.coupling.jumps(nodes, controls)
            values += inflow - rate * u[nodes]
        return np.where(sound & ~np.isnan(values), self._sign * values, np.inf)

    def step(self, layer: int, u: Floats, nodes: Ints, controls: Floats, source: Floats) -> Floats:
        """S[u] at the nodes (m,), each with its own control (m, C) and source (m,)."""
        rows = self._method.rows(nodes, self._method.clock.time(layer), controls[None])
        contacts, (index,), (weight,) = rows.contacts, rows.index, rows.weight
        read = np.bincount(contacts.row, contacts.read(self._data(layer, contacts, contacts.delay), u), len(nodes))
        stepped = weighted_sums(u, index, weight) + read + rows.tau * source
        return np.asarray(self._method.with_jumps(stepped, rows.tau, nodes, controls[None])[0])

    def _generator(self, layer: int, u: Floats, nodes: Ints, controls: Floats, source: Floats) -> Floats:
        reads, rate, leak, contacts = self._method.generator(nodes, self._method.clock.time(layer), controls[None])
        values = np.where(
            contacts.part < 0, u[contacts.node] - u[nodes[contacts.row]], self._data(layer, contacts, 0.0)
        )
        read = np.bincount(contacts.row, contacts.weight * values, len(nodes))
        return np.asarray(weighted_differences(u, nodes, reads, rate)[0] - leak[0] * u[nodes] + read + source)

    def _data(self, layer: int, contacts: Contacts, delay: Floats | float) -> Floats:
        controls, clock = self._method.discretisation.controls, self._method.clock
        return BoundaryTimeline(self._problem.boundary, contacts.point, contacts.part, controls, clock, delay).at(layer)

    def source(self, layer: int, controls: Floats) -> Floats:
        """At the unknowns, for their controls (A, m, C): shape (A, m)."""
        points = self._method.discretisation.points(self._nodes)
        return np.broadcast_to(
            self._problem.source.compute(self._method.clock.time(layer), points, controls), controls.shape[:2]
        ).copy()

    def leash(self, before: Floats | None) -> Floats:
        """How far (m, C) an unbounded control may go from its origin, after the controls `before`.

        A poor guess of u can make an optimum run away, which would hide the best values of the other controls.
        """
        leash = np.full((len(self._nodes), len(self._origins)), np.inf)
        for column, interval in self._intervals.items():
            if not interval.is_bounded:
                leash[:, column] = 8 * (1 if before is None else np.maximum(interval.distance(before[:, column]), 1))
        return leash

    def is_held(self, controls: Floats, leash: Floats) -> bool:
        return bool(((abs(controls - self._origins) > 0.99 * leash) & (leash < 8 * RUNAWAY)).any())

    def require_sound(self, layer: int, controls: Floats) -> None:
        """Of the controls (m, C) that a layer ends with."""
        t, notation = self._method.clock.time(layer), self._problem.notation
        for column, interval in self._intervals.items():
            if not interval.is_bounded and (away := interval.distance(controls[:, column]) > RUNAWAY).any():
                place = notation.describe(t, self._method.discretisation.mesh.points[self._nodes[away.argmax()]])
                cause = f"its optimum runs away at {place}: larger is always better; bound it, or make it costly"
                raise InputError(cause, ("controls", notation.controls[column]))
        for span in self._blocks:
            self._method.verify(self._nodes[span], t, controls[None, span])
