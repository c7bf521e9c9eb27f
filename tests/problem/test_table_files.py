import pickle
from pathlib import Path

import numpy as np
import pytest
from conftest import HEAT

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
        (LONG.replace("0.3", "n/a"), "vol.csv:4: tables.vol: sigma: expected a number, not 'n/a'"),
        (",80,120\n0,0.1,\n1,0.3,0.5\n", "vol.csv:2: tables.vol: strike = 120: expected a number, not an empty cell"),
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
        "tables: {vol: {file: vol.csv, arguments: [time, strike], value: sigma}}",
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
