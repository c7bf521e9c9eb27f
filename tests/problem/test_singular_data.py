"""Formulas that jump under a `diff`, and coefficients that are singular on a wall."""

import math

import numpy as np
import pytest
from scipy.special import i0

from hjbstop import Box, Disk, InputError, Problem, simulate, solve

LINE = Box([[0, 1]])


@pytest.mark.parametrize(
    ("formula", "place"),
    [
        ("diff(where(x1 < 0.3, 1, 4), x1)", "x1 = 0.3"),
        ("diff(x1*(2 + sign(x1 - 0.7)), x1)", "x1 = 0.7"),
        ("diff(floor(2.5*x1), x1)", "x1 = 0.4"),
        ("diff(mod(x1, 0.6), x1)", "x1 = 0.6"),
        ("diff(1 + (0.5 < x1 < 0.5001), x1)", "x1 = 0.5"),
        ("diff(abs(x1 - 0.2), x1, 2)", "x1 = 0.2"),
        ("diff(t*where(t < 0.45, 0.02, 0.05), t)", "t = 0.45"),
        ("diff(x1 > t, x1)", "x1 = "),
        ("diff(sqrt((x1 - 0.25)^2), x1, 2)", "x1 = 0.25"),
        ("diff(hypot(x1 - 0.6, 0), x1, 2)", "x1 = 0.6"),
        ("diff(100*x1^2 + atan(1/(x1 - 0.4))/100, x1)", "x1 = 0.4"),
        ("diff(asin(sin(4*x1)), x1, 2)", "x1 = 0.392699"),
    ],
)
def test_a_jump_is_never_dropped_by_diff(formula, place):
    with pytest.raises(InputError, match=f"drift: what `diff` is taken of jumps at {place}"):
        Problem(LINE, 1, drift=formula, terminal=0, boundary=0)


def test_so_it_is_in_a_plane_and_through_a_definition():
    define = {"k": "where(hypot(x1, x2) < 0.5, 1, 10)", "slope": "diff(k, x2)"}
    with pytest.raises(InputError, match=r"define\.slope: what `diff` is taken of jumps at x2"):
        Problem(Disk(), math.inf, sigma="sqrt(2*k)", drift=[0, "slope"], define=define, boundary=0)


@pytest.mark.parametrize(
    "k", ["where(x1 < 0.5, 1, 2*x1)", "max(1, 2*x1)", "max(1, 2*x1) + (x1 > 2)", "max(1, 2*x1)*where(x1 > 0, 1, 0)"]
)
def test_a_kink_is_no_jump(k):
    """(k u')' = 0, so u rises with the integral of 1/k."""
    keys = {"define": {"k": k}, "boundary": {"x1_min": 0, "x1_max": 1}}
    problem = Problem(LINE, math.inf, sigma="sqrt(2*k)", drift="diff(k, x1)", **keys)
    answer = solve(problem, tolerance=2e-3, probes={"p": 0.5}).answers["p"]
    assert abs(answer.value - 1 / (1 + math.log(2))) <= answer.uncertainty


def assert_solves(problem, at, expected, tolerance=1e-4):
    answer = solve(problem, tolerance=tolerance, probes={"p": at}).answers["p"]
    assert abs(answer.value - expected) <= answer.uncertainty <= tolerance


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("diff((x1 - 0.5)*abs(x1 - 0.5), x1, 2)", -0.0625),
        ("diff(max(x1 - 0.36, 0)^1.5, x1, 2)", 0.128),
        ("diff(1/(1.5 - x1), x1, 2)", 0.2),
    ],
)
@pytest.mark.slow
def test_a_formula_that_only_looks_singular_has_its_derivative(source, expected):
    """u is the chord of that formula, less the formula."""
    assert_solves(Problem(LINE, math.inf, sigma=math.sqrt(2), source=source, boundary=0), 0.25, expected, 2e-3)


@pytest.mark.parametrize("centre", ["neumann", "free"])
@pytest.mark.parametrize("at", [0, 0.5])
def test_a_radial_problem_may_start_at_its_centre(centre, at):
    keys = {"sigma": "sqrt(2)", "discount": 1, "boundary": {"x1_min": {"type": centre}, "x1_max": 1}}
    assert_solves(Problem(LINE, math.inf, drift="1/x1", **keys), at, i0(at) / i0(1))
    assert_solves(Problem(LINE, math.inf, drift="2/x1", **keys), at, np.sinc(1j * at / np.pi).real / math.sinh(1))


@pytest.mark.parametrize("method", ["stopped", "lattice"])
def test_so_it_may_at_an_upper_wall_and_with_explicit_steps(method):
    boundary = {"x1_max": {"type": "neumann"}, "x1_min": "exact"}
    exact = "(1 - x1)^2 + 3*(T - t)"
    solution = solve(
        Problem(LINE, 0.2, sigma=1, drift="-1/(1 - x1)", exact=exact, boundary=boundary), 200, method=method
    )
    assert solution(0.7) == pytest.approx(0.69, abs=0.02)
    assert simulate(solution, 0.7, paths=2000).mean == pytest.approx(0.69, abs=0.03)


def test_zero_times_infinity_on_a_wall_is_its_limit():
    """log(S) is a process of Ornstein and Uhlenbeck, with the mean -1/8."""
    keys = {"terminal": "x1", "boundary": {"x1_min": {"type": "free"}}}
    problem = Problem(Box([[0, math.inf]]), 1, sigma="0.5*x1", drift="-x1*log(x1)", **keys)
    assert_solves(problem, 1, math.exp(-(1 - math.exp(-1)) / 8 + (1 - math.exp(-2)) / 16))
    keys = {"sigma": 1, "boundary": {"x1_min": {"type": "neumann"}, "x1_max": 0}}
    assert_solves(Problem(LINE, math.inf, source="(exp(x1) - 1)/x1*x1/expm1(x1)", **keys), 0, 1)


def test_a_singularity_inside_is_still_refused():
    with pytest.raises(InputError, match=r"is infinite at .*x1 = 0\.5"):
        solve(Problem(LINE, 1, sigma=1, drift="1/(x1 - 0.5)", terminal=0, boundary={"type": "neumann"}), 8)
