import csv
import io
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from known_answers import CALL, PUT

from hjbstop import Box, Problem, Solution, solve


@pytest.fixture
def evaluate(cli):
    """The rows and the warnings for a file of points, on u = S + 10 t."""
    problem = Problem(Box([[-2, 2]]), 1, coordinates=["S"], source=-10, exact="S + 10*t")
    solve(problem, 4, steps=4).save("u.npz")

    def run(text, *arguments, status=0):
        Path("p.csv").write_text(text)
        result = cli("eval", "u.npz", "--points", "p.csv", *arguments, status=status)
        return list(csv.DictReader(io.StringIO(result.stdout))), result.stderr

    return run


@pytest.mark.parametrize("header", ["S,t (yr)", "S [EUR],Time [a]", "s (spot),T"])
def test_a_unit_in_the_header_is_no_other_column(evaluate, header):
    (row,), said = evaluate(f"{header}\n1,0.5\n")
    assert float(row["u"]) == pytest.approx(6) and not said


@pytest.mark.parametrize("header", ["S,t (days)", "S (%),t"])
def test_a_unit_that_would_change_the_points_is_refused(evaluate, header):
    assert "has a unit, which the spec may not have" in evaluate(f"{header}\n1,0.5\n", status=2)[1]


@pytest.mark.parametrize("name", ["t_days", "time to run", "S2", "x", "maturity"])
def test_a_label_that_looks_like_a_coordinate_gets_a_warning(evaluate, name):
    (row,), said = evaluate(f"S,{name}\n1,0.5\n")
    assert (row["t"], row[name]) == ("0.0", "0.5") and f"'{name}' is only carried along" in said


def test_labels_are_carried_as_text(evaluate):
    rows, said = evaluate('desk,S,u\n"a, ""b""\nc",1,-3\n=1+1,-1,\n', "--at", "0")
    assert [(row["desk"], row["u (given)"]) for row in rows] == [("", ""), ('a, "b"\nc', "-3"), ("'=1+1", "")]
    assert not said


def test_a_row_of_totals_is_left_out_with_a_warning(evaluate):
    rows, said = evaluate("desk,S\na,1\nb,0.5\nTotal,1.5\n")
    assert [row["desk"] for row in rows] == ["a", "b"] and "p.csv:4: left out a row of totals" in said


def test_a_refusal_has_the_digits_that_show_why(evaluate):
    assert "p.csv:4: the point S = 2.00000001 is outside" in evaluate('n,S\n"a\nb",1\nc,2.00000001\n', status=2)[1]
    assert "p.csv:2: the time 1.00000001 is outside" in evaluate("S,t\n1,1.00000001\n", status=2)[1]


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ",")])
def test_a_long_file_is_read_like_a_short_one(evaluate, delimiter, decimal):
    points = np.random.default_rng(0).random((45_000, 2))
    lines = [f"{s!r}{delimiter}{t!r}".replace(".", decimal) for s, t in points.tolist()]
    lines[30_000:30_000] = ["", "# a comment", f"S{delimiter}t"]
    rows, _ = evaluate("\n".join([f"S{delimiter}t", *lines]))
    assert np.array([row["u"] for row in rows], float) == pytest.approx(points @ [1, 10], abs=1e-8)
    lines[44_000] = f"nan{delimiter}0"
    assert "p.csv:44002: S: expected a number" in evaluate("\n".join([f"S{delimiter}t", *lines]), status=2)[1]


DATED = """
    domain: {type: box, bounds: [[0, 1]]}
    tables: {zero: {file: curve.csv, arguments: [t], interpolation: cubic}}
    define: {r: "diff(t*zero(t), t)"}
    coefficients: {source: -1}
    exact: x1 + t
    mesh: {levels: [4]}
    time: {start: 2027-01-01, horizon: 2028-01-01}
"""


@pytest.fixture
def dated(cli, spec):
    """u = x1 + t is saved on 15 March, at t = 0.2. Its curve, t^2 / 10, is then gone."""
    Path("curve.csv").write_text("t,zero\n0,0\n1,0.1\n2,0.4\n3,0.9\n")
    cli("run", spec(base=DATED), "--save-times", "3/15/2027,6M")
    Path("curve.csv").unlink()
    return lambda *arguments: list(csv.DictReader(io.StringIO(cli("eval", "results/heat", *arguments).stdout)))


def test_a_time_may_be_a_date_or_a_tenor(cli, dated):
    assert Solution.load("results/heat/solution.npz").times.tolist() == [0, 0.2, 0.5, 1]
    for time in ("2027-03-15", "3/15/2027", "15 Mar 2027", "73D", "1/5", "0.2"):
        assert float(dated("--at", 0.5, "--time", time)[0]["u"]) == pytest.approx(0.7)
    Path("p.csv").write_text("x1,t\n0,15/3/2027\n0,2/1/2027\n")
    assert [float(row["u"]) for row in dated("--points", "p.csv")] == pytest.approx([0.2, 1 / 365])
    assert "solution-t0.2.png" in cli("plot", "results/heat", "--time", "2027-03-15").stdout


def test_a_saved_solution_keeps_its_tables_and_its_calendar(dated):
    (row,) = dated("--at", 0.5, "--time", 0.5, "--of", "r", "--of", "t - 2027-03-15")
    assert [float(row["r"]), float(row["t - 2027-03-15"])] == pytest.approx([0.075, 0.3])


def test_a_date_without_a_start_is_never_arithmetic(cli, spec, evaluate):
    refusal = "'3/19/2027' is a calendar date; give `time.start`"
    assert refusal in cli("run", spec(), "--save-times", "3/19/2027", status=2).stderr
    for option in ("--time", "--at", "--of"):
        assert refusal in evaluate("S\n1\n", option, "3/19/2027", status=2)[1]


def test_a_point_near_the_end_of_an_infinite_side_is_pointed_out(cli, spec):
    """The advice is followed: a probe there moves that end away."""
    european = CALL | {
        "domain": {"type": "box", "bounds": [[0, "infinite"]]},
        "terminal": PUT["terminal"],
        "tolerance": 1e-2,
    }
    path = spec(base=yaml.safe_dump(european | {"probes": {"price": 100}}))
    cli("run", path, "--save")
    end = Solution.load("results/heat/solution.npz").points.max()
    assert not cli("eval", "results/heat", "--at", 120).stderr
    assert f"infinite side was cut off at S = {end:.6g}" in cli("eval", "results/heat", "--at", end - 1).stderr
    assert "add a probe there" in cli("eval", "results/heat", "--at", end + 1, status=2).stderr
    cli("run", path, "--save", "--set", f"probes.far={end + 1}")
    far = cli("eval", "results/heat", "--at", end + 1)
    d = math.log((end + 1) / 100) / 0.25 + 0.05 / 0.25 + 0.25 / 2
    exact = 50 * math.exp(-0.05) * math.erfc((d - 0.25) / 2**0.5) - (end + 1) / 2 * math.erfc(d / 2**0.5)
    assert float(far.stdout.split(",")[-1]) == pytest.approx(exact, abs=1e-3) and not far.stderr
