"""One level of one case: the unit that is computed, stored and sent to workers."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hjbstop.answers.answered import Answered, Setting, answer
from hjbstop.answers.calibration.solver import calibrate
from hjbstop.answers.probes.frontier import trace_times
from hjbstop.answers.probes.point import Point
from hjbstop.answers.readings import Calibrated, error_kinds, readings, unresolved
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, OutOfTimeError, RunError
from hjbstop.base.forks import cached_property
from hjbstop.base.heartbeat import listening
from hjbstop.base.jit import work_clock
from hjbstop.base.machine import code_version
from hjbstop.geometry.meshes.level import Level, level_label
from hjbstop.gpu.card import Gpu, gpu
from hjbstop.gpu.device import CPU, Device
from hjbstop.results.doubt import FINER, Doubt
from hjbstop.solution.norms import errors_against_exact
from hjbstop.solution.npz import pack_snapshots, unpack_snapshots
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.case import Case
from hjbstop.study.deadline import Deadline
from hjbstop.study.plan import Needs, estimate
from hjbstop.study.resolution.edge_remarks import edge_remarks
from hjbstop.study.resolution.narrow_data import narrow_data_notes

_NO_BEARING = ("title", "mesh", "tolerance", "barrier", "lifting")  # keys that cannot change a level's numbers
_COURSE_TIMES = 121
_MOST_RATES_OF_CHANGE = 2**22  # values of u_t that are saved unasked


@dataclass(frozen=True)
class Record:
    """What a finished level gives a table."""

    h: float
    nodes: int
    dt: float | None
    steps: int
    seconds: float
    overshoot: float | None
    undershoot: float | None
    errors: dict[str, float]  # the further ones, by what stands in the brackets of their columns
    iterations: int | None  # of an implicit run: its linear solves
    probes: dict[str, float]
    u_at_probes: dict[str, float]  # for those at a point, whatever they read there
    history: list[list[float]]  # (t, error)
    times: list[float]  # of the layers that were kept with it
    is_saved: bool  # they are those that the user asked for
    doubts: list[Doubt]  # of this level alone
    lowest: float  # of u at t = 0, where it is finite
    highest: float
    infinite_share: float  # of the nodes
    error_kinds: dict[str, Sequence[Any]]  # by probe: an `ErrorKind`
    frontiers: dict[str, list[list[float]]]  # by probe: pairs of a time and the place, or NaN
    courses: dict[str, list[float]]  # of an equilibrium's paths and means, at `course_times`
    calibrated: Sequence[Any] | None  # a `Calibrated`
    device: str  # where it ran; and if that is not where it was asked to, why

    @property
    def size(self) -> float:
        return max(self.highest, -self.lowest)

    @property
    def is_unresolved(self) -> bool:
        return any(math.inf in doubt.sizes.values() for doubt in self.doubts)


@dataclass(frozen=True)
class Finished:
    record: Record
    snapshots: Snapshots | None

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker sends the layers as a file holds them, without all that a mesh has cached."""
        return _received, (self.record, self.snapshots and pack_snapshots(self.snapshots))


def _received(record: Record, packed: bytes | None) -> Finished:
    return Finished(record, unpack_snapshots(packed) if packed else None)


@dataclass(frozen=True)
class Failed:
    error: InputError | RunError

    @property
    def message(self) -> str:
        return str(self.error)

    @property
    def bad_input(self) -> bool:
        return isinstance(self.error, InputError)


class CutShort:
    """By the time limit."""


Ending = Finished | Failed | CutShort


@dataclass(frozen=True)
class Task:
    case: Case
    index: int
    save_times: tuple[float, ...] = ()
    start: Calibrated | None = field(default=None, compare=False)  # what a coarser level has found
    gpu: int | None = field(default=None, compare=False)  # the number of the one to use, if any

    @property
    def n(self) -> Level:
        return self.case.levels[self.index]

    @property
    def label(self) -> int | str:
        return level_label(self.n)

    @property
    def caption(self) -> str:
        """It tells the level from the others of its case."""
        is_repeated = self.case.levels.count(self.n) > 1
        return f"{self.label}, {self.case.steps[self.index]} steps" if is_repeated else str(self.label)

    def __str__(self) -> str:
        return f"{self.case.name}, n = {self.caption}".removeprefix(", ")

    @cached_property
    def key(self) -> str:
        """A digest of everything that determines the level's numbers."""
        case = self.case
        domain = self.case.problem.domain
        spec: dict[str, Any] = {name: value for name, value in case.spec.items() if name not in _NO_BEARING}
        if isinstance(steps := case.steps[self.index], int):
            spec["time"] = {**spec["time"], "steps": steps}
        spec["probes"] = {
            name: {key: value for key, value in probe.items() if key not in ("reference", "tolerance")}
            if isinstance(probe, dict)
            else {"at": probe}
            for name, probe in spec.get("probes", {}).items()
        }
        parts = domain.part_names(case.problem.notation.coordinates)
        # Keys keep their order, which decides ties between controls and between boundary parts.
        name = case.name if case.tolerance else ""
        identity = [code_version(), name, self._seeks_change, spec, self.n, parts, case.options.choice]
        identity += [case.options.shape, case.options.step_share, case.options.least_step_share]
        identity += [case.options.decay, case.foci, "regimes" in spec and case.problem.arguments.regimes]
        identity += [case.options.plugin and case.options.plugin.revision]
        digest = hashlib.sha256(json.dumps(identity, default=str).encode())
        tables = [array for table in case.problem.tables.values() for array in (*table.axes, table.values)]
        for array in (*domain.arguments().values(), *tables):  # a file counts by its contents
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()[:24]

    def needs(self) -> Needs:
        case = self.case
        return estimate(case.problem, case.options, self.n, case.steps[self.index], len(self.save_times))

    @property
    def _seeks_change(self) -> bool:
        return bool(self.case.tolerance) and not self.case.probes

    def run(self, deadline: Deadline, on_progress: Callable[[float], None] = lambda share: None) -> Ending:
        def watch(share: float) -> None:
            on_progress(share)
            deadline.require_time()

        try:
            watch(0.0)
            with self.case.locating(), listening(deadline.require_time):
                return self._solve(watch)
        except OutOfTimeError:
            return CutShort()
        except (InputError, RunError) as error:
            return Failed(_without_frames(error))
        except MemoryError:
            return Failed(RunError("the machine ran out of memory"))

    def _solve(self, on_progress: Callable[[float], None]) -> Finished:
        case, needs = self.case, self.needs()
        started = work_clock()
        traced = trace_times(case.problem, frontiers) if (frontiers := case.questions.frontiers.values()) else []
        setting = Setting(
            case.options,
            self.n,
            case.steps[self.index],
            times=[*self.save_times, *traced],
            error_times=None if case.norms.is_against_finest else case.error_times,
            norms=case.norms,
            on_progress=on_progress,
            with_notes=True,
            is_saved=bool(self.save_times),
            with_time_derivative=0 < len(self.save_times) * needs.nodes <= _MOST_RATES_OF_CHANGE,
            tolerance=case.tolerance,
            device=CPU if self.gpu is None or needs.why_no_gpu else gpu(self.gpu),
        )
        calibrated = None
        if case.questions.constants:
            answered, calibrated = calibrate(case.problem, case.questions, setting, self.start)
        else:
            answered = answer(case.problem, case.questions, setting)
        outcome = answered.outcome
        errors = outcome.errors
        solution = answered.solution
        is_one_solve = not (calibrated or outcome.history or case.questions.has_sensitivities)
        seconds = outcome.seconds if is_one_solve else work_clock() - started
        snapshots = solution.only([min(t, solution.horizon) for t in self.save_times or (0.0,)])

        def by_probe(values: Iterable[Any]) -> dict[str, Any]:
            return dict(zip(case.probes, values, strict=True))

        settle = case.questions.settle
        courses = settle.courses(answered, course_times(case)) if settle and settle.has_courses else {}
        keep = bool(self.save_times) or errors is None or self._seeks_change  # `change` needs the layer at t = 0
        values = np.concatenate([regime.values[0] for regime in snapshots.regimes])
        finite = values[np.isfinite(values)]
        record = Record(
            h=snapshots.mesh.h,
            nodes=len(snapshots.mesh.points),
            dt=outcome.dt,
            steps=outcome.updates,
            seconds=seconds,
            overshoot=errors.overshoot if errors else None,
            undershoot=errors.undershoot if errors else None,
            errors=errors.sizes | errors_against_exact(case.norms, solution, answered.problem) if errors else {},
            iterations=outcome.iterations if case.options.counts_iterations or case.problem.is_stationary else None,
            probes=by_probe(readings(answered, calibrated).tolist()),
            u_at_probes={
                name: replace(probe, of=None).read(solution)
                for name, probe in answered.questions.probes.items()
                if isinstance(probe, Point)
            },
            history=[list(pair) for pair in errors.history] if errors else [],
            times=snapshots.times.tolist() if keep else [],
            is_saved=bool(self.save_times),
            doubts=self._doubts(answered, calibrated),
            lowest=float(finite.min()),
            highest=float(finite.max()),
            infinite_share=1 - len(finite) / len(values),
            error_kinds=by_probe(error_kinds(answered)),
            frontiers={
                name: [[t, frontier.trace(solution, t)] for t in traced]
                for name, frontier in answered.questions.frontiers.items()
                if traced
            },
            courses={name: values.tolist() for name, values in courses.items()},
            calibrated=calibrated,
            device=self._where(outcome.device, needs),
        )
        return Finished(record, snapshots if keep else None)

    def _where(self, device: Device, needs: Needs) -> str:
        if isinstance(device, Gpu):
            return f"gpu: {device.name}"
        return "cpu" if self.gpu is None else f"cpu: {needs.why_no_gpu or 'the boundary cuts its cells'}"

    def require_memory(self, needs: Needs) -> None:
        needs.require_memory(self.n)
        if self.gpu is not None:
            needs.require_gpu_memory(self.n, gpu(self.gpu))

    def _doubts(self, answered: Answered, calibrated: Calibrated | None) -> list[Doubt]:
        """Errors that the coarser levels share, so that no change shows them."""
        case, outcome = self.case, answered.outcome
        unknown = dict.fromkeys(case.probes, math.inf)
        notes = outcome.notes + narrow_data_notes(case, answered.snapshots.mesh)
        hidden = dict(zip(case.probes, unresolved(answered, calibrated).tolist(), strict=True))
        cause = "the search for the equilibrium has left an error, or " * bool(answered.unsettled)
        cause += "a kink or a switch lies within two cells of the probe"
        return [
            *(Doubt(f"at n = {self.label}, {note}", sizes=unknown) for note in notes),
            Doubt(cause, FINER, hidden, is_said=False),
            *map(Doubt, outcome.remarks + edge_remarks(answered)),
        ]


def course_times(case: Case) -> Floats:
    return np.linspace(0, case.problem.horizon, _COURSE_TIMES)


def _without_frames(error: InputError | RunError) -> InputError | RunError:
    """A traceback would keep all the arrays of the level alive."""
    return type(error)(error.cause, error.key, error.place) if isinstance(error, InputError) else RunError(str(error))
