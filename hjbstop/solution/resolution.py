"""Ways in which a level's time step or cells can spoil its numbers without any sign in the table."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.problem.survey.scales import roughness, scales_of
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.time.step_law import followed_breaks
from hjbstop.solution.snapshots import Snapshots

MUCH = 0.1  # of the true diffusion
_ONE_TIME = 1e-7  # of the horizon: two breaks that are nearer are meant as one


def resolution_notes(method: Method, options: Options, values: Floats) -> list[str]:
    """`values` is the solution at t = 0."""
    discretisation = method.discretisation
    problem = method.discretisation.problem
    notes = []
    blurs = options.layout == "linear" and np.ptp(values) > 1e-9 * abs(values).max()
    if blurs and isinstance(method, Stopped) and (share := added_diffusion(method)) > MUCH:
        notes.append(
            f"interpolation adds {share:.0%} to the diffusion. More time steps make that worse: "
            "refine the mesh, take fewer steps, or use `method: lattice`"
        )
    followed = followed_breaks(problem, options)
    swing = scales_of(problem, discretisation.controls, followed).shortest_swing
    if not followed:
        gaps = np.diff(time_breaks(problem))
        swing = gaps.min(initial=swing, where=gaps > _ONE_TIME * problem.horizon)
    if method.clock.dt > swing / 2:
        notes.append(
            f"the data, or the state, rise and fall within a time of {swing:.2g}, which steps of {method.clock.dt:.2g} "
            "do not resolve; take more steps"
        )
    return notes


def reaction_remarks(method: Method, options: Options, solution: Snapshots) -> list[str]:
    """Of a source that grows with u faster than the discount takes away, under the controls at t = 0."""
    problem = method.discretisation.problem
    nodes = method.discretisation.unknowns
    points = solution.mesh.points[nodes]
    growth = np.full(len(nodes), -np.inf)
    for regime, own in zip(problem.regimes, solution.regimes, strict=True):
        if regime.reaction:
            controls = own.controls[own.policy[0, nodes]][None]
            slope = regime.reaction.evaluate(0.0, points, controls, own.values[0, nodes])[1]
            growth = np.fmax(growth, (slope - regime.discount.sampled(0.0, points, controls))[0])
    if not growth.max() > 0:
        return []
    place = problem.describe(0.0, points[growth.argmax()])
    cause = f"at {place} the source grows with u, at the rate {growth.max():.3g} beyond the discount, so the scheme"
    if problem.is_stationary:
        return [f"{cause} is not monotone, and the equation may have other solutions; a long finite horizon picks one"]
    has_more_steps = not options.stepping.is_explicit and method.clock.dt < method.nominal.dt / 1.5
    return [f"{cause} is monotone only with short steps, and takes {method.clock.steps}"] * has_more_steps


def added_diffusion(method: Stopped) -> float:
    """The variance that linear interpolation adds to the branches, over their own, where the solution bends."""
    problem = method.discretisation.problem
    mesh = method.discretisation.mesh
    controls = method.discretisation.controls
    most = max(2**13 // (len(controls) * method.pairs), 16)
    nodes = mesh.interior if len(mesh.interior) <= most else np.random.default_rng(0).choice(mesh.interior, most)
    branches = method.branches(nodes, 0.0)
    by_node = roughness(problem, mesh.points[nodes], controls, mesh.h)
    free = branches.part < 0
    share = np.tile(np.outer(by_node, method.cubature.masses.repeat(2)).ravel(), len(controls))[free]
    if not (true := share @ (branches.noise[free] ** 2).sum(axis=1)):
        return 0.0
    arms, weights = mesh.arms((branches.start + branches.noise + branches.drift)[free])
    return float(share @ np.einsum("ij,ijk,ijk->i", weights, arms, arms) / true)
