import pickle
from pathlib import Path

import numpy as np
import pytest
from conftest import HEAT, read_rows
from scipy.linalg import expm

from hjbstop import Box, InputError, Problem, solve
from hjbstop.problem.tables.reading import read_table
from hjbstop.spec.load import load_study

LONG = "strike,note,sigma,time\n120,,0.5,1\n80,a,0.1,0\n80,,0.3,1\n120,,0.2,0\n"
FORMS = {
    "long": LONG,
    "german": "Vols\n\n" + LONG.replace(",", ";").replace(".", ","),
    "two-way": ",80,120\n0,0.1,0.2\n1,0.3,0.5\n",
    "labelled": "time / strike;120;80\n1;0,5;0,3\n0;0,2;0,1\n",
    "turned": "Strike\\time\t0\t1\n80\t0.1\t0.3\n120\t0.2\t0.5\n",
}


def table(tmp_path, text, **keys):
    (tmp_path / "vol.csv").write_text(text)
    return read_table(
        {"file": "vol.csv", "arguments": ["time", "strike"], "value": "sigma"} | keys,
        ("tables", "vol"),
        folder=tmp_path,
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_multilinear_and_constant_outside(tmp_path, form):
    vol = table(tmp_path, FORMS[form])
    assert vol(np.array([0, 0.5, 0.25, 9, -1]), np.array([120, 100, 80, 0, 110])) == pytest.approx(
        [0.2, 0.275, 0.15, 0.3, 0.175]
    )


def test_previous_holds_each_value_until_the_next(tmp_path):
    vol = table(tmp_path, LONG, interpolation="previous")
    assert vol(np.array([-1, 0.99, 1, 0.1 * 3 / 0.3]), 119).tolist() == [0.1, 0.1, 0.3, 0.3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("80,,0.3,1\n", ""), "vol.csv: tables.vol: there is no value for time = 1, strike = 80"),
        (LONG + "80.0,,0.7,0\n", "vol.csv:6: tables.vol: the point time = 0, strike = 80 is repeated from line 3"),
        ("time;strike;sigma\n0;950;1\n0;1.050;2\n", "vol.csv:3: .*the point in '1.050' may mark decimals or thousands"),
        (LONG.replace("0.3", "n/a"), "vol.csv:4: tables.vol: sigma: expected a number, not 'n/a'"),
        (
            ",80,120\n0,0.1,\n1,0.3,0.5\n",
            "vol.csv:2: tables.vol: sigma, column 3: expected a number, not an empty cell",
        ),
        (
            LONG.replace("sigma", "vol"),
            "there is no column 'sigma'; the columns are 'strike', 'note', 'vol' and 'time'",
        ),
    ],
)
def test_a_faulty_table_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text)


def test_a_curve_discounts(tmp_path):
    (tmp_path / "curve.csv").write_text("time,r\n0,0.1\n0.5,0.3\n")
    tables = {
        "rate": {"file": tmp_path / "curve.csv", "arguments": ["time"], "value": "r", "interpolation": "previous"}
    }
    problem = Problem(Box([[0, 1]], True), 1, tables=tables, discount="rate(t)", terminal="10*rate(0)")
    assert solve(problem, 4, steps=1000)(0) == pytest.approx(np.exp(-0.2), rel=1e-4)


def test_the_contents_are_part_of_a_levels_key_and_travel_with_the_case(cli, spec):
    path = spec(
        "tables: {vol: {file: vol.csv, arguments: [time, strike], value: sigma, outside: constant}}",
        HEAT.replace("nu: 0.5", "nu: vol(t, 100*x1)"),
    )
    Path("vol.csv").write_text(LONG)
    cli("run", path)
    assert cli("run", path, "--resume").stderr.count("reused") == 2
    Path("vol.csv").write_text(LONG.replace("0.5", "0.6"))
    assert "reused" not in cli("run", path, "--resume").stderr
    sent = pickle.dumps(load_study(path).cases[0])
    Path("vol.csv").unlink()
    assert pickle.loads(sent).problem.tables["vol"](1, 120) == 0.6


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_point_that_is_listed_twice_is_a_jump(tmp_path, interpolation, order):
    """The time to fall through two layers, in the second of which the speed is 3 + (z - 1)."""
    rows = ["0,1", "1,1", "1,3", "2,4", "3,5"][::order]
    (tmp_path / "layers.csv").write_text("\n".join(["depth,speed", *rows]))
    tables = {"v": {"file": tmp_path / "layers.csv", "arguments": ["depth"], "interpolation": interpolation}}
    keys = {"tables": tables, "source": 1, "boundary": {"x1_min": 0, "x1_max": {"type": "free"}}}
    problem = Problem(Box([[0, 3]]), np.inf, drift="-v(x1)", **keys)
    assert problem.tables["v"](np.array([0.999, 1, 1.5])) == pytest.approx([1, 3, 3.5])
    answer = solve(problem, tolerance=2e-2, probes={"time": 3}).answers["time"]
    assert abs(answer.value - 1 - np.log(5 / 3)) <= answer.uncertainty
    with pytest.raises(InputError, match="jumps at x1 = 1,"):
        Problem(Box([[0, 3]]), np.inf, drift="diff(v(x1), x1)", **keys)


def test_the_steps_land_on_a_jump_in_time(tmp_path):
    (tmp_path / "r.csv").write_text("t,r\n0,0.1\n0.37,0.1\n0.37,0.3\n1,0.3\n")
    tables = {"r": {"file": tmp_path / "r.csv", "arguments": ["t"]}}
    problem = Problem(Box([[0, 1]], True), 1, tables=tables, source="r(t)", terminal=0)
    assert solve(problem, 4, steps=5, method="lattice", stepping="bdf2")(0) == pytest.approx(0.037 + 0.3 * 0.63)


RATES = np.array([[-0.3, 0.2, 0.1], [0.4, -0.5, 0.1], [0, 0.05, -0.05]])
MATRICES = {
    "bare": "-0.3,0.2,0.1\n0.4,-0.5,0.1\n0,0.05,-0.05\n",
    "labelled": "Ratings\n\nfrom,A,B,C\nA,-0.3,0.2,0.1\nB,0.4,-0.5,0.1\nC,0,0.05,-0.05\n\nSource: the bank\n",
    "top alone": "A;B;C\n-0,3;0,2;0,1\n0,4;-0,5;0,1\n0;0,05;-0,05\n",
    "side alone": "A,0,20%,10%\nB,40%,0,10%\nC,0,5%,0\n",
    "numbered": ",1,2,3\n1,-0.3,0.2,0.1\n2,0.4,-0.5,0.1\n3,0,0.05,-0.05\n",
    "to and from": "To / From,A,B,C\nA,0,0.4,0\nB,0.2,0,0.05\nC,0.1,0.1,0\n",
    "columns in another order": ",C,A,B\nA,0.1,-0.3,0.2\nB,0.1,0.4,-0.5\nC,-0.05,0,0.05\n",
}


def chain(tmp_path, text, **keys):
    (tmp_path / "rates.csv").write_text(text)
    regimes = {"states": {"k": [1, 2, 3]}, "rates": {"file": tmp_path / "rates.csv", **keys}}
    return Problem(None, 2, regimes=regimes, terminal="k == 3")


@pytest.mark.parametrize("form", MATRICES)
def test_the_rates_between_regimes_may_be_a_file(tmp_path, form):
    answer = solve(chain(tmp_path, MATRICES[form]), tolerance=1e-4, probes={"p": {"regime": 2}}).answers["p"]
    assert abs(answer.value - expm(2 * RATES)[1, 2]) <= answer.uncertainty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,-0.3,0.2,0.1\nB,0.4,-0.5,0.1\n", "there are 2 rows of 3 entries"),
        (",A,B,C\nA,0,1,1\nB,1,0,1\nC,-,-,-\n", "rates.csv:4: .*expected a number, not '-'"),
        ("-1,1\n1,-1\n", "needs 3 rows of 3 entries"),
        (MATRICES["bare"].replace("0.4", "#REF!"), "rates.csv:2: .*column 1: expected a number, not '#REF!'"),
        ("0.7,0.2,0.1\n0.4,0.5,0.1\n0,0.05,0.95\n", "the row does not add up"),
        ("Rates in %\n" + MATRICES["bare"], "scale: {value: 0.01}"),
    ],
)
def test_a_faulty_matrix_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        chain(tmp_path, text)


def test_a_matrix_is_part_of_a_levels_key(cli, spec):
    path = spec(
        base="""
        regimes: {states: {k: [1, 2, 3]}, rates: {file: rates.csv, scale: 2}}
        terminal: k == 3
        time: {horizon: 1}
        mesh: {levels: [400]}
        probes: {p: {regime: 2}}
        """
    )
    for factor, text in ((2, MATRICES["bare"]), (0, "0,0,0\n" * 3)):
        Path("rates.csv").write_text(text)
        cli("run", path, "--resume")
        value = float(read_rows("results/heat/convergence.csv")[0]["u(p)"])
        assert value == pytest.approx(expm(factor * RATES)[1, 2], abs=5e-3)


@pytest.mark.parametrize("dates", [("202703", "202706"), ("2027.03", "2027.06"), ("2027", "2028")])
def test_a_year_or_a_month_is_not_taken_for_a_time(tmp_path, dates):
    (tmp_path / "r.csv").write_text(f"date,r\n{dates[0]},0.01\n{dates[1]},0.02\n")
    tables = {"r": {"file": str(tmp_path / "r.csv"), "arguments": ["date"], "outside": "constant"}}
    spec = {"tables": tables, "coefficients": {"discount": "r(t)"}, "terminal": 1}
    with pytest.raises(InputError, match="may be a year or a month, and names no day"):
        solve(spec | {"time": {"horizon": 1, "start": "2027-01-04"}}, 4)
