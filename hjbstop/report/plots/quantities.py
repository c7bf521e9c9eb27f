"""What the panels of a solution's picture show, and what they are called."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hjbstop.base.arrays import Flags, Floats
from hjbstop.report.plots.style import literal
from hjbstop.solution.quantities import read_saved_quantity
from hjbstop.solution.snapshots import Snapshots

MOST_CONTROLS = 3
_STOP_LABEL = "the obstacle binds"
_IMPULSE_LABEL = "intervene"
_INFINITE_LABEL = "u is infinite"
# Under curves, and over maps.
SHADES = {_STOP_LABEL: ("0.88", "////"), _IMPULSE_LABEL: ("#f6e3c5", "..."), _INFINITE_LABEL: ("#e8d5e5", "xx")}

# The axes of a panel, from the rows and columns of all panels and its own number; or None to leave it out.
AxesFor = Callable[[int, int, int], Axes | None]


class View(NamedTuple):
    """What the user has asked to see."""

    span: Sequence[float] | None = None  # the two ends of each coordinate in turn; or None, for where things happen
    formulas: Sequence[str] = ()  # of the solution, each in a further panel


USUAL = View()


class Quantity(NamedTuple):
    kind: Literal["value", "error", "control", "formula"]
    label: str
    values: Floats  # NaN where there is none
    period: tuple[float, float] | None = None


def when(snapshots: Snapshots, t: float, joint: str) -> str:
    return "" if np.isinf(snapshots.horizon) else f"{joint} $t$ = {t:g}"


def regions_of(snapshots: Snapshots, points: Floats, t: float) -> dict[str, Flags]:
    """Where the process does not go on, by the label of each reason."""
    regions = {_IMPULSE_LABEL: np.isfinite(snapshots.target(points, np.full(len(points), t))[:, 0])}
    if snapshots.stopping is not None:
        binding = replace(snapshots, values=snapshots.stopping.astype(float), curved=False)
        regions[_STOP_LABEL] = binding.value(points, t) > 0.5
    if np.isinf(snapshots.values).any():
        regions[_INFINITE_LABEL] = np.isinf(snapshots.value(points, t))
    return {label: region for label, region in regions.items() if region.any()}


def quantities_of(
    snapshots: Snapshots, points: Floats, t: float, regions: dict[str, Flags], formulas: Sequence[str] = ()
) -> list[Quantity]:
    stops = np.any([np.zeros(len(points), bool), *regions.values()], axis=0)
    found = [Quantity("value", "value $u_h$", snapshots.value(points, t))]
    if snapshots.exact is not None:
        errors = replace(snapshots, values=snapshots.values - snapshots.exact).value(points, t)
        found.append(Quantity("error", "error $u_h - u$", errors))
    if len(snapshots.controls) > 1:
        controls = np.where(stops[:, None], np.nan, snapshots.control(points, t))
        for k, name in enumerate(snapshots.notation.controls[:MOST_CONTROLS]):
            first, last = (0.0, 0.0) if snapshots.periods is None else snapshots.periods[k]
            found.append(
                Quantity("control", f"control {literal(name)}", controls[:, k], (first, last) if first < last else None)
            )
    if _IMPULSE_LABEL in regions:
        targets = snapshots.target(points, np.full(len(points), t))
        for k, name in enumerate(snapshots.notation.coordinates[:MOST_CONTROLS]):
            if np.nanmax(abs(targets[:, k] - points[:, k])) > 1e-6 * snapshots.mesh.h:
                found.append(Quantity("control", f"go to {literal(name)}", targets[:, k].round(10)))
    for formula in formulas:
        quantity = read_saved_quantity(formula, ("--of",), snapshots)
        values = quantity.at(snapshots, points, np.full(len(points), float(t)))
        found.append(Quantity("formula", literal(formula), values))
    return found


def regime_names(solution: Snapshots) -> list[str]:
    """Such as `income = 0.1`, from the definitions that tell them apart; or else `regime 1`."""
    definitions = [regime.definitions for regime in solution.regimes]
    names = [name for name, first in definitions[0].items() if any(own.get(name) != first for own in definitions)]
    names = [name for name in names if name != "regime"]
    return [
        ", ".join(f"{name} = {_short(own[name])}" for name in names) or f"regime {number}"
        for number, own in enumerate(definitions, 1)
    ]


def _short(formula: str) -> str:
    with suppress(ValueError):
        return f"{float(formula):.4g}"
    return formula
