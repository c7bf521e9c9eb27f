import csv
import io
from pathlib import Path

import numpy as np
import pytest

from hjbstop import Box, Problem, solve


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
    assert float(row["u"]) == pytest.approx(6) and "in the units of the spec" in said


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
