"""The Python interface."""

import numpy as np
import pytest
import yaml
from conftest import HEAT, read_rows

import hjbstop
from hjbstop import Box, Disk, InputError, Problem, solve


def test_run_takes_a_path_or_a_dict_and_writes_only_where_asked(cli, spec, tmp_path):
    path = spec()
    from_file, from_dict = hjbstop.run(path), hjbstop.run(yaml.safe_load(HEAT))
    assert list(tmp_path.iterdir()) == [path]
    assert from_file.drop(columns="seconds").equals(from_dict.drop(columns="seconds"))
    hjbstop.run(path, out="kept")
    assert [float(row["error"]) for row in read_rows("kept/heat/convergence.csv")] == from_file.error.tolist()
    with pytest.raises(InputError, match=r"coefficients.drift: is NaN"):
        hjbstop.run(path, settings={"coefficients.drift": "sqrt(-x1)"})


def test_functions_stand_for_formulas():
    shared = {"controls": {"a": [-1, 1]}, "define": {"k": 2}}
    formulas = Problem(
        Disk(), 0.3, sigma=["1 + x2*t", "a"], source="a*x1 + k", terminal="x1*x2", boundary="t", **shared
    )
    functions = Problem(
        Disk(),
        0.3,
        sigma=[lambda t, x2: 1 + x2 * t, lambda a: a],
        source=lambda x, a, k: a * x[0] + k,
        terminal=lambda x: x.prod(axis=0),
        boundary=lambda t: t,
        discount=lambda x: 0,
        **shared,
    )
    assert solve(functions, 16).values == pytest.approx(solve(formulas, 16).values, abs=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": lambda y: y}, "coefficients.source: unknown name 'y'"),
        ({"source": lambda x1: x1 if x1 > 0 else 0}, "must work on arrays"),
        ({"sigma": lambda x1: [x1, x1]}, "one number for each point"),
        ({"source": lambda x: np.linalg.norm(x)}, "one number for each point"),
        ({"source": lambda x1: float(x1)}, "coefficients.source: the function must work on arrays"),
        ({"source": "manufactured", "exact": lambda x1: x1}, "cannot be differentiated"),
    ],
)
def test_a_faulty_function_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(Disk(), 1, terminal=0, boundary=0, **arguments), 4)


def test_shapes_of_evaluations():
    line = solve(Problem(Box([[0, 1]]), 1, exact="2*x1"), 4)
    assert (line(0.3), line([0.1]).shape, line([[0.1], [0.2]]).shape) == (pytest.approx(0.6), (1,), (2,))
    torus = solve(Problem(Box([[0, 1], [0, 1]], True), 1, exact="cos(2*pi*x1)"), 4)
    assert torus(np.zeros((3, 5, 2))).shape == (3, 5) and torus([-7.5, 3]) == pytest.approx(-1)
    with pytest.raises(InputError, match="2 coordinates"):
        torus([1, 2, 3])
