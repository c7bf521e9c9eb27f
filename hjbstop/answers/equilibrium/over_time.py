"""Probes at many times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hjbstop.answers.equilibrium.terms import Condition
from hjbstop.answers.probes.mean import Mean
from hjbstop.answers.probes.probe import Probe
from hjbstop.base.arrays import Floats
from hjbstop.expr.program import Program
from hjbstop.expr.tree import JET, SPACE, TIME, jets_in, may_jump
from hjbstop.solution.mass.means import distribution_of
from hjbstop.solution.quantities import nodal_jet
from hjbstop.solution.snapshots import Snapshots


def over_time(probe: Probe, solution: Snapshots, times: Floats) -> Floats:
    """At times for which layers were kept. A plain mean is a sum over the nodes, which is taken for all at once."""
    is_plain = type(probe) is Mean and not any(map(may_jump, probe.formulas))
    if not is_plain or any(any(index.orders) for index in probe.jets):
        return np.array([replace(probe, time=t).read(solution) for t in times.tolist()])
    layers = abs(solution.times - times[:, None]).argmin(axis=1)
    means = np.zeros(len(times))
    for formula, own in zip(probe.formulas, solution.regimes, strict=True):
        jets = {index: nodal_jet(own, index.subject, index.by)[layers] for index in jets_in(formula)}
        (values,) = Program([formula])({TIME: [times[:, None]], SPACE: own.mesh.points.T, JET: jets})
        mass = distribution_of(own).mass[layers]
        means += np.where(mass > 0, mass * values, 0.0).sum(axis=1)
    return means


def misses_of(conditions: Sequence[Condition], solution: Snapshots, times: Floats) -> Floats:
    """Shape (conditions, times)."""
    targets = Program([each.target for each in conditions])({TIME: [times]})
    found = [over_time(each.probe, solution, times) - target for each, target in zip(conditions, targets, strict=True)]
    return np.reshape(found, (len(conditions), len(times)))
