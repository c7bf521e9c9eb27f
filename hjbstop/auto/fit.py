"""What coarse trials have found that a case needs: its box, the shape of its mesh, and its steps."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from hjbstop.auto.ladder import unit_for
from hjbstop.geometry.domains import Box
from hjbstop.geometry.meshes.graded import Focus
from hjbstop.geometry.meshes.shape import AxisShape, Shape
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.walled import steep_charge, with_exits, with_mirrors
from hjbstop.scheme.methods.options import Options, make_options
from hjbstop.scheme.methods.stepping import BDF2, STEPPINGS, Stepping

Corners = tuple[tuple[float, ...], ...]  # the lower, and the upper


def corners(bounds: Any) -> Corners:
    return tuple(map(tuple, np.asarray(bounds, float).tolist()))


@dataclass(frozen=True)
class Fit:
    """It holds only plain data, so that it can be stored. With no `shape` it gives the box alone."""

    core: Corners  # where the process goes
    bounds: Corners  # with the room that the far field needs
    shape: Shape = ()
    stepping: str = BDF2.name
    is_high_order: bool = False
    step_share: float = 0.0  # of n; 0 for the default law
    decay: float = 0.0  # the steady rate at which u shrinks, backward in time; implicit steps are exact on it
    cut_off: dict[str, float] = field(default_factory=dict)  # by probe: the error of cutting off the far field
    measured_parts: tuple[int, ...] = ()  # of the boundary: the walls whose error that is
    sound: Corners = ()  # beyond these, u changes with the cut
    mirrors: tuple[int, ...] = ()  # the parts that cut off a far field, and reflect instead of being free
    exits: tuple[int, ...] = ()  # the parts at which u is 0, because the state escapes through them
    is_rough: bool = False  # it only has to guide the paths that are polished
    constants: list[float] = field(default_factory=list)  # to calibrate: the values for which it was made
    jacobian: list[list[float]] = field(default_factory=list)  # of the probes by those

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Fit":
        shape = tuple(
            AxisShape(share, tuple(Focus(*focus) for focus in foci), fixed_cells, tuple(anchors))
            for share, foci, fixed_cells, anchors in plain["shape"]
        )
        fit = replace(cls(**plain), core=corners(plain["core"]), bounds=corners(plain["bounds"]), shape=shape)
        parts = {name: tuple(plain[name]) for name in ("measured_parts", "mirrors", "exits")}
        return replace(fit, sound=corners(fit.sound), **cast(Any, parts))

    @property
    def steps(self) -> Stepping:
        return STEPPINGS[self.stepping]

    @property
    def refined(self) -> list[int]:
        """The axes that get more cells on each level."""
        return [axis for axis, own in enumerate(self.shape) if not own.fixed_cells]

    @property
    def box(self) -> str:
        return " x ".join(f"[{lower:.4g}, {upper:.4g}]" for lower, upper in zip(*self.bounds, strict=True))

    @property
    def box_alone(self) -> "Fit":
        return Fit(self.core, self.core, is_rough=self.is_rough, constants=self.constants, jacobian=self.jacobian)

    @property
    def plainest(self) -> "Fit":
        """Where each step is solved by an iteration, upwind differences are the surest, and leave none of its noise."""
        return self if self.steps.is_explicit or self.steps.is_by_axis else replace(self, is_high_order=False)

    def applied_to(self, problem: Problem) -> Problem:
        box = problem.domain
        assert isinstance(box, Box)
        if (self.bounds, self.core) != (corners([box.lower, box.upper]), corners(box.core)) or self.sound:
            problem = problem.changed(domain=box.cut_off(np.array(self.bounds), np.array(self.core), self.sound))
        if self.mirrors:
            problem = with_mirrors(problem, self.mirrors, steep_charge(problem))
        return with_exits(problem, self.exits) if self.exits else problem

    def options(self, problem: Problem) -> Options:
        transport = "high-order" if self.is_high_order else "upwind"
        options = make_options(problem, "lattice", stepping=self.stepping, transport=transport)
        options = options.shaped(problem, self.shape)
        return replace(options, step_share=self.step_share, unit=unit_for(len(self.refined)), decay=self.decay)
