"""Plots of the distribution of the controlled state: its density along each axis, its atoms, and a joint density."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hjbstop.base.arrays import Floats
from hjbstop.geometry.density import is_a_comb, without_needles
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.report.plots.quantities import regime_names
from hjbstop.report.plots.style import COLOURS, legend_label, literal, styled
from hjbstop.solution.mass.means import density_at, distribution_of, mass_at
from hjbstop.solution.snapshots import Snapshots

_TAIL = 5e-4  # of the mass, which is left out of the picture on each side
_PEAK = 0.03  # of the mass: an infinite peak at a wall that has less may run off the picture
_HEADROOM = 1.4  # over the greatest density away from such peaks
_PIXELS = 200
_ATOM = 3  # times the mass of the next node, at a wall


def distribution_figure(solution: Snapshots, t: float | None = None, title: str = "") -> Figure:
    """At the time t, or on the last layer. In several dimensions, each panel has the density of one coordinate."""
    last = distribution_of(solution).times[-1] if t is None else t
    when = "in the long run" if math.isinf(last) else f"at $t$ = {last:g}"
    masses = np.array([mass_at(regime, t) for regime in solution.regimes])
    names = solution.notation.coordinates
    with styled():
        panels = len(names) + (len(names) == 2)
        figure = Figure(figsize=(1.2 + 3.4 * panels, 3.2), layout="constrained")
        heading = ", ".join(filter(None, (literal(title), f"distribution {when}")))
        figure.suptitle(textwrap.fill(heading, 56 * len(names)), fontsize=10)
        for axis, name in enumerate(names):
            axes = figure.add_subplot(1, panels, axis + 1)
            if solution.notation.has_coordinates:
                _draw_marginals(axes, solution, masses, axis)
                axes.set(xlabel=literal(name))
            else:
                axes.bar(range(1, len(masses) + 1), masses.sum(axis=1), color=COLOURS[0])
                axes.set(xlabel="regime", ylabel="mass")
                axes.locator_params("x", integer=True)
        if len(names) == 2:
            spans = np.array([axes.get_xlim() for axes in figure.axes])
            _draw_joint(figure.add_subplot(1, panels, panels), solution, t, spans)
        return figure


def _draw_joint(axes: Axes, solution: Snapshots, t: float | None, spans: Floats) -> None:
    """Of all regimes together, within the `spans` (2, 2) of the axes."""
    points = np.stack(np.meshgrid(*(np.linspace(low, high, _PIXELS) for low, high in spans)), axis=-1).reshape(-1, 2)
    inside = solution.mesh.domain.contains(points)
    image = np.full(len(points), np.nan)
    image[inside] = sum(density_at(own, t, points[inside]) for own in solution.regimes)
    highest = np.nanquantile(image, 1 - _PEAK**2) or None  # a line of atoms would leave all else dark
    extent = spans[0, 0], spans[0, 1], spans[1, 0], spans[1, 1]
    drawn = axes.imshow(
        image.reshape(_PIXELS, _PIXELS), origin="lower", extent=extent, aspect="auto", vmin=0, vmax=highest
    )
    axes.figure.colorbar(drawn, ax=axes, pad=0.03)
    across, up = map(literal, solution.notation.coordinates)
    axes.set(xlabel=across, ylabel=up, title="joint density")


def _draw_marginals(axes: Axes, solution: Snapshots, masses: Floats, axis: int) -> None:
    mesh = solution.mesh
    lower, upper = mesh.domain.lower[axis], mesh.domain.upper[axis]
    is_grid = isinstance(mesh, CartesianMesh)
    x = mesh.axes.coordinates()[axis] if is_grid else np.linspace(lower, upper, math.ceil((upper - lower) / mesh.h))  # type: ignore[attr-defined]
    borders = np.r_[lower, (x[1:] + x[:-1]) / 2, max(upper, x[-1])]
    nearest = np.searchsorted(borders[1:-1], mesh.points[:, axis])
    marginals = np.array([np.bincount(nearest, mass, len(x)) for mass in masses], float)
    names = [legend_label(name) if solution.others else "_" for name in regime_names(solution)]
    if not distribution_of(solution).spreads[axis] and any(map(is_a_comb, marginals)):
        for number, mass in enumerate(marginals):
            axes.step(x, mass.cumsum(), where="post", color=COLOURS[number % len(COLOURS)], label=names[number])
        axes.set(ylabel="mass up to there")
    else:
        _draw_densities(axes, x, borders, marginals, names)
    axes.grid(color="0.9", linewidth=0.6)
    if 0 < len(axes.get_legend_handles_labels()[0]) <= 2 * len(COLOURS):
        axes.legend()


def _draw_densities(axes: Axes, x: Floats, borders: Floats, marginals: Floats, names: list[str]) -> None:
    axes.set(ylabel="density")
    for number, mass in enumerate(marginals):
        colour = COLOURS[number % len(COLOURS)]
        density = without_needles(mass / np.diff(borders))
        atoms = [end for end, beside in ((0, 1), (-1, -2)) if mass[end] > max(_ATOM * mass[beside], _TAIL)]
        density[atoms] = np.nan
        axes.plot(x, density, color=colour, label=names[number])
        for end in atoms:
            axes.plot(x[end], 0, "o", color=colour, clip_on=False, label=f"mass {mass[end]:.3g} at {x[end]:g}")
    total = marginals.sum(axis=0)
    if total.any():
        first, last = np.searchsorted(total.cumsum() / total.sum(), [_TAIL, 1 - _TAIL])
        axes.set_xlim(borders[max(first - 1, 0)], borders[min(last + 2, len(x))])
        within = slice(*np.searchsorted(total.cumsum() / total.sum(), [_PEAK, 1 - _PEAK]) + np.array([0, 1]))
        axes.set_ylim(0, min(axes.get_ylim()[1], _HEADROOM * (marginals / np.diff(borders))[:, within].max()))
