"""`method: auto`: the quickest way to an accurate answer, and what to fall back on."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import blame, log
from hjbstop.base.text import choose
from hjbstop.expr.tree import is_smooth
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.scales import Scales, scales_of
from hjbstop.scheme.lattice.selling import decompose
from hjbstop.scheme.methods import METHODS
from hjbstop.scheme.methods.options import Options, make_options

METHOD_NAMES = (*METHODS, "auto")
# Simple shares keep the shape of the cells the same from level to level.
_SHARES = np.array([1, 3 / 4, 1 / 2, 3 / 8, 1 / 4, 3 / 16, 1 / 8])
_AS_SHORT = 1.15  # a plainer shape is preferred if its stencils are longer by less than this


def default_method(has_tolerance: bool, interpolation: str, extrapolate: bool) -> str:
    """`auto` would overrule the other two, so whoever gives them means `stopped`."""
    return "auto" if has_tolerance and interpolation == "linear" and not extrapolate else "stopped"


def choose_options(
    problem: Problem,
    method: str = "stopped",
    cubature: str | Mapping[str, Any] = "column",
    interpolation: str = "linear",
    linear_solver: str = "krylov",
    extrapolate: bool = False,
    stepping: str | None = None,
) -> Options:
    with blame("method"):
        if choose("method", method, METHOD_NAMES) != "auto":
            return make_options(problem, method, cubature, interpolation, linear_solver, extrapolate, stepping)
    if extrapolate or interpolation != "linear":
        log.warning("`method: auto` makes its own choice of `interpolation` and `extrapolate`")
    scales = scales_of(problem, problem.controls.values(64, problem.domain.size / 64))
    options = replace(make_options(problem, "stopped", cubature), choice="stopped")

    # Without a diffusion to damp them, the overshoots of quadratic interpolation lead an optimiser astray.
    every_control_diffuses = abs(scales.sigma).max(axis=(0, 1, 3)).min() > 0
    if every_control_diffuses and not problem.is_stationary:
        is_plain = is_smooth(problem.terminal.node) and not (problem.obstacle or problem.moves)
        quadratic = make_options(problem, "stopped", cubature, "quadratic", extrapolate=is_plain)
        choice = "stopped with quadratic interpolation" + (" and extrapolation" if is_plain else "")
        options = replace(quadratic, choice=choice, fallback=options)

    shares = _cell_shares(problem, scales) if problem.domain.dimension <= 3 else None
    if shares is not None:
        lattice = make_options(problem, "lattice", cubature, stepping=stepping or "bdf2")
        choice = "lattice" if problem.is_stationary else f"lattice with {lattice.stepping} steps"
        if len(shares) > 1:
            choice += ", on " + " x ".join("n" if share == 1 else f"{Fraction(share)} n" for share in shares) + " cells"
        options = replace(lattice, cell_shares=shares or lattice.cell_shares, choice=choice, fallback=options)
    return options


def fall_back(options: Options, cause: object) -> Options:
    assert options.fallback is not None
    log.info("%s failed, so auto takes %s: %s", options.choice, options.fallback.choice, cause)
    return options.fallback


def _cell_shares(problem: Problem, scales: Scales) -> tuple[float, ...] | None:
    """The shape of the cells with the shortest stencils; None if the diffusion fits none."""
    sides = problem.domain.sides
    noise = scales.noise_by_axis
    if len(sides) == 1:
        return ()
    shapes: list[tuple[float, ...]] = [(1.0,) * len(sides)] if problem.domain.is_box else [()]
    if noise.min() > 0:  # cells across which every axis diffuses in the same time
        wanted = sides / noise / (sides / noise).max()
        shapes.append(tuple(_SHARES[abs(np.log(wanted[:, None] / _SHARES)).argmin(axis=1)].tolist()))
    shapes.append(())
    lengths = [_stencil_length(scales, sides / shape if shape else np.ones(len(sides))) for shape in shapes]
    is_short = [length < _AS_SHORT * min(lengths) for length in lengths]
    return shapes[is_short.index(True)] if any(is_short) else None


def _stencil_length(scales: Scales, spacing: Floats) -> float:
    """The mean square length of a jump in cells, by its share of the variance; inf if any covariance is refused."""
    sigma = scales.sigma
    offsets, rates, _, refused = decompose(sigma, np.zeros(sigma[:, 0].shape), spacing, limits.STENCIL_WIDTH, False)
    if refused >= 0:
        return np.inf
    squares = abs(offsets).max(axis=2) ** 2
    return float((rates * squares**2).sum() / (rates * squares).sum()) if rates.any() else 1.0
