"""The fast paths of the explicit step, against the plain one."""

import math

import pytest
from conftest import CONFIGS
from shapes import SHAPES

from hjbstop import Box, Problem, solve
from hjbstop.scheme.explicit import row_table
from hjbstop.scheme.explicit import step as explicit
from hjbstop.spec.load import load_study


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "lattice"}, {"interpolation": "quadratic"}, {"method": "lisl-explicit"}],
    ids=str,
)
@pytest.mark.parametrize("name", ["interval", "box", "channel", "annulus", "tetrahedra", "box4"])
def test_stencil_stored_and_rebuilt_rows_agree(name, options, monkeypatch):
    domain, _ = SHAPES[name]
    if name == "box4" and options:
        domain = Box([[0, 2]] * 3, [True, False, True])
    n = 3 if name == "tetrahedra" and options.get("method") != "lattice" else 9 if domain.dimension > 2 else 24
    stencils, advance = [], explicit.Stencil.advance
    monkeypatch.setattr(explicit.Stencil, "advance", lambda *args: stencils.append(advance(*args)))

    def solution(sigma):
        data = {
            "terminal": "sin(pi*x1)",
            "boundary": "t + x1",
            "source": "a*cos(pi*x1)*t + sin(pi*x1)",
            "discount": "a",
        }
        problem = Problem(
            domain, 0.1, controls={"a": [-1, 0.5, 1]}, sigma=sigma, drift=["a"] * domain.dimension, **data
        )
        return solve(problem, n, steps=5, **options)

    by_stencil = solution("0.4 + a/7")
    assert bool(stencils) == (domain.kind == "box" or options.get("method") == "lattice")
    stencils.clear()
    by_rows = solution("0.4 + a/7 + (x1 > 99)")
    assert not stencils
    assert by_stencil.values == pytest.approx(by_rows.values, abs=1e-12)
    assert solution("0.4 + a/7 + (t > 99)").values == pytest.approx(by_rows.values, abs=1e-12)
    monkeypatch.setenv("HJBSTOP_ROW_MEGABYTES", "0")
    assert solution("0.4 + a/7").values == pytest.approx(by_rows.values, abs=1e-12)


def test_rows_that_fit_only_in_part_give_the_same_values(monkeypatch):
    (case,) = load_study(CONFIGS / "example2.yaml").cases
    whole = solve(case.problem, 24, steps=3).values
    monkeypatch.setenv("HJBSTOP_ROW_MEGABYTES", "1")
    assert (solve(case.problem, 24, steps=3).values == whole).all()


@pytest.mark.parametrize(
    ("source", "optimize", "interpolation"),
    [
        ("20*(a - x1)^2", "inf", "linear"),
        ("8*a*x1*cos(25*t)", "sup", "linear"),
        ("0", "inf", "linear"),
        ("8*a*x1*cos(25*t)", "inf", "quadratic"),
    ],
)
def test_skipping_controls_changes_no_bit(source, optimize, interpolation, monkeypatch):
    data = {"terminal": "x1^2 + 2*x2", "boundary": "x1^2 + 2*x2*cos(9*t)", "obstacle": {"lower": "x2 - 0.5"}}
    coefficients = {"sigma": "0.3 + a/9", "drift": ["a*x2", "3*a"], "discount": "a", "source": source}
    problem = Problem(Box([[-1, 1]] * 2), 0.3, controls={"a": [-1, 0, 1]}, optimize=optimize, **coefficients, **data)
    skipped, schedule = [], row_table.Elimination.schedule

    def counting(*args):
        _, due, drift = found = schedule(*args)
        skipped.append((due > drift).sum())
        return found

    monkeypatch.setattr(row_table.Elimination, "schedule", counting)
    quick = solve(problem, (30, 700), steps=120, interpolation=interpolation)
    monkeypatch.setattr(row_table, "ELIMINATE_ABOVE", math.inf)
    plain = solve(problem, (30, 700), steps=120, interpolation=interpolation)
    assert sum(skipped) > 0 and len(skipped) == 120
    assert (quick.values == plain.values).all()
    assert (quick.control(quick.points)["a"] == plain.control(plain.points)["a"]).all()


@pytest.mark.parametrize(("example", "n"), [("example2", 48), ("example3", 200)])
def test_results_do_not_depend_on_the_thread_count(example, n):
    (case,) = load_study(CONFIGS / f"{example}.yaml").cases
    one, two = (solve(case.problem, n, steps=9, threads=count).values for count in (1, 2))
    assert (one == two).all()


@pytest.mark.parametrize("method", ["stopped", "endpoint", "lisl-explicit", "lattice"])
@pytest.mark.parametrize("name", ["disk", "channel", "polygon", "ball"])
def test_a_step_without_rows_agrees_with_one_over_stored_rows(name, method):
    def solution(more):
        domain = SHAPES[name][0]
        data = {
            "terminal": "sin(pi*x1)",
            "boundary": "t + x2",
            "source": "a*x2*t",
            "discount": "a*x2",
            "drift": ["a"] * domain.dimension,
        }
        problem = Problem(domain, 0.02, controls={"a": [-1, 1]}, sigma=f"0.4 + a*cos(pi*x1)/9 + {more}", **data)
        return solve(problem, 14, steps=4, method=method)

    stored, varying = solution("0"), solution("(t > 99)")
    assert varying.values == pytest.approx(stored.values, abs=1e-12)
    assert (varying.control(stored.points)["a"] == stored.control(stored.points)["a"]).mean() > 0.99
