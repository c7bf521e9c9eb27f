"""A method's generators, sources and obstacles as the system of each layer."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.jit import kernel
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import TIME
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.obstacles import Obstacles
from hjbstop.problem.timeline import Expansion
from hjbstop.scheme.implicit.policy_iteration import PolicyIteration
from hjbstop.scheme.implicit.system import Choices, Menu, System, choice_values, choices_of, joined, make_menu
from hjbstop.scheme.rows.method import Method, Policy
from hjbstop.scheme.rows.rows import Contacts

Assembled = tuple[Choices, Contacts, BoundaryTimeline]


class Hamiltonian:
    """H(u) = opt_a (L^a u + f^a) at the unknowns, with stopping at each obstacle as one more choice."""

    def __init__(self, method: Method) -> None:
        self._method, discretisation = method, method.discretisation
        self._problem, self.nodes = discretisation.problem, discretisation.unknowns
        self._obstacles = Obstacles(
            self._problem, discretisation.points(self.nodes), discretisation.controls, method.clock
        )
        self._players = self._problem.players
        # An impulse is one more obstacle, on the side that the controller likes.
        self._sides = (*self._problem.obstacle, *[_liked_side(self._players.sign)] * bool(self._problem.impulses))
        self._menus: dict[int, Menu] = {}
        self._leaking: tuple[Choices, Floats, Choices] | None = None
        self._datum = 0.0
        self._rows: Assembled | None = None
        self._system: System | None = None

    @cached_property
    def _source(self) -> Expansion:
        discretisation = self._method.discretisation
        return Expansion(
            self._problem.source, discretisation.points(self.nodes), discretisation.controls, self._method.clock
        )

    @cached_property
    def _varies(self) -> bool:
        fields = (self._problem.source, *self._problem.boundary, *self._problem.obstacle.values())
        return self._problem.rows_use(TIME) or any(field.node.uses & TIME for field in fields)

    @property
    def sup_norm(self) -> float:
        return self._datum + self._method.clock.horizon * self._source.sup_norm

    def systems(self, layer: int, u: Floats, iteration: PolicyIteration) -> Iterator[System]:
        """The systems to solve for u in turn, the last of which gives the layer. For a finite set of controls, one."""
        yield self._coupled(self.at(layer), self._method.discretisation.controls)

    def _coupled(self, system: System, controls: Floats) -> System:
        """With what the moves bring."""
        if (coupling := self._method.coupling) is None:
            return system
        choices, constant, menu = system.choices, system.constant.copy(), system.menu
        if self._problem.impulses:
            constant[:, -1] = coupling.impulse
        if not self._problem.jumps:
            return System(choices, constant, menu)
        rate, inflow = coupling.jumps(self.nodes, controls)
        constant[:, : menu.timed] += inflow.T
        if not (self._leaking and self._leaking[0] is choices and np.array_equal(self._leaking[1], rate)):
            more = np.pad(rate.T, [(0, 0), (0, len(self._sides))])
            self._leaking = choices, rate, choices._replace(leak=choices.leak + more, decay=choices.decay + more)
        return System(self._leaking[2], constant, menu)

    def at(self, layer: int, with_obstacles: bool = True) -> System:
        if self._system and not self._varies:
            return self._system
        if self._rows is None or self._problem.rows_use(TIME):
            self._rows = self._assemble(layer, self._method.discretisation.controls)
        system = self._complete(layer, self._rows, *self._source.at(layer), with_obstacles)
        self._system = system if with_obstacles else None
        return system

    def best(self, system: System, u: Floats) -> tuple[Floats, Ints]:
        """H(u), and the controls that attain it."""
        values = choice_values(system.choices, system.constant, self.nodes, u)[:, : system.menu.timed]
        control = self._players.best(values.T, self._method.discretisation.controls)
        return values[np.arange(len(control)), control], control

    def record(self, system: System, u: Floats, policy: Policy) -> None:
        policy.choice[self.nodes] = self.best(system, u)[1]

    def _assemble(self, layer: int, controls: Floats) -> Assembled:
        method, problem, t = self._method, self._problem, self._method.clock.time(layer)

        def build(span: slice) -> tuple[Choices, Contacts]:
            generator = method.generator(self.nodes[span], t, controls if controls.ndim == 2 else controls[:, span])
            choices = choices_of(generator, self.nodes[span], len(self._sides))
            data = generator.contacts.only(generator.contacts.part >= 0)
            control, node = np.divmod(data.row, len(choices.leak))
            return choices, data._replace(row=(span.start + node) * choices.leak.shape[1] + control)

        parts = threaded_map(build, slices(len(self.nodes), 2 * method.block))
        contacts = Contacts(*map(np.concatenate, zip(*(contacts for _, contacts in parts), strict=True)))
        # A generator acts on one layer, so its contacts read the time of that layer.
        data = BoundaryTimeline(
            problem.boundary, contacts.point, contacts.part, method.discretisation.controls, method.clock
        )
        return joined([choices for choices, _ in parts]), contacts, data

    def _complete(
        self, layer: int, rows: Assembled, factors: Floats, basis: Floats, with_obstacles: bool = True
    ) -> System:
        choices, contacts, data = rows
        count = choices.leak.shape[1]
        controls = count - len(self._sides)
        constant = _constants(factors, basis, count, controls, contacts.row, contacts.weight * data.at(layer))
        for k, values in enumerate(self._obstacles.at(layer).values() if with_obstacles else ()):
            constant[:, controls + k] = values
        self._datum = max(self._datum, data.sup_norm)
        if controls not in self._menus:
            self._menus[controls] = self._menu(controls)
        return System(choices, constant, self._menus[controls])

    def _menu(self, controls: int) -> Menu:
        """Stopping at an obstacle is a choice of the player who likes it; without a game, of an opponent."""
        sign = self._players.sign
        groups: list[Ints] = [np.arange(controls)]
        if self._players.answers and controls > 1:
            sign, groups = -sign, self._players.groups(self._method.discretisation.controls)
        stops = dict(enumerate(self._sides, controls))
        inner = [k for k, side in stops.items() if side == _liked_side(sign)]
        outer = [[k, *inner * (sign != self._players.sign)] for k in stops if k not in inner]
        return make_menu(sign, [*([*group, *inner] for group in groups), *outer], controls)


def _liked_side(sign: float) -> str:
    """The obstacle at which a player would stop who makes sign * u least."""
    return "upper" if sign > 0 else "lower"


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
