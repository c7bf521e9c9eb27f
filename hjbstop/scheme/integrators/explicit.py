"""Explicit steps: u^n is the best of the method's rows, applied to u^(n+1)."""

from collections.abc import Sequence

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import TIME
from hjbstop.problem.problem import Problem
from hjbstop.scheme.explicit.choice_step import ChoiceStep
from hjbstop.scheme.explicit.plain_jumps import PlainJumps
from hjbstop.scheme.explicit.searched_step import SearchedStep
from hjbstop.scheme.explicit.step import ExplicitStep
from hjbstop.scheme.integrators.integrator import Integrator, Stretch
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.moves.reaction import reaction_term
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy


class Explicit(Integrator):
    """A step has three parts: the best row, the jumps that no control affects, and then obstacles and impulses.

    Jumps that a control does affect are part of its row.
    """

    keeps_all_rows = False

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(stretch)
        self._steps = [self._step_of(regime) for regime in range(len(stretch.methods))]
        self._plain_jumps = PlainJumps(stretch.space)

    def _step_of(self, regime: int) -> ExplicitStep | ChoiceStep | SearchedStep:
        method = self._stretch.methods[regime]
        problem = method.discretisation.problem
        space = self._stretch.space
        controlled = [jump for jump in problem.jumps if jump.uses_controls]
        jumps = Jumps(method.discretisation, space, controlled, reaction_term(space, regime, is_explicit=True))
        if problem.controls.is_continuous:
            return SearchedStep(method, jumps, regime)
        if problem.players.answers or not jumps.are_idle:
            return ChoiceStep(method, jumps, regime)
        return ExplicitStep(method)

    @classmethod
    def fewest_steps(cls, method: Method) -> int:
        return method.monotone_steps()

    @classmethod
    def lack_on_a_gpu(cls, problem: Problem) -> str | None:
        """It takes only stored rows."""
        if problem.impulses or problem.has_reaction or any(regime.jumps for regime in problem.regimes):
            return "rows with jumps, impulses or a source that uses u"
        if problem.controls.is_continuous or problem.players.answers:
            return "rows for continuous controls or a game"
        return "rows that change with t" if any(regime.rows_use(TIME) for regime in problem.regimes) else None

    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        for regime, step in enumerate(self._steps):
            later = old[regime] if isinstance(step, ExplicitStep) else old  # only jumps read other regimes
            step.advance(layer, later, new[regime], policies[regime] if policies else None)
        self._plain_jumps.apply(layer, new)
        self._stretch.interventions.intervene(layer, new, policies)
        self._stretch.interventions.record(layer, policies)

    @property
    def sup_norm(self) -> float:
        from_jumps = self._stretch.space.clock.horizon * self._plain_jumps.largest_source
        return max(step.sup_norm for step in self._steps) + from_jumps
