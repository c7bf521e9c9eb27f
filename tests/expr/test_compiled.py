"""Compiled formulas against NumPy."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from hjbstop.expr.compiled.routine import Routine
from hjbstop.expr.compiled.translation import can_compile, translated
from hjbstop.expr.operations import OPERATIONS, UNARY_FUNCTIONS
from hjbstop.expr.program import Program
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import CONTROL, SPACE, apply, call, variable

X, Y, Z = INPUTS = [variable(SPACE, k) for k in range(3)]
AWKWARD = [0.0, -0.0, 0.3, -0.5, 1.0, -1.0, 2.0, -2.5, 3.0, 710.0, 1e-310, 1e300, -1e300, np.inf, -np.inf, np.nan]
POINTS = np.array(list(itertools.product(AWKWARD, repeat=3))).T


def assert_both_agree(root, points=POINTS):
    routine = Routine([root], INPUTS, [], points.shape[1])
    routine.inputs[:] = points
    routine.run(work=1000)
    (expected,) = Program([root])({SPACE: points})
    np.testing.assert_allclose(routine.outputs[0], expected, rtol=1e-13, atol=1e-300)


@pytest.mark.parametrize("op", [op for op in OPERATIONS if op not in ("inf", "sup")])
def test_every_operation(op):
    count = 3 if op == "where" else 1 if op in (*UNARY_FUNCTIONS, "not") else 2
    assert_both_agree(apply(op, *INPUTS[:count]))


@pytest.mark.parametrize("exponent", [2, 3, 8, 9, -1, -2, 0.5, -0.5, 1.5, 1 / 3])
def test_constant_powers(exponent):
    assert_both_agree(X**exponent)


@pytest.mark.parametrize("number", [0.0, 1.0, -1.0, 0.1, np.inf, np.nan])
@pytest.mark.parametrize("op", ["+", "*", "/", "min", "max", "<", "!=", "mod"])
def test_constants(op, number):
    assert_both_agree(apply(op, X, number) + apply(op, number, Y))


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
@pytest.mark.parametrize("axes", [[[0.3]], [[-1, 0.3, 1, 2.5]], [[-1, 0, 2], [0.3, 3], [-2.5, 0, 1, 4]]], ids=str)
def test_tables(axes, interpolation):
    random = np.random.default_rng(0)
    table = Table([np.array(axis, float) for axis in axes], random.normal(size=list(map(len, axes))), interpolation)
    points = np.hstack([POINTS, 2 * random.normal(size=(3, 500))])
    assert_both_agree(call(table, INPUTS[: len(axes)]), points)
    inside = np.column_stack([np.clip(x, axis[0], axis[-1]) for x, axis in zip(points[:, -500:], axes, strict=False)])
    before = tuple(np.searchsorted(axis, x, "right") - 1 for x, axis in zip(inside.T, axes, strict=True))
    is_flat = interpolation == "previous" or table.values.size == 1
    expected = table.values[before] if is_flat else RegularGridInterpolator(axes, table.values)(inside)
    np.testing.assert_allclose(table(*points[: len(axes), -500:]), expected, atol=1e-13)


def test_formulas_that_differ_in_their_constants_share_their_code():
    first, second = (translated((apply("sin", k * X) + 0.25,), (X,), ()) for k in (2.0, 3.0))
    assert first.text == second.text and first.constants != second.constants


def test_a_python_function_and_a_listed_optimum_are_not_compiled():
    function = call(np.sin, [X])
    assert not can_compile([function + Y]) and can_compile([function + Y], given=[function])
    assert not can_compile([apply("inf", variable(CONTROL) * X, variable(CONTROL) * X)])
