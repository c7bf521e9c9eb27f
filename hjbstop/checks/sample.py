"""The times, points and controls at which hypotheses are tested."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.forks import cached_property
from hjbstop.expr.tree import CONTROL, TIME, ZERO, Node, apply
from hjbstop.problem.field import Field, bind
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.rows.discretisation import Discretisation

_VALUES = 2**18  # controls times points, at most

STATIONARY = "the problem is stationary"


class Worst(NamedTuple):
    value: float
    place: str


class Sample:
    """Mesh nodes and seeded random points inside, points on the true boundary, and nine times from 0 to T."""

    def __init__(self, discretisation: Discretisation, controls: Floats) -> None:
        self.problem = discretisation.problem
        self.controls = controls
        mesh = discretisation.mesh
        domain = discretisation.mesh.domain
        random = np.random.default_rng(0)
        most = max(min(_VALUES // len(controls), 4000), 50)
        scattered = domain.lower + domain.sides * random.random((most, domain.dimension))
        scattered = scattered[domain.is_inside(scattered)]
        self.inside = np.vstack([discretisation.points(random.permutation(mesh.interior)[:most]), scattered])
        rays = random.normal(size=self.inside.shape) * domain.sides
        fraction, part = domain.first_contact(self.inside, rays, np.zeros(rays.shape))
        met = part >= 0
        nodes = random.permutation(mesh.boundary)[:most]
        self._starts = self.inside[met]
        self._rays = fraction[met, None] * rays[met]
        self.edge = np.vstack([self.towards_edge(0.0), discretisation.points(nodes)])
        self.edge_part = np.concatenate([part[met], mesh.part[nodes]])
        has_data = self.problem.is_dirichlet[self.edge_part]
        self.edge = self.edge[has_data]
        self.edge_part = self.edge_part[has_data]
        self.closure = np.vstack([self.inside, self.edge])
        self.times = np.linspace(0, 0 if self.problem.is_stationary else self.problem.horizon, 9)
        self.duration = self.problem.horizon  # a time against which rates are judged
        if self.problem.is_stationary:
            s, m, r = scales_of(self.problem, controls).sizes()
            self.duration = 1 / (max((s / domain.size) ** 2, m / domain.size, r) or 1.0)

    @cached_property
    def off_kinks(self) -> Floats:
        """The points inside, moved a little: nodes tend to lie just where a formula has no derivative."""
        domain = self.problem.domain
        moved = self.inside + 1e-7 * domain.sides * np.sqrt(np.arange(2, domain.dimension + 2) + 0.3)
        return moved[domain.is_inside(moved)]

    def towards_edge(self, gap: float) -> Floats:
        """Points on rays from inside to the boundary, with the share `gap` of the way left."""
        return self.problem.domain.within_bounds(self._starts + (1 - gap) * self._rays)

    def largest(self, node: Node, points: Floats, times: Iterable[float], controls: Floats | None = None) -> Worst:
        """The largest value of `node`, and where it is taken. NaN is passed over: formulas fail at odd points."""
        controls = self.controls if controls is None else controls
        field = Field(node, (), self.problem.notation)
        worst = Worst(-np.inf, "no point")
        for t in list(times)[: None if node.uses & TIME else 1]:
            for chunk in field.chunks(len(points), controls):
                (values,) = field.program(bind(t, points[chunk], controls))
                values = np.broadcast_to(values, (field.rows(controls), len(points[chunk])))
                control, point = np.unravel_index(np.where(np.isnan(values), -np.inf, values).argmax(), values.shape)
                if values[control, point] > worst.value:
                    chosen = controls[control] if node.uses & CONTROL else None
                    worst = Worst(
                        float(values[control, point]),
                        field.notation.describe(t, points[chunk][point], chosen),
                    )
        return worst

    def size(self, node: Node, points: Floats, times: Iterable[float]) -> Worst:
        worst = self.largest(apply("abs", node), points, times)
        return worst._replace(value=max(worst.value, 0.0))

    def lateral_mismatch(self, node: Node, times: Floats) -> Worst:
        """The largest |node - boundary data| on the boundary."""
        parts = enumerate(self.problem.boundary)
        found = [self.size(node - data.node, self.edge[self.edge_part == part], times) for part, data in parts]
        return max(found, key=lambda worst: worst.value, default=Worst(0.0, "no point"))

    @cached_property
    def data_size(self) -> float:
        """The size of the terminal and lateral data, against which a mismatch counts as rounding."""
        terminal = self.size(self.problem.terminal.node, self.inside, self.times[-1:]).value
        return max(terminal, self.lateral_mismatch(ZERO, self.times).value)


def figure(worst: Worst) -> str:
    """A value with its place, unless it is zero."""
    return f"{worst.value + 0.0:.4g}" + (f" at {worst.place}" if worst.value else "")
