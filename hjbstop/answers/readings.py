"""The values of all probes. With calibrated constants, they are those at which the targets are exactly met."""

from typing import NamedTuple

import numpy as np

from hjbstop.answers.answered import Answered
from hjbstop.answers.probes.probe import ErrorKind, worst_of
from hjbstop.answers.questions import Questions
from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import is_smooth
from hjbstop.problem.start import Start
from hjbstop.problem.survey.motion import drifting_axes

_POINTS = 200
_BLENDING = 1.0, 5.0  # Peclet numbers of a cell
_SMOOTHED = 4  # cells, over which the noise must spread a kink


class Calibrated(NamedTuple):
    """As plain data, so that it can be stored."""

    values: list[float]  # of the constants, at which a level was solved
    jacobian: list[list[float]]  # of the `outputs` by the constants
    error: float = 0.0  # that a last step of Newton's leaves, as a share of each range


def outputs(answered: Answered, offset: Floats | None = None) -> Floats:
    """Each probe, moved by the `offset` (N,); and then each target, which may depend on the constants too."""
    solution = answered.solution
    probes = list(answered.questions.probes.values())
    targets = [probe.target for probe in probes if probe.target is not None]
    if offset is not None:
        probes = [probe.moved(offset, solution) if probe.target is None else probe for probe in probes]
    return np.array([*(probe.read(solution) for probe in probes), *targets])


def misses(questions: Questions, rows: Floats) -> Floats:
    """From the `outputs`, or from rows of their Jacobian: each probe that has a target, less that."""
    count = len(questions.probes)
    return np.asarray(rows[:count][_has_target(questions)] - rows[count:])


def _has_target(questions: Questions) -> list[bool]:
    return [probe.target is not None for probe in questions.probes.values()]


def readings(answered: Answered, calibrated: Calibrated | None = None, offset: Floats | None = None) -> Floats:
    """Shape (probes,). A calibration is finished by one step of Newton's method, which needs no further solve."""
    questions = answered.questions
    count = len(questions.probes)
    found = outputs(answered, offset)
    if calibrated:
        jacobian = np.array(calibrated.jacobian)
        found -= jacobian @ np.linalg.solve(misses(questions, jacobian), misses(questions, found))
        found[:count][_has_target(questions)] = found[count:]
    return found[:count]


def compared(answered: Answered, calibrated: Calibrated | None) -> Floats:
    """What two solves of a case are compared by: the probes; or without any, u at t = 0 at some seeded points."""
    if answered.questions.probes:
        return readings(answered, calibrated)
    points = answered.problem.domain.sample(_POINTS, np.random.default_rng(0))
    return np.concatenate([regime.value(points, 0.0) for regime in answered.snapshots.regimes])


def unresolved(answered: Answered, calibrated: Calibrated | None) -> Floats:
    """For each probe, an error that the levels may share. That of a target goes on to whatever it determines."""
    questions = answered.questions
    errors = np.array([probe.unresolved(answered.problem, answered.solution) for probe in questions.probes.values()])
    errors += [answered.unsettled.get(name, 0.0) for name in questions.probes]
    if not calibrated:
        return errors
    jacobian = np.array(calibrated.jacobian)
    has_target = _has_target(questions)
    if np.isinf(errors[has_target]).any():
        return errors + np.inf
    of_constants = abs(np.linalg.inv(misses(questions, jacobian))) @ errors[has_target]
    of_constants += calibrated.error * np.array([each.highest - each.lowest for each in questions.constants])
    errors += abs(jacobian[: len(errors)]) @ of_constants
    errors[has_target] = abs(jacobian[len(errors) :]) @ of_constants
    return errors


def error_kinds(answered: Answered) -> list[ErrorKind]:
    probes = answered.questions.probes.values()
    kinds = [
        worst_of([probe.error_kind(answered.problem, answered.solution), *(_at(answered, s) for s in probe.starts)])
        for probe in probes
    ]
    of_targets = [kind for kind, probe in zip(kinds, probes, strict=True) if probe.target is not None]
    return [worst_of([kind, *of_targets]) for kind in kinds]


def _at(answered: Answered, start: Start) -> ErrorKind:
    """Where the noise is weak, the error has no clean expansion in h, for two reasons.

    Central differences take the share of the drift that the noise carries, and those of high order the rest; that
    share grows from level to level. And a kink of the terminal data is smeared by the cells, and not by the noise.
    """
    regime, own = answered.problem.regimes[start.regime], answered.snapshots.regimes[start.regime]
    has_kink = not (regime.is_stationary or is_smooth(regime.terminal.node)) and any(drifting_axes(regime))
    if not (answered.options.is_high_order or (has_kink and answered.options.method.on_lattice)):
        return ErrorKind()
    point = own.mesh.domain.within_bounds(start.point[None])
    controls = own.value_and_control(point, np.zeros(1))[1]
    cells = own.mesh.cell_sides(point)[0]
    variances = np.array([sum(each.sampled(0.0, point, controls).item() ** 2 for each in row) for row in regime.sigma])
    pushes = [abs(entry.sampled(0.0, point, controls).item()) for entry in regime.drift] * cells
    blends = ((_BLENDING[0] * variances < pushes) & (pushes < _BLENDING[1] * variances)).any()
    smears = has_kink and (variances * regime.horizon < (_SMOOTHED * cells) ** 2).all()
    blends &= answered.options.is_high_order
    return ErrorKind(is_noisy=bool(blends), hides_noise=bool(blends or smears))
