"""`Solution`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.api.arguments import Time, numbers_in, path_of, time_of
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, blame, log_caveat
from hjbstop.base.files import replacing, write_atomically
from hjbstop.base.forks import cached_property
from hjbstop.base.text import quoted
from hjbstop.expr.tree import jets_in
from hjbstop.geometry.meshes.level import level_label
from hjbstop.report.tables.layout import with_uncertainty
from hjbstop.report.vtu import write_vtu
from hjbstop.results.table import BUDGET_COLUMNS, COURSE_COLUMNS, FRONTIER_COLUMNS, Results
from hjbstop.solution.feedback import Feedback
from hjbstop.solution.mass.inequality import Population, require_share, settled_statistic
from hjbstop.solution.mass.means import density_at, mass_at, settled_mean
from hjbstop.solution.npz import load_snapshots, pack_snapshots
from hjbstop.solution.quantities import Quantity, has_derivative, read_saved_quantity, read_solved_quantity
from hjbstop.solution.snapshots import Snapshots, extremes_of, require_time
from hjbstop.study.run import Solved, with_derivatives

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Answer(NamedTuple):
    """The best value that the levels give for a probe, and how far it may be from the truth."""

    value: float
    uncertainty: float | None  # None while the levels give none

    def __str__(self) -> str:
        if self.uncertainty is None:
            return f"{self.value:.7g}, with no uncertainty yet"
        return with_uncertainty(self.value, self.uncertainty)


def data_frame(results: Results) -> DataFrame:
    import pandas

    not_floats = ("case", "n", "nodes", "steps", "iterations", "failure")
    table = pandas.DataFrame(results.rows, columns=results.columns)
    return table.astype({name: float for name in results.columns if name not in not_floats})


def answer_frame(results: Results) -> DataFrame:
    import pandas

    table = pandas.DataFrame(results.answers)
    return table.astype({name: float for name in table.columns if name.startswith(("best(", "uncertainty("))})


class Solution:
    """The value and the best control on a few time layers. It comes from `solve` or from `Solution.load`."""

    def __init__(self, snapshots: Snapshots, solved: Solved | None = None) -> None:
        self._snapshots = snapshots
        self._solved = solved
        self._feedbacks: dict[int, Feedback] = {}  # by regime
        self._results = solved.results if solved else Results("", "", [])

    def __getstate__(self) -> dict[str, object]:
        """Without the problem, whose functions need not be such that they can be pickled."""
        return vars(self) | {"_solved": None, "_feedbacks": {}}

    def __repr__(self) -> str:
        snapshots = self._snapshots
        parts = [f"n = {level_label(snapshots.n)}, {len(self.points):,} nodes"]
        if snapshots.others:
            parts.append(f"{len(snapshots.regimes)} regimes")
        parts.append("stationary" if np.isinf(snapshots.horizon) else f"{len(self.times)} times to {self.times[-1]:g}")
        parts += [f"{name} = {answer}" for name, answer in self.answers.items()]
        return f"<Solution: {'; '.join(parts)}>"

    @property
    def answers(self) -> dict[str, Answer]:
        """By the name of the probe."""
        finest = self._results.rows[-1] if self._results.rows else {}
        names = [column.removeprefix("best(")[:-1] for column in finest if column.startswith("best(")]
        return {name: Answer(float(finest[f"best({name})"]), finest[f"uncertainty({name})"]) for name in names}

    @property
    def notes(self) -> list[str]:
        """The lines that `hjbstop run` prints under the table."""
        return [*self._results.caveats.values(), *(note for notes in self._results.notes.values() for note in notes)]

    @cached_property
    def table(self) -> DataFrame:
        """The levels that were solved, as `run` gives them."""
        return data_frame(self._results)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Solution:
        """Read a .npz file from `save` or from `hjbstop run --save`."""
        return cls(load_snapshots(path_of(path, "path")))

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
        """u at the layers and nodes: shape (layers, nodes). With regimes, in the first.

        It is NaN where the cut of a far field has spoilt it.
        """
        return self._snapshots.sound_values

    def __call__(self, points: ArrayLike | None = None, t: Time = 0.0, *, of: str = "u", regime: int = 1) -> Floats:
        """u(t, points), linear in time between the layers; or a formula `of` u, such as "diff(u, x1)".

        Shapes: (..., N) to (...); in 1D, N may be left out. A problem with no domain takes no points.
        """
        flat, shape = self._flatten(points)
        snapshots = self._snapshots.regime(regime)
        when = self._in_years(t)
        values = snapshots.value(flat, when)
        if caveat := snapshots.cut_caveat(flat):
            log_caveat(caveat)
        if of != "u":
            quantity = self._formula(of, "of", int(regime))
            values = quantity.at(self._snapshots.regime(regime), flat, np.full(len(flat), float(when)))
        return values.reshape(shape)[()]

    def mean(self, of: str, t: Time | None = None) -> float:
        """Of a formula under the `distribution` at the time t: by default at T, or in the long run."""
        formulas = [self._formula(of, "of", k) for k in range(1, len(self._snapshots.regimes) + 1)]
        return settled_mean(formulas, self._snapshots, self._in_years(t))

    def quantile(self, of: str, share: float, t: Time | None = None, *, regime: int | None = None) -> float:
        """Of a formula, among the mass that is left: 0.5 gives the median. The time is as for `mean`."""
        with blame("share"):
            share = require_share(float(numbers_in(share, "share")))
        return self._statistic(of, t, regime, lambda population: population.quantile(share))

    def gini(self, of: str, t: Time | None = None, *, regime: int | None = None) -> float:
        """Gini's coefficient of a formula, likewise."""
        return self._statistic(of, t, regime, Population.gini)

    def share(self, of: str, top: float, t: Time | None = None, *, regime: int | None = None) -> float:
        """Of a formula's total, that which the `top` share of the mass holds, likewise."""
        with blame("top"):
            top = require_share(float(numbers_in(top, "top")))
        return self._statistic(of, t, regime, lambda population: population.top_share(top))

    def _statistic(self, of: str, t: Time | None, regime: int | None, read: Callable[[Population], float]) -> float:
        self._regimes(regime)
        formulas = [self._formula(of, "of", k) for k in range(1, len(self._snapshots.regimes) + 1)]
        return settled_statistic(read, formulas, self._snapshots, self._in_years(t), regime)

    def mass(self, t: Time | None = None, *, regime: int | None = None) -> Floats:
        """At each of the `points`, in one regime or in all: shape (nodes,). The time is as for `mean`."""
        return np.sum([mass_at(own, self._in_years(t)) for own in self._regimes(regime)], axis=0)

    def density(self, points: ArrayLike, t: Time | None = None, *, regime: int | None = None) -> Floats:
        """Of the distribution, in one regime or in all. Shapes as for the value; the time is as for `mean`."""
        flat, shape = self._flatten(points)
        self._snapshots.require_known(flat, 0.0)
        densities = [density_at(own, self._in_years(t), flat) for own in self._regimes(regime)]
        return np.sum(densities, axis=0).reshape(shape)[()]

    def _regimes(self, regime: int | None) -> list[Snapshots]:
        return self._snapshots.regimes if regime is None else [self._snapshots.regime(regime)]

    @property
    def frontiers(self) -> DataFrame:
        """Each frontier over time, as frontiers.csv has it."""
        import pandas

        return pandas.DataFrame(self._results.frontiers, columns=FRONTIER_COLUMNS)

    @property
    def paths(self) -> DataFrame:
        """Each path and each mean of an equilibrium over time, as paths.csv has it."""
        import pandas

        return pandas.DataFrame(self._results.courses, columns=COURSE_COLUMNS).astype({"uncertainty": float})

    @property
    def budget(self) -> DataFrame:
        """The parts of each answer's uncertainty, the largest first, with their causes and what would help."""
        import pandas

        return pandas.DataFrame(self._results.budget, columns=BUDGET_COLUMNS).astype({"size": float})

    def _formula(self, text: str, name: str, regime: int) -> Quantity:
        """Any derivative that it needs, and that was not kept, is solved for now."""
        snapshots = self._snapshots.regime(regime)
        if self._solved is None:
            return read_saved_quantity(text, (name,), snapshots)
        quantity = read_solved_quantity(text, (name,), self._solved.problem.regimes[regime - 1])
        if missing := [
            index for index in jets_in(quantity.node) if not has_derivative(snapshots, index.subject, index.by)
        ]:
            self._snapshots = with_derivatives(self._solved, self._snapshots, missing)
        return quantity

    def control(self, points: ArrayLike | None = None, t: Time = 0.0, *, regime: int = 1) -> dict[str, Floats]:
        """The best control by name, for the gradient of u at each point. Shapes as for the value."""
        flat, shape = self._flatten(points)
        when = self._in_years(t)
        columns = self._feedback(regime, flat, when).controls(flat, float(when)).T
        return {
            name: at.reshape(shape)[()] for name, at in zip(self._snapshots.notation.controls, columns, strict=True)
        }

    def gradient(self, points: ArrayLike, t: Time = 0.0, *, regime: int = 1) -> Floats:
        """Of u in space. Shapes: (..., N) to (..., N); in 1D, N may be left out of the points."""
        flat, shape = self._flatten(points)
        when = self._in_years(t)
        return self._feedback(regime, flat, when).gradient(flat, float(when)).reshape(*shape, flat.shape[1])

    def _feedback(self, regime: int, points: Floats, t: float) -> Feedback:
        """That knows these points."""
        snapshots = self._snapshots.regime(regime)
        snapshots.require_known(points, t)
        if regime not in self._feedbacks:
            self._feedbacks[regime] = Feedback(snapshots)
        return self._feedbacks[regime]

    def target(self, points: ArrayLike | None = None, t: Time = 0.0, *, regime: int = 1) -> dict[str, Floats]:
        """Where the best impulse leads, by coordinate and as `regime`; NaN where it is best to go on."""
        flat, shape = self._flatten(points)
        snapshots = self._snapshots.regime(regime)
        when = self._in_years(t)
        snapshots.require_known(flat, when)
        columns = snapshots.target(flat, np.full(len(flat), float(when))).T
        names = [*snapshots.notation.coordinates, "regime"]
        return {name: at.reshape(shape)[()] for name, at in zip(names, columns, strict=True) if name}

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        t: Time = 0.0,
        regime: int | None = 1,
        ax: Axes | None = None,
        range: Sequence[float] | None = None,
    ) -> Figure:
        """Draw the value, error and control at the time t, and save the figure if there is a `path`.

        On `ax`, only the value is drawn. Several axes get the panels in their order. In one dimension, `regime=None`
        draws all regimes. The `range` is (low, high) for each coordinate; by default, the part where things happen.
        """
        from matplotlib.axes import Axes

        from hjbstop.report.plots.quantities import View
        from hjbstop.report.plots.solution import draw_solution, regimes_to_draw, solution_figure
        from hjbstop.report.plots.style import save_figure

        snapshots = regimes_to_draw(self._snapshots, regime)
        when = self._in_years(t)
        require_time(when, snapshots.horizon)
        view = View(None if range is None else numbers_in(range, "range").ravel().tolist())
        if ax is None:
            figure = solution_figure(snapshots, when, view=view)
        else:
            axes = list(np.ravel(np.array(ax, object)))
            if not (axes and all(isinstance(each, Axes) for each in axes)):
                raise InputError(f"expected matplotlib axes, not {quoted(ax)}", ("ax",))
            figure = draw_solution(snapshots, when, axes, view)
        if path is not None:
            save_figure(figure, path_of(path, "path"))
        return figure

    def plot_distribution(self, path: str | PathLike[str] | None = None, *, t: Time | None = None) -> Figure:
        """Draw its density along each axis, and save the figure if there is a `path`. The time is as for `mean`."""
        from hjbstop.report.plots.distribution import distribution_figure
        from hjbstop.report.plots.style import save_figure

        figure = distribution_figure(self._snapshots, self._in_years(t))
        if path is not None:
            save_figure(figure, path_of(path, "path"))
        return figure

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .npz file, which `load` reads, or a .vtu file for ParaView."""
        path = path_of(path, "path")
        if path.suffix == ".npz":
            write_atomically(path, pack_snapshots(self._snapshots))
        elif path.suffix == ".vtu":
            with replacing(path) as scratch:
                write_vtu(self._snapshots, scratch)
        else:
            raise InputError("the file's name must end in .npz or .vtu", place=str(path))

    def _in_years(self, t: Time | None) -> Any:
        return time_of(t, "t", self._snapshots.start)

    def _flatten(self, points: ArrayLike | None) -> tuple[Floats, tuple[int, ...]]:
        if not self._snapshots.notation.has_coordinates:
            if points is not None:
                raise InputError("there is no domain, and so no point; name a `regime` instead", ("points",))
            return self.points, ()
        if points is None:
            raise InputError("are required", ("points",))
        array = numbers_in(points, "points")
        dimension = self.points.shape[1]
        if dimension == 1 and (array.ndim < 2 or array.shape[-1] != 1):
            array = array[..., None]
        if array.shape[-1:] != (dimension,):
            raise InputError(
                f"points need {dimension} coordinates on their last axis, but have the shape {array.shape}"
            )
        flat = np.require(array.reshape(-1, dimension), requirements=["C", "W"])
        snapshots = self._snapshots
        may_be_spoilt = snapshots.sound is not None and len(flat) and snapshots.is_spoilt(extremes_of(flat)).any()
        if may_be_spoilt and (fault := snapshots.first_spoilt(flat[snapshots.mesh.domain.contains(flat)])):
            raise InputError(fault[1])
        return flat, array.shape[:-1]
