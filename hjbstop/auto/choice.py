"""`method: auto`: the quickest way to an accurate answer, and what to fall back on."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, blame
from hjbstop.base.text import listed
from hjbstop.expr.tree import CONTROL, is_smooth
from hjbstop.geometry.meshes.shape import AxisShape, Foci
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.motion import drifting_axes, has_correlated_noise, moving_axes, noisy_axes
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.problem.survey.scales import Scales, scales_of
from hjbstop.scheme.box.reach import what_it_lacks
from hjbstop.scheme.lattice.selling import SELLING_DIMENSIONS, decompose
from hjbstop.scheme.methods import METHODS
from hjbstop.scheme.methods.options import TRANSPORTS, Options, make_options, method_named
from hjbstop.scheme.methods.stepping import BDF2, EXPLICIT, SPLIT, Stepping, stepping_named

METHOD_NAMES = (*METHODS, "auto")
# Simple shares keep the shape of the cells the same from level to level.
_SHARES = np.array([1, 3 / 4, 1 / 2, 3 / 8, 1 / 4, 3 / 16, 1 / 8])
_MIDDLING_CELLS = 1000  # on a line, or in a plane
_FEW_JUMPS = 2.0  # with more, they and not the error would set the split steps of the first levels
_MUCH = 0.25  # of the domain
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
    transport: str | None = None,
    foci: Foci = (),
) -> Options:
    with blame("method"):
        if method_named(method, "auto") != "auto":
            return make_options(
                problem,
                method,
                cubature,
                interpolation,
                linear_solver,
                extrapolate,
                stepping,
                transport or "upwind",
                foci,
            )
    if extrapolate or interpolation.lower() != "linear":
        key = "extrapolate" if extrapolate else "interpolation"
        raise InputError("`method: auto` makes its own choice of this; drop it, or use `method: stopped`", (key,))
    scales = scales_of(problem, problem.controls.values(64, problem.domain.size / 64))
    options = replace(make_options(problem, "stopped", cubature), choice="stopped")

    if _every_control_diffuses(problem) and not (problem.is_stationary or exploits_overshoots(problem)):
        is_plain = is_smooth(problem.terminal.node) and not (problem.obstacle or problem.moves)
        quadratic = make_options(problem, "stopped", cubature, "quadratic", extrapolate=is_plain)
        choice = "stopped with quadratic interpolation" + (" and extrapolation" if is_plain else "")
        options = replace(quadratic, choice=choice, fallback=options)

    is_compact = any(foci) or problem.domain.dimension > SELLING_DIMENSIONS
    shares = () if is_compact else _cell_shares(problem, scales)
    asked = stepping_named(stepping) if stepping else None
    # These settings are the lattice's, so whoever gives one gets that method, or the reason why it fails.
    is_asked_for = transport or any(foci) or asked not in (None, EXPLICIT)
    has_noise_in_space = problem.domain.dimension > SELLING_DIMENSIONS and any(noisy_axes(problem))
    suits_a_lattice = shares is not None and problem.domain.dimension <= limits.LATTICE_DIMENSION
    is_slow_on_one = has_noise_in_space and (stepping or quickest_steps(problem) != SPLIT)
    if not (is_asked_for or (suits_a_lattice and not is_slow_on_one)):
        return options
    plainest = None if is_asked_for else options

    def on_lattice(transport: str, stepping: str, fallback: Options | None) -> Options:
        lattice = make_options(problem, "lattice", cubature, stepping=stepping, transport=transport, foci=foci)
        lattice = lattice.shaped(problem, tuple(map(AxisShape, shares or ())) or lattice.shape)
        return replace(lattice, choice=described(problem, lattice), fallback=fallback)

    if transport:
        options = on_lattice(transport, stepping or lattice_stepping(problem, transport == "high-order").name, plainest)
    else:
        options = on_lattice("upwind", stepping or BDF2.name, plainest)
        if _drift_leads(problem, scales) and not (asked and asked.is_monotone):
            options = on_lattice("high-order", stepping or lattice_stepping(problem).name, options)
    if not stepping and options.stepping == BDF2 and quickest_steps(problem) != BDF2:
        options = on_lattice(TRANSPORTS[options.is_high_order], quickest_steps(problem).name, options)
    return options


def exploits_overshoots(problem: Problem) -> bool:
    """Whether quadratic interpolation can lead an optimiser astray: its overshoots need a diffusion to damp them."""
    chooses = bool(problem.notation.controls or problem.obstacle or problem.impulses)
    has_quiet_drift = np.greater(drifting_axes(problem), noisy_axes(problem)).any()
    return chooses and bool(has_quiet_drift or (any(drifting_axes(problem)) and not _every_control_diffuses(problem)))


def _every_control_diffuses(problem: Problem) -> bool:
    scales = scales_of(problem, problem.controls.values(64, problem.domain.size / 64))
    return bool(abs(scales.sigma).max(axis=(0, 1, 3)).min() > 0)


def lattice_stepping(problem: Problem, is_high_order: bool = True) -> Stepping:
    """Explicit steps suit a problem with no noise, unless its speeds are unbounded. On a line, BDF2 is as cheap."""
    is_quiet = not (any(noisy_axes(problem)) or any(regime.jumps for regime in problem.regimes))
    is_large = problem.domain.is_box and sum(drifting_axes(problem)) > 1
    return EXPLICIT if is_high_order and is_quiet and is_large and not problem.controls.unbounded else BDF2


@once_per_problem
def quickest_steps(problem: Problem) -> Stepping:
    """Of those of second order. A split step takes the controls and the jumps from the layer before."""
    if sum(moving_axes(problem)) < 2:  # BDF2 then solves along lines too, and needs fewer levels
        return BDF2
    if problem.is_stationary or problem.controls.unbounded or splits_roughly(problem) or what_it_lacks(problem):
        return BDF2
    return SPLIT if max(map(_jumps_in_all, problem.regimes)) <= _FEW_JUMPS else BDF2


def splits_roughly(problem: Problem) -> bool:
    """Whether split steps leave an error that shrinks more slowly than the rest, and so could cancel it unseen."""
    return bool(problem.obstacle or problem.impulses) or _steers_noise_at_a_kink(problem)


def _steers_noise_at_a_kink(problem: Problem) -> bool:
    steers_noise = any(entry.node.uses & CONTROL for row in problem.sigma for entry in row)
    return steers_noise and (bool(problem.obstacle or problem.dates) or not is_smooth(problem.terminal.node))


def _jumps_in_all(regime: Problem) -> float:
    """The horizon times their largest rate."""
    points = regime.domain.sample(256, np.random.default_rng(0))
    times = np.linspace(0, regime.horizon, 9)[:, None, None]
    controls = regime.controls.far_apart(16, regime.domain.size)
    return float(regime.horizon * np.max(sum(jump.rate.sampled(times, points, controls) for jump in regime.jumps)))


def may_be_graded(problem: Problem) -> bool:
    """Compact cross differences are not monotone, and next to a kink a control of the noise would exploit that."""
    return not (_steers_noise_at_a_kink(problem) and has_correlated_noise(problem))


def described(problem: Problem, options: Options) -> str:
    """A choice of `lattice`, in words."""
    parts = [] if problem.is_stationary else [f"{options.stepping.name} steps"]
    parts += ["high-order transport"] * options.is_high_order
    text = f"lattice with {listed(parts)}" if parts else "lattice"
    counts = [
        str(axis.fixed_cells or ("n" if axis.share == 1 else f"{Fraction(axis.share).limit_denominator(100)} n"))
        for axis in options.shape
    ]
    graded = "graded " * any(axis.foci for axis in options.shape)
    if problem.notation.has_coordinates and (graded or len(counts) > 1 or counts not in ([], ["n"])):
        text += f", on {' x '.join(counts)} {graded}cells"
    domain = problem.domain
    if domain.infinite_parts() or not np.array_equal(domain.core, [domain.lower, domain.upper]):
        text += " in " + " x ".join(
            f"[{low:.4g}, {high:.4g}]" for low, high in zip(domain.lower, domain.upper, strict=True)
        )
    return text


def _drift_leads(problem: Problem, scales: Scales) -> bool:
    """Whether, on a middling level, it outweighs the noise along some axis in much of the domain."""
    cells = problem.domain.sides / _MIDDLING_CELLS ** (1 / min(problem.domain.dimension, 2))
    return scales.upwind_share(cells) > _MUCH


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
