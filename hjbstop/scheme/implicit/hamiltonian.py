"""A method's generators, sources and obstacles as the system of each layer."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.jit import kernel
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import TIME
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.obstacles import Obstacles
from hjbstop.problem.timeline import Expansion
from hjbstop.scheme.implicit.system import Choices, System, choice_values, choices_of, joined, make_menu
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Contacts


class Hamiltonian:
    """H(u) = opt_a (L^a u + f^a) at the unknowns, with stopping at each obstacle as one more choice."""

    def __init__(self, method: Method) -> None:
        self._method, discretisation = method, method.discretisation
        problem, controls, self.nodes = discretisation.problem, discretisation.controls, discretisation.unknowns
        points = discretisation.points(self.nodes)
        self._source = Expansion(problem.source, points, controls, method.clock)
        self._obstacles = Obstacles(problem, points, controls, method.clock)
        self._sign, self._count = 1.0 if problem.optimize == "inf" else -1.0, len(controls)
        # Stopping at the obstacle that the controller likes is one of its choices; the other is an opponent's.
        liked = "upper" if problem.optimize == "inf" else "lower"
        stops = {side: self._count + k for k, side in enumerate(problem.obstacle)}
        groups = [
            [*range(self._count), *([stops.pop(liked)] if liked in stops else [])],
            *([k] for k in stops.values()),
        ]
        self._menu = make_menu(self._sign, groups, self._count)
        self._rows: tuple[Choices, Contacts, BoundaryTimeline] | None = None
        self._datum = 0.0
        fields = (*problem.row_fields, problem.source, *problem.boundary, *problem.obstacle.values())
        self._varies = any(field.node.uses & TIME for field in fields)
        self._system: System | None = None

    @property
    def sup_norm(self) -> float:
        return self._datum + self._method.clock.horizon * self._source.sup_norm

    def at(self, layer: int, with_obstacles: bool = True) -> System:
        problem = self._method.discretisation.problem
        if self._system and not self._varies:
            return self._system
        if self._rows is None or problem.rows_use(TIME):
            self._rows = self._assemble(self._method.clock.time(layer))
        choices, contacts, data = self._rows
        constant = _constants(
            *self._source.at(layer), choices.leak.shape[1], self._count, contacts.row, contacts.weight * data.at(layer)
        )
        for k, values in enumerate(self._obstacles.at(layer).values() if with_obstacles else ()):
            constant[:, self._count + k] = values
        self._datum = max(self._datum, data.sup_norm)
        system = System(choices, constant, self._menu)
        self._system = system if with_obstacles else None
        return system

    def best(self, system: System, u: Floats) -> tuple[Floats, Ints]:
        """H(u), and the controls that attain it."""
        values = choice_values(system.choices, system.constant, self.nodes, u)[:, : self._count]
        control = (self._sign * values).argmin(axis=1)
        return values[np.arange(len(control)), control], control

    def _assemble(self, t: float) -> tuple[Choices, Contacts, BoundaryTimeline]:
        method, problem = self._method, self._method.discretisation.problem

        def build(span: slice) -> tuple[Choices, Contacts]:
            generator = method.generator(self.nodes[span], t)
            choices = choices_of(generator, self.nodes[span], len(problem.obstacle))
            control, node = np.divmod(generator.contacts.row, len(choices.leak))
            return choices, generator.contacts._replace(row=(span.start + node) * choices.leak.shape[1] + control)

        parts = threaded_map(build, slices(len(self.nodes), 2 * method.block))
        contacts = Contacts(*map(np.concatenate, zip(*(contacts for _, contacts in parts), strict=True)))
        # A generator acts on one layer, so its contacts read the time of that layer.
        data = BoundaryTimeline(
            problem.boundary, contacts.point, contacts.part, method.discretisation.controls, method.clock
        )
        return joined([choices for choices, _ in parts]), contacts, data


@kernel
def _constants(factors: Floats, basis: Floats, count: int, controls: int, rows: Ints, terms: Floats) -> Floats:
    """The source and what the contacts read, for the first `controls` of the `count` choices: shape (m, count)."""
    constant = np.zeros((basis.shape[2], count))
    for a in range(controls):
        own = a % basis.shape[1]
        for k in range(len(factors)):
            for i in range(len(constant)):
                constant[i, a] += factors[k] * basis[k, own, i]
    for contact in range(len(rows)):
        constant[rows[contact] // count, rows[contact] % count] += terms[contact]
    return constant
