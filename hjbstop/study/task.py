"""One level of one case: the unit that is computed, stored and sent to workers."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hjbstop
from hjbstop.base.errors import InputError, RunError
from hjbstop.geometry.meshes.level import Level, level_label
from hjbstop.solution.npz import pack_snapshots, unpack_snapshots
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import completed, solve_level
from hjbstop.spec.case import Case
from hjbstop.study.deadline import Deadline, OutOfTimeError
from hjbstop.study.plan import Needs, estimate
from hjbstop.study.resolution.layers import unresolved_layer
from hjbstop.study.resolution.narrow_data import narrow_data_notes

_NO_BEARING = ("title", "mesh", "tolerance", "barrier", "lifting")  # keys that cannot change a level's numbers


@cache
def code_version() -> str:
    """The package's version, with a digest of the source that computes: a checkout changes between versions."""
    root = Path(hjbstop.__file__).parent
    digest = hashlib.sha256()
    for layer in ("base", "expr", "geometry", "problem", "scheme", "solution", "spec", "study"):
        for path in sorted((root / layer).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{hjbstop.__version__}+{digest.hexdigest()[:12]}"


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
    probes: dict[str, float]
    history: list[list[float]]  # (t, error)
    times: list[float]  # of the layers that were kept with it
    is_saved: bool  # they are those that the user asked for
    notes: list[str]
    unresolved: dict[str, float]  # by probe: what a layer of u that is thinner than the cells may hide
    lowest: float  # of u at t = 0, where it is finite
    highest: float
    infinite_share: float  # of the nodes

    @property
    def size(self) -> float:
        return max(self.highest, -self.lowest)


class Doubt(NamedTuple):
    """Of the levels up to some one."""

    text: str  # says what to try; empty if it is too slight to mention
    is_fatal: bool = False  # the values are wrong, so they have no uncertainty
    hidden: Mapping[str, float] | None = None  # by probe: an error that all levels share. Infinite if it is not known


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

    @property
    def n(self) -> Level:
        return self.case.levels[self.index]

    @property
    def label(self) -> int | str:
        return level_label(self.n)

    def __str__(self) -> str:
        return f"{self.case.name}, n = {self.label}".removeprefix(", ")

    @cached_property
    def key(self) -> str:
        """A digest of everything that determines the level's numbers."""
        case = self.case
        domain = self.case.problem.domain
        spec: dict[str, Any] = {name: value for name, value in case.spec.items() if name not in _NO_BEARING}
        if isinstance(steps := case.steps[self.index], int):
            spec["time"] = {**spec["time"], "steps": steps}
        spec["probes"] = {
            name: [probe.point.tolist(), probe.of and case.spec["probes"][name]["of"], probe.regime]
            for name, probe in case.probes.items()
        }
        parts = domain.part_names(case.problem.notation.coordinates)
        # Keys keep their order, which decides ties between controls and between boundary parts.
        name = case.name if case.tolerance else ""
        identity = [code_version(), name, self._seeks_change, spec, self.n, parts, case.options.choice]
        identity += [case.options.shape, case.options.step_share, case.options.least_step_share]
        identity += [case.options.decay, case.foci]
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
            with self.case.locating():
                return self._solve(watch)
        except OutOfTimeError:
            return CutShort()
        except (InputError, RunError) as error:
            return Failed(_without_frames(error))
        except MemoryError:
            return Failed(RunError("the machine ran out of memory"))

    def _solve(self, on_progress: Callable[[float], None]) -> Finished:
        case = self.case
        outcome = solve_level(
            case.problem,
            case.options,
            self.n,
            case.steps[self.index],
            times=self.save_times or (0.0,),
            error_times=case.error_times,
            on_progress=on_progress,
        )
        snapshots, errors = outcome.snapshots, outcome.errors
        if self.save_times:
            snapshots = completed(snapshots, case.problem)
        keep = bool(self.save_times) or errors is None or self._seeks_change  # `change` needs the layer at t = 0
        values = np.concatenate([regime.values[0] for regime in snapshots.regimes])
        finite = values[np.isfinite(values)]
        record = Record(
            h=snapshots.mesh.h,
            nodes=len(snapshots.mesh.points),
            dt=outcome.dt,
            steps=outcome.updates,
            seconds=outcome.seconds,
            overshoot=errors.overshoot if errors else None,
            undershoot=errors.undershoot if errors else None,
            probes={name: probe.read(snapshots) for name, probe in case.probes.items()},
            history=[list(pair) for pair in errors.history] if errors else [],
            times=snapshots.times.tolist() if keep else [],
            is_saved=bool(self.save_times),
            notes=outcome.notes + narrow_data_notes(case, snapshots.mesh),
            unresolved={name: unresolved_layer(case.problem, probe, snapshots) for name, probe in case.probes.items()},
            lowest=float(finite.min()),
            highest=float(finite.max()),
            infinite_share=1 - len(finite) / len(values),
        )
        return Finished(record, snapshots if keep else None)


def _without_frames(error: InputError | RunError) -> InputError | RunError:
    """A traceback would keep all the arrays of the level alive."""
    return InputError(error.cause, error.key, error.place) if isinstance(error, InputError) else RunError(str(error))
