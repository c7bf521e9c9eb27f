"""Calibration looks across its ranges. Here u is its terminal formula, so the roots are known."""

import math
import warnings

import pytest

from hjbstop import Box, InputError, Problem, solve


def calibrated(formulas, **start):
    """The constants, each from 0 to 1, at which all these are 0."""
    terminal = " + ".join(f"(regime == {k})*({formula})" for k, formula in enumerate(formulas, 1))
    problem = Problem(None, 1, regimes={"states": {"k": list(range(len(formulas)))}}, define=start, terminal=terminal)
    probes = {f"p{k}": {"regime": k, "target": 0} for k in range(1, len(formulas) + 1)}
    with warnings.catch_warnings(action="error"):
        answers = solve(problem, 4, probes=probes, calibrate={name: {"from": 0, "to": 1} for name in start}).answers
    return [answers[name].value for name in start]


@pytest.mark.parametrize("start", [0.1, 0.45, 0.9])
@pytest.mark.parametrize(
    ("formula", "roots"),
    [
        ("(a - 0.2)*(a - 0.7)", "2 places in the range, at about a = 0.2; a = 0.7"),
        ("(a - 0.41)*(a - 0.44)", "a = 0.41; a = 0.44"),
        ("(a - 0.04)*(a - 0.09)", "a = 0.04; a = 0.09"),
        ("sin(10*a + 1)", "3 places"),
        ("(a - 0.65)*(a - 0.67)*(a - 0.72)", "a = 0.65; a = 0.67; a = 0.72"),
        ("(a - 0.03)*(a - 0.06)*(a - 0.1)", "a = 0.03; a = 0.06; a = 0.1"),
    ],
)
def test_several_roots_are_listed_and_none_is_given(formula, roots, start):
    with pytest.raises(InputError, match=roots):
        calibrated([formula], a=start)


def test_so_they_are_with_two_constants():
    with pytest.raises(InputError, match=r"2 places in the range, at about a = 0.2, b = 0.8; a = 0.8, b = 0.2\."):
        calibrated(["a + b - 1", "a*b - 0.16"], a=0.3, b=0.6)


@pytest.mark.parametrize(
    ("formula", "root"),
    [
        ("a - 0.5", 0.5),
        ("a", 0),
        ("sqrt(0.62 - a) - 0.1", 0.61),
        ("(a - 0.8)/(a - 0.3)", 0.8),
        ("max(a, 0.6) - 0.9", 0.9),
    ],
    ids=["on the scan", "at an end", "beside a failure", "beside a pole", "beside a plateau"],
)
def test_one_root_is_found(formula, root):
    assert calibrated([formula], a=0.1) == pytest.approx([root], abs=1e-5)


def test_it_is_from_a_start_at_which_nothing_moves():
    assert calibrated(["max(a, 0.5) - 0.7", "max(b, 0.5) - a"], a=0.1, b=0.1) == pytest.approx([0.7, 0.7], abs=1e-5)


@pytest.mark.parametrize(
    ("formulas", "cause"),
    [
        (["max(a - 0.5, 0)"], "do not determine a"),
        (["0*a", "0*b"], "do not determine a and b"),
        (["a - b", "2*(a - b)"], "do not determine a and b"),
        (["(a > 0.3) - 0.5"], "passes its target in a jump"),
        (["1 + 0*a"], "cannot be reached"),
        (["1 + 0*a", "b - 0.5"], "cannot be reached"),
        (["a^2 + 1", "b - 0.5"], "cannot be reached"),
        (["log(-1 - a)"], r"is NaN .*\(with a = 0.5\)"),
    ],
)
def test_a_failure_has_its_true_cause(formulas, cause):
    with pytest.raises(InputError, match=cause):
        calibrated(formulas, **dict.fromkeys("ab"[: len(formulas)], 0.4) if "log" not in formulas[0] else {"a": -2})


def test_quantiles_are_found_on_an_infinite_side():
    """The stationary law is exponential, with the mean 10."""
    keys = {"define": {"m": 8, "q": 20}, "boundary": {"x1_min": {"type": "neumann"}}}
    problem = Problem(Box([[0, math.inf]]), math.inf, sigma="sqrt(20)", drift=-1, **keys)
    probes = {"half": {"mean": "x1 < m", "target": 0.5}, "most": {"mean": "x1 < q", "target": 0.9}}
    ranges = {"m": {"from": 1, "to": 30}, "q": {"from": 5, "to": 60}}
    answers = solve(problem, tolerance=0.05, probes=probes, calibrate=ranges, distribution="stationary").answers
    for name, expected in (("m", 10 * math.log(2)), ("q", 10 * math.log(10))):
        assert abs(answers[name].value - expected) <= answers[name].uncertainty
