"""Which problems the operator on boxes can take."""

from hjbstop.expr.compiled.translation import can_compile
from hjbstop.expr.tree import CONTROL, in_order
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.controls.compiled.optimiser import MOST_OPERATIONS
from hjbstop.problem.controls.compiled.plan import Control, plan_of
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.motion import has_correlated_noise, moving_axes
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.scheme.box.formulas import box_formulas
from hjbstop.scheme.lattice.jumps import is_compact


@once_per_problem
def what_it_lacks(problem: Problem) -> str | None:
    """Something in the problem that the operator cannot take, in words."""
    if not problem.domain.is_box:
        return "a domain that is not a box"
    if not moving_axes(problem).any():
        return "neither noise nor drift"
    if problem.has_reaction:
        return "a source that uses u"
    for regime in problem.regimes:
        if any(edge.direction for edge in regime.edges):
            return "an edge with a `direction`"
        if any(jump.move.uses_controls and not jump.move.only_adds_by_control for jump in regime.jumps):
            return "a jump whose end depends on a control"
        if regime.controls.is_continuous and (lack := _lack_of_the_search(regime)):
            return lack
    return None


def lack_on_a_gpu(problem: Problem) -> str | None:
    if problem.impulses or any(jump.move.switches_to is None for regime in problem.regimes for jump in regime.jumps):
        return "impulses and jumps, but for changes of regime"
    return what_it_lacks(problem)


def _lack_of_the_search(regime: Problem) -> str | None:
    objective = box_formulas(regime, False, False, False).objective
    fixed = [node for node in in_order(objective, lambda node: node.uses & CONTROL) if not node.uses & CONTROL]
    if not can_compile(objective, fixed, MOST_OPERATIONS):
        return "a continuous control in a Python function, or in very long formulas"
    if plan_of(objective, searched_controls(regime)).takes_turns:
        return "more than two continuous controls that share a term and have no closed form"
    return None


def searched_controls(regime: Problem) -> tuple[Control, ...]:
    intervals = regime.controls.searched()
    columns = range(len(regime.notation.controls))
    return tuple(Control(k, intervals.get(k), k in regime.players.answers, is_cautious=False) for k in columns)


def has_the_same_differences(problem: Problem, lattice: Lattice) -> bool:
    """Whether the operator can stand for the rows of this lattice."""
    return (
        lattice.is_whole and not what_it_lacks(problem) and (is_compact(lattice) or not has_correlated_noise(problem))
    )
