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
from hjbstop.scheme.moves.jumps import Jumps, after_jumps
from hjbstop.scheme.rows.beyond import no_admissible_control
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Contacts, weighted_differences, weighted_sums

_BLOCK = 8192  # nodes
_AT_ONCE = 2**15  # rows


class BestControls:
    def __init__(self, method: Method, jumps: Jumps, regime: int) -> None:
        self._method = method
        self._jumps = jumps
        self._regime = regime
        discretisation = method.discretisation
        self._problem = discretisation.problem
        self._nodes = discretisation.unknowns
        mesh = discretisation.mesh
        self._sign = self._problem.players.sign
        self._intervals = self._problem.controls.searched()
        self._blocks = slices(len(self._nodes), _BLOCK)
        self._origins = np.zeros(discretisation.controls.shape[1])
        self._origins[list(self._intervals)] = [interval.origin for interval in self._intervals.values()]
        tolerance = 1e-2 * mesh.relative_h ** (2 if method.on_lattice or mesh.mirrors_stencils else 1)
        self._searches = [
            self._problem.players.search(self._intervals, discretisation.controls, span.stop - span.start, tolerance)
            for span in self._blocks
        ]

    def __call__(self, layer: int, u: Floats, radius: Floats | None = None) -> Floats:
        """Shape (m, C): the controls with the best step from u; on a lattice, with the best L u + f."""
        t = self._method.clock.time(layer)
        points = self._method.discretisation.mesh.points
        if not self._jumps.are_idle:
            self._jumps.read(layer, u)
        own = u[self._regime]
        roots = [field.node for field in (*self._problem.row_fields, self._problem.source)]

        def search(block: int) -> tuple[Floats, Floats]:
            nodes = self._nodes[self._blocks[block]]
            first = self._blocks[block].start

            def held(controls: Floats, which: Ints | slice) -> Floats:
                if radius is None or not self._problem.controls.unbounded:
                    return controls
                reach = radius[self._blocks[block]][which]
                return np.clip(controls, self._origins - reach, self._origins + reach)

            with blame("coefficients"), np.errstate(all="ignore"):
                trials = Trials(roots, t, points[nodes])

                def cost(which: Ints, controls: Floats) -> Floats:
                    controls, spans = held(controls, which), slices(len(which), _AT_ONCE // len(controls))
                    return np.hstack(
                        [
                            self._cost(
                                layer, own, first + which[at], controls[:, at], trials(which[at], controls[:, at])
                            )
                            for at in spans
                        ]
                    )

                best, costs = self._searches[block](cost)
                return held(best, slice(None)), costs

        controls, costs = map(np.concatenate, zip(*threaded_map(search, range(len(self._blocks))), strict=True))
        if (forbidden := np.isfinite(costs) & (costs > FORBIDDEN**0.5)).any():
            raise no_admissible_control(self._method.discretisation, t, int(self._nodes[forbidden.argmax()]))
        return controls

    def _cost(self, layer: int, u: Floats, columns: Ints, controls: Floats, entries: list[Floats]) -> Floats:
        """`entries` are the coefficients and then the source. A control at which one is not finite costs inf."""
        method = self._method
        shape = controls.shape[:2]
        nodes = self._nodes[columns]
        sound = np.broadcast_to(np.isfinite(sum(entries)), shape)
        *entries, source = entries if sound.all() else [np.where(sound, entry, 0.0) for entry in entries]
        coefficients = stacked(entries, self._problem.domain.dimension, *shape)
        if isinstance(method, LatticeMethod):
            values, near = method.clear_generator(nodes, coefficients, u)
            values += source
        else:
            values, near = method.clear_step(nodes, coefficients, u)
            values += method.clock.dt * source
            values = self._with_jumps(values, method.clock.dt, columns, controls)
        control, node = np.nonzero(near & sound)
        if len(node):
            by_rows = self._generator if method.on_lattice else self.step
            values[control, node] = by_rows(
                layer, u, columns[node], controls[control, node], np.broadcast_to(source, shape)[control, node]
            )
        if method.on_lattice and not self._jumps.are_idle:
            rate, inflow = self._jumps.on_trial(columns, controls)
            values += inflow - rate * u[nodes]
        return np.where(sound & ~np.isnan(values), self._sign * values, np.inf)

    def _with_jumps(self, stepped: Floats, tau: Floats | float, columns: Ints, controls: Floats) -> Floats:
        return stepped if self._jumps.are_idle else after_jumps(stepped, tau, *self._jumps.on_trial(columns, controls))

    def step(self, layer: int, u: Floats, columns: Ints, controls: Floats, source: Floats) -> Floats:
        """S[u] at the unknowns `columns` (m,), each with its own control (m, C) and source (m,)."""
        nodes = self._nodes[columns]
        rows = self._method.rows(nodes, self._method.clock.time(layer), controls[None])
        contacts = rows.contacts
        (index,) = rows.index
        (weight,) = rows.weight
        read = np.bincount(contacts.row, contacts.read(self._data(layer, contacts, contacts.delay), u), len(nodes))
        stepped = weighted_sums(u, index, weight) + read + rows.tau * source
        return np.asarray(self._with_jumps(stepped, rows.tau, columns, controls[None])[0])

    def _generator(self, layer: int, u: Floats, columns: Ints, controls: Floats, source: Floats) -> Floats:
        nodes = self._nodes[columns]
        reads, rate, killing, contacts = self._method.generator(nodes, self._method.clock.time(layer), controls[None])
        values = np.where(
            contacts.part < 0, u[contacts.node] - u[nodes[contacts.row]], self._data(layer, contacts, 0.0)
        )
        read = np.bincount(contacts.row, contacts.weight * values, len(nodes))
        return np.asarray(weighted_differences(u, nodes, reads, rate)[0] - killing[0] * u[nodes] + read + source)

    def _data(self, layer: int, contacts: Contacts, delay: Floats | float) -> Floats:
        controls = self._method.discretisation.controls
        clock = self._method.clock
        return BoundaryTimeline(self._problem.boundary, contacts.point, contacts.part, controls, clock, delay).at(layer)

    def source(self, layer: int, controls: Floats) -> Floats:
        """At the unknowns, for their controls (A, m, C): shape (A, m)."""
        points = self._method.discretisation.points(self._nodes)
        return np.broadcast_to(
            self._problem.source.compute(self._method.clock.time(layer), points, controls), controls.shape[:2]
        ).copy()

    def trust_radius(self, before: Floats | None) -> Floats:
        """How far (m, C) an unbounded control may go from its origin, after the controls `before`.

        A poor guess of u can make an optimum run away, which would hide the best values of the other controls.
        """
        radius = np.full((len(self._nodes), len(self._origins)), np.inf)
        for column, interval in self._intervals.items():
            if not interval.is_bounded:
                radius[:, column] = 8 * (1 if before is None else np.maximum(interval.distance(before[:, column]), 1))
        return radius

    def is_held_back(self, controls: Floats, radius: Floats) -> bool:
        return bool(((abs(controls - self._origins) > 0.99 * radius) & (radius < 8 * RUNAWAY)).any())

    def require_sound(self, layer: int, controls: Floats) -> None:
        """Of the controls (m, C) that a layer ends with."""
        t = self._method.clock.time(layer)
        notation = self._problem.notation
        for column, interval in self._intervals.items():
            if not interval.is_bounded and (away := interval.distance(controls[:, column]) > RUNAWAY).any():
                place = notation.describe(t, self._method.discretisation.mesh.points[self._nodes[away.argmax()]])
                cause = f"its optimum runs away at {place}: larger is always better; bound it, or make it costly"
                raise InputError(cause, ("controls", notation.controls[column]))
        for span in self._blocks:
            self._method.verify(self._nodes[span], t, controls[None, span])
