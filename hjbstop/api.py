"""The Python interface."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError, format_key, log
from hjbstop.base.files import replacing, write_atomically
from hjbstop.base.threads import using_threads
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import edge_notices
from hjbstop.report.vtu import write_vtu
from hjbstop.scheme.methods.auto import choose_options, default_method, with_fallbacks
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.time.step_law import StepLaw
from hjbstop.solution.derivatives import coordinate_scope, evaluate_quantity, read_quantity
from hjbstop.solution.npz import load_snapshots, pack_snapshots
from hjbstop.solution.recorder import kept_times
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import completed, solve_level
from hjbstop.spec.levels import ladder, read_level, read_step_law, require_fitting_levels
from hjbstop.spec.load import load_study
from hjbstop.spec.tree import from_python
from hjbstop.study.accuracy.convergence import largest_change
from hjbstop.study.job import Request
from hjbstop.study.plan import estimate
from hjbstop.study.run import run_studies

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class _Default(str):
    """A value that the caller left as it was."""


_UNSAID = _Default("stopped")


def run(
    spec: str | PathLike[str] | Mapping[str, Any],
    *,
    levels: int | None = None,
    case: str | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    threads: int | None = None,
    tolerance: float | None = None,
    max_seconds: float | None = None,
) -> DataFrame:
    """Run a spec, given as a YAML file or a dict, and return the table that convergence.csv holds.

    `settings` is --set, and the other options are those of `hjbstop run`. Files are kept only if `out` is given.
    If some levels finish and others fail, the column `failure` says why; if none finishes, the error is raised.
    """
    import pandas

    if isinstance(spec, Problem):
        raise InputError("run takes a spec; give a Problem to solve")
    if not (levels is None or (isinstance(levels, Integral) and levels > 0)):
        raise InputError(f"levels is how many to keep, not {levels}; to choose them, set mesh.levels in `settings`")
    settings = {**(settings or {}), **({} if tolerance is None else {"tolerance": tolerance})}
    study = load_study(spec, [(name, from_python(value)) for name, value in settings.items()])
    request = Request(cases=[] if case is None else [case], levels=levels, threads=threads, max_seconds=max_seconds)
    with tempfile.TemporaryDirectory() as scratch:
        ((ledger, results),) = run_studies([study], request, Path(out or scratch))
    if results is None:
        raise (InputError if ledger.is_all_bad_input else RunError)(ledger.failures[0][1].message)
    for task, failure in ledger.failures:
        log.warning("%s failed: %s", task, failure.message)
    for name, reason in ledger.unmet.items():
        log.warning("%s", f"{name}: {reason}".removeprefix(": "))
    table = pandas.DataFrame(results.rows, columns=results.columns)
    table.attrs["unmet"] = dict(ledger.unmet)
    return table.astype(
        {name: float for name in results.columns if name not in ("case", "n", "nodes", "steps", "failure")}
    )


def solve(
    problem: Problem,
    n: int | Sequence[int] | None = None,
    *,
    tolerance: float | None = None,
    steps: int | str | None = None,
    dt: float | str | None = None,
    method: str = _UNSAID,
    stepping: str | None = None,
    cubature: str | Mapping[str, ArrayLike] = "column",
    interpolation: str = "linear",
    extrapolate: bool = False,
    linear_solver: str = "krylov",
    times: Sequence[float] | None = None,
    threads: int | None = None,
) -> Solution:
    """Solve `problem` on the mesh of level n. The options are the keys of a spec.

    The solution is kept at 0, at T and at `times`, which by default are the quarters between. With a
    `tolerance`, n about doubles until u at t = 0 changes by less, and the method is `auto` by default.
    """
    if n is None and tolerance is None:
        raise InputError("give a level n, or a tolerance")
    if tolerance is not None and not tolerance > 0:
        raise InputError(f"must be positive, not {tolerance}", ("tolerance",))
    if method is _UNSAID:
        method = default_method(tolerance is not None, interpolation, extrapolate)
    options = choose_options(problem, method, cubature, interpolation, linear_solver, extrapolate, stepping)
    levels = [] if n is None else [read_level(from_python(n), problem.scope, ("n",))]
    levels, law = ladder(problem, options, levels) if tolerance else levels, read_step_law(steps, dt, problem.scope)
    kept = kept_times(times, problem.horizon)
    require_fitting_levels(problem, levels, law)
    for key, notice in edge_notices(problem):
        log.warning("%s: %s", format_key(key), notice)
    with using_threads(threads):
        return with_fallbacks(options, lambda chosen: _solve(problem, chosen, levels, law, kept, tolerance or 0.0))


def _solve(
    problem: Problem, options: Options, levels: list[Level], law: StepLaw | None, kept: list[float], tolerance: float
) -> Solution:
    coarser: list[Snapshots] = []
    for number, level in enumerate(levels):
        needs = estimate(problem, options, level, law, len(kept))
        needs.require_memory(level)
        needs.announce(f"n = {level}", needs.seconds)
        outcome = solve_level(problem, options, level, law, times=kept, error_times=None)
        if number > 1 and max(map(largest_change, coarser, outcome.snapshots.regimes)) <= tolerance:
            break
        coarser = outcome.snapshots.regimes
    else:
        if tolerance:
            raise RunError(f"the tolerance {tolerance:g} is not met on any level")
    if options.choice:
        log.info("auto chose %s", options.choice)
    for note in [f"this run is {options.caveat}"] * bool(options.caveat) + outcome.notes:
        log.warning("%s", note)
    return Solution(completed(outcome.snapshots, problem))


class Solution:
    """The value and the best control on a few time layers. It comes from `solve` or from `Solution.load`."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Solution:
        """Read a .npz file from `save` or from `hjbstop run --save`."""
        return cls(load_snapshots(Path(path)))

    @property
    def points(self) -> Floats:
        """The nodes: shape (nodes, N)."""
        return self._snapshots.mesh.points

    @property
    def times(self) -> Floats:
        """The times of the layers, from 0 to T: shape (layers,)."""
        return self._snapshots.times

    @property
    def values(self) -> Floats:
        """u at the layers and nodes: shape (layers, nodes). With regimes, in the first."""
        return self._snapshots.values

    def __call__(self, points: ArrayLike, t: float = 0.0, *, of: str = "u", regime: int = 1) -> Floats:
        """u(t, points), linear in time between the layers; or a formula `of` u, such as "diff(u, x1)".

        Shapes: (..., N) to (...); in 1D, N may be left out.
        """
        (flat, shape), snapshots = self._flatten(points), self._snapshots.regime(regime)
        values = snapshots.value(flat, t)
        if of != "u":
            quantity = read_quantity(of, ("of",), coordinate_scope(self._snapshots.notation))
            values = evaluate_quantity(quantity, snapshots, flat, np.full(len(flat), float(t)))
        return values.reshape(shape)[()]

    def control(self, points: ArrayLike, t: float = 0.0, *, regime: int = 1) -> dict[str, Floats]:
        """The best control by name, taken from the nearest node and layer. Shapes as for the value."""
        flat, shape = self._flatten(points)
        columns = self._snapshots.regime(regime).control(flat, t).T
        return {
            name: at.reshape(shape)[()] for name, at in zip(self._snapshots.notation.controls, columns, strict=True)
        }

    def target(self, points: ArrayLike, t: float = 0.0, *, regime: int = 1) -> dict[str, Floats]:
        """Where the best impulse leads, by coordinate and as `regime`; NaN where it is best to go on."""
        (flat, shape), snapshots = self._flatten(points), self._snapshots.regime(regime)
        snapshots.value(flat, t)  # refuses a point or a time that is outside
        columns = snapshots.target(flat, np.full(len(flat), float(t))).T
        names = [*snapshots.notation.coordinates, "regime"]
        return {name: at.reshape(shape)[()] for name, at in zip(names, columns, strict=True)}

    def plot(self, path: str | PathLike[str] | None = None, *, t: float = 0.0, regime: int = 1) -> Figure:
        """Draw the value, error and control at the time t, and save the figure if there is a `path`."""
        from hjbstop.report.plots.solution import solution_figure
        from hjbstop.report.plots.style import save_figure

        figure = solution_figure(self._snapshots.regime(regime), t)
        if path is not None:
            save_figure(figure, Path(path))
        return figure

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .npz file, which `load` reads, or a .vtu file for ParaView."""
        path = Path(path)
        if path.suffix == ".npz":
            write_atomically(path, pack_snapshots(self._snapshots))
        elif path.suffix == ".vtu":
            with replacing(path) as scratch:
                write_vtu(self._snapshots, scratch)
        else:
            raise InputError("the file's name must end in .npz or .vtu", place=str(path))

    def _flatten(self, points: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        array, dimension = np.asarray(points, dtype=np.float64), self.points.shape[1]
        if dimension == 1 and (array.ndim < 2 or array.shape[-1] != 1):
            array = array[..., None]
        if array.shape[-1:] != (dimension,):
            raise InputError(
                f"points need {dimension} coordinates on their last axis, but have the shape {array.shape}"
            )
        return np.array(array.reshape(-1, dimension), order="C"), array.shape[:-1]
