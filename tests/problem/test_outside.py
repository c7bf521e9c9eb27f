"""Tables beyond their grids."""

import math
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, read_rows
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import hjbstop
from hjbstop import Box, InputError, Problem, Solution

RAMP = "x,f\n-1,0\n0,0\n1,1\n"
LINE = Box([[-math.inf, math.inf]])


@pytest.fixture
def tables(tmp_path):
    def write(text, arguments=("x",), **keys):
        (tmp_path / "f.csv").write_text(text)
        return {"f": {"file": str(tmp_path / "f.csv"), "arguments": list(arguments), **keys}}

    return write


def answer(problem, at=0, tolerance=1e-3):
    return hjbstop.solve(problem, tolerance=tolerance, probes={"p": at}).answers["p"]


def excess(level):
    """The mean of max(Z - level, 0)."""
    return norm.pdf(level) - level * norm.sf(level)


@pytest.mark.parametrize(("outside", "expected"), [("linear", excess(0)), ("constant", excess(0) - excess(1))])
def test_outside_says_how_a_table_goes_on(tables, outside, expected):
    found = answer(Problem(LINE, 1, sigma=1, terminal="f(x1)", tables=tables(RAMP, outside=outside)))
    assert abs(found.value - expected) <= found.uncertainty


USES = {
    "terminal": {"terminal": "f(x1)"},
    "source": {"source": "f(x1)"},
    "sigma": {"sigma": "1 + f(x1)", "terminal": "x1^2"},
    "obstacle": {"obstacle": {"lower": "f(3*x1)"}},
    "date": {"dates": [{"at": [0.5], "add": "f(x1)"}]},
    "jump": {"jumps": [{"rate": 1, "add": "f(x1 + 5)"}]},
    "control": {"controls": {"a": [0, 3]}, "optimize": "sup", "source": "f(a)"},
    "time": {"source": "f(2*t)"},
    "constant": {"define": {"c": "f(4)"}, "source": "c"},
}


@pytest.mark.parametrize("use", USES)
def test_without_it_no_answer_may_depend_on_that(tables, use):
    problem = Problem(LINE, 1, **{"sigma": 1, "terminal": 0} | USES[use], tables=tables(RAMP))
    with pytest.raises(InputError, match=r"tables.f.outside: p would change by .* x from -1 to 1\. Say how"):
        answer(problem, tolerance=1e-2)


def test_nor_may_a_single_level_or_a_run_without_probes(tables):
    problem = Problem(Box([[-4, 4]]), 1, sigma=1, terminal="f(x1)", boundary={"type": "neumann"}, tables=tables(RAMP))
    for probes in ({"p": 0}, None):
        with pytest.raises(InputError, match="outside"):
            hjbstop.solve(problem, 100, probes=probes, method="lattice")
    assert any(
        finding.status == "fails" and "outside" in finding.detail
        for finding in hjbstop.check(problem, settings={"mesh.levels": [64]})
    )


def test_a_slight_dependence_is_counted_in_the_uncertainty(tables):
    found = answer(Problem(LINE, 1, sigma=1, terminal="f(x1)", tables=tables("x,f\n-1,0\n0,0\n3.2,3.2\n")))
    assert excess(3.2) < found.uncertainty and abs(found.value - excess(0)) <= found.uncertainty


def test_a_flat_end_is_trusted_only_for_a_while(tables):
    bump = tables("x,f\n-6,0\n-1,0\n0,1\n1,0\n6,0\n")
    assert answer(Problem(LINE, 1, sigma=2, terminal="f(x1)", tables=bump)).value > 0.19
    with pytest.raises(InputError, match="check its units"):
        answer(Problem(LINE, 1, sigma=1, terminal="1 + f(x1)", tables=bump), at=100)


@pytest.mark.parametrize(
    ("text", "horizon", "integral"),
    [
        ("x,f\n3M,0.1\n6M,0.2\n", 0.02, 0.002),
        ("x,f\n1,0.1\n2,0.3\n", 2, 0.3),
        ("x,f\n3M,0.1\n6M,0.2\n", 1, None),
        ("x,f\n3,0.1\n4,0.2\n", 4, None),
        ("x,f\n0.8,0.1\n0.9,0.2\n1,0.3\n", 1, None),
    ],
)
def test_only_a_short_time_before_the_first_tenor_needs_no_key(tables, text, horizon, integral):
    problem = Problem(Box([[0, 1]], True), horizon, source="f(t)", terminal=0, tables=tables(text))
    if integral is None:
        with pytest.raises(InputError, match="outside"):
            answer(problem)
    else:
        assert answer(problem).value == pytest.approx(integral, abs=1e-3)


def test_the_last_step_lasts_as_long_as_the_one_before(tables):
    steps = tables("x,f\n0,1\n1,2\n2,4\n", interpolation="previous")
    assert answer(Problem(Box([[0, 1]], True), 3, source="f(t)", terminal=0, tables=steps)).value == pytest.approx(7)
    with pytest.raises(InputError, match="with `outside: constant`, or extend"):
        answer(Problem(Box([[0, 1]], True), 4, source="f(t)", terminal=0, tables=steps))


def test_a_surface_that_is_transposed_or_in_serials_is_told(tables):
    for text, advice in (
        (",0,1\n-9,1,2\n9,3,5\n", "runs down its side"),
        (",-9,9\n46388,1,2\n46753,3,5\n", "time.start"),
    ):
        with pytest.raises(InputError, match=advice):
            answer(Problem(LINE, 1, sigma=1, source="f(t, x1)", terminal=0, tables=tables(text, ["day", "x"])))


def test_a_refused_case_leaves_no_number_in_the_results(cli, spec):
    Path("f.csv").write_text(RAMP)
    path = spec(
        base="""
        tables: {f: {file: f.csv, arguments: [x]}}
        domain: {type: box, bounds: [[-infinite, infinite]]}
        coefficients: {sigma: 1}
        terminal: f(x1)
        time: {horizon: 1}
        probes: {p: 0}
        tolerance: 1e-2
        cases: {open: {}, said: {tables: {f: {outside: linear}}}}
        """
    )
    assert "heat.yaml:2: tables.f.outside" in cli("run", path, status=1).stderr
    assert [bool(row["best(p)"]) for row in read_rows("results/heat/answers.csv")] == [False, True]
    cli("run", path, "--case", "said", "--resume")
    assert {row["case"] for row in read_rows("results/heat/convergence.csv")} == {"said"}


def solution_with(tables):
    return hjbstop.solve(Problem(Box([[-5, 5]]), 1, exact="x1", tables=tables), 10)


def test_a_spline_goes_on_with_its_own_slope_also_once_it_is_saved(tables, tmp_path):
    ticks = np.array([-1, 0, 0.5, 2])
    text = "x,f\n" + "".join(f"{x},{math.exp(x)}\n" for x in ticks)
    solution_with(tables(text, interpolation="cubic", outside="linear")).save(tmp_path / "u.npz")
    solution = Solution.load(tmp_path / "u.npz")
    spline = CubicSpline(ticks, np.exp(ticks))
    x = np.array([-3, -1, 1, 2, 4])
    nearest = x.clip(-1, 2)
    assert solution(x, of="f(x1)") == pytest.approx(spline(nearest) + (x - nearest) * spline(nearest, 1))
    assert solution(x, of="diff(f(x1), x1)") == pytest.approx(spline(nearest, 1))


def test_a_surface_goes_on_along_each_axis(tables):
    solution = solution_with(tables(",0,1\n0,1,4\n1,3,6\n", ["a", "b"], outside="linear"))
    assert solution([-2, 0.5, 3], of="f(x1, 2*x1)") == pytest.approx([-15, 5, 25])


def test_a_formula_of_a_solution_is_not_read_beyond_the_grid(tables):
    solution = solution_with(tables(RAMP))
    assert solution([0.5, 3], of="where(x1 < 1, f(x1), 7)") == pytest.approx([0.5, 7])
    with pytest.raises(InputError, match="this reads the table f beyond its grid"):
        solution(3, of="f(x1)")


def test_stored_tables_open_with_their_continuation():
    """Both have the table f(0) = 0, f(1) = 2. The second goes on along its line, and jumps from 1 to 1.5 at 0.5."""
    assert Solution.load(ROOT / "tests/format1/with-table.npz")([0.25, 3], of="f(x1)") == pytest.approx([0.5, 2])
    assert Solution.load(ROOT / "tests/format5/solution.npz")([0.25, 3], of="f(x1)") == pytest.approx([0.5, 4])
