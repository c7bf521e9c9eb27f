"""Errors in other norms, of derivatives, on a region, against the finest level, and in time alone."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import CONFIGS

import hjbstop
from hjbstop import InputError

LINE = {"domain": {"type": "box", "bounds": [[0, 2]]}, "coordinates": ["x"], "time": {"horizon": 1}}
HEAT = LINE | {"coefficients": {"sigma": 1, "source": "manufactured"}, "exact": "exp(-t)*sin(2*x)", "method": "lattice"}
BDF2 = {"time.stepping": "bdf2", "mesh.levels": [16, 32, 64]}


def test_each_norm_is_that_of_a_known_error():
    """u stays 0, so the error is (1 + t) x on the region."""
    spec = LINE | {"coefficients": {}, "terminal": 0, "boundary": 0, "exact": "(1 + t)*x", "mesh": {"levels": [400]}}
    error = {"norms": ["max", "L1", "l2"], "of": ["u", "diff(u, x)"], "region": "x <= 1"}
    row = hjbstop.run(spec | {"error": error}).iloc[0]
    known = {
        "error": 2,
        "error(L1)": 1,
        "error(L2)": 2 / 3**0.5,
        "error(max, diff(u, x))": 1,
        "error(L2, diff(u, x))": 1,
    }
    assert {name: row[name] for name in known} == pytest.approx(known, rel=0.01)


@pytest.mark.parametrize("against", ["exact", "finest"])
def test_each_has_its_order(against):
    error = {"norms": ["max", "L2"], "of": ["u", "diff(u, x)"], "against": against, "times": "initial"}
    table = hjbstop.run(HEAT | {"error": error}, settings=BDF2 | {"mesh.levels": [16, 32, 64, 512]})
    orders = table.loc[2, ["order", "order(L2)", "order(L2, diff(u, x))"]].tolist()
    assert orders == pytest.approx([2, 2, 2], abs=0.2)
    assert np.isnan(table["error"][3]) == (against == "finest")


def test_a_probe_has_its_own_order():
    kinked = LINE | {"coefficients": {"sigma": 0.5}, "terminal": "abs(x - 1)", "boundary": 1, "method": "lattice"}
    table = hjbstop.run(kinked, probes={"plain": 0.5}, settings=BDF2 | {"mesh.levels": [32, 64, 128]})
    assert table["order(plain)"][2] == pytest.approx(2, abs=0.2) and table["order(plain)"][:2].isna().all()
    assert (table["iterations"] == table["steps"]).all()  # the equation is linear


def test_refinement_in_time_alone(cli, spec):
    time = {"horizon": 1, "steps": [8, 16, 32], "stepping": "implicit"}
    study = HEAT | {"time": time, "mesh": {"levels": [512] * 3}, "probes": {"middle": 1}}
    cli("run", spec(base=json.dumps(study)))
    lines = [line.split() for line in cli("table", "results", "--columns", "steps,order").stdout.splitlines()]
    rows = [line for line in lines if line[:1] == ["512"]]
    assert [row[1] for row in rows] == ["8", "16", "32"] and float(rows[2][2]) == pytest.approx(1, abs=0.1)
    assert "convergence.png" in cli("plot", "results").stdout
    assert hjbstop.run(study)["uncertainty(middle)"].isna().all()  # the error in space is not known
    cli("run", "heat.yaml", "--set", "time.stepping=explicit", "--set", "mesh.levels=[64,64,64]")
    assert cli("table", "results").stdout.count(" 1024 ") == 3  # its monotone limit


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"error.norms": ["H1"]}, "unknown norm"),
        ({"error.of": ["x"]}, "a formula of u"),
        ({"error.region": "x > 5"}, "no node"),
        ({"error.norms": ["L2"], "probes": {"L2": 1}}, "has this name too"),
        ({"mesh.levels": [8, 8]}, "in time alone"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        hjbstop.run(HEAT, settings=BDF2 | settings)


def test_the_theorem_s_order_stands_beside_the_observed_one(cli):
    example = CONFIGS / "example2.yaml"
    assert "theorem's order is about 0.14" in cli("run", example, "--levels", 2).stdout
    law = "--set", "time.dt=h^(10/7)"
    assert "order is 1/7, for dt ~ h^(10/7); the last observed" in cli("run", example, "--levels", 2, *law).stdout
    assert "overshoot O(h^(1/7))" in " ".join(cli("check", example, "--levels", 2, *law).stdout.split())


def test_tables_have_chosen_columns_a_label_and_plain_names(cli, spec):
    cli("run", spec("error: {norms: [L2], of: ['diff(u, x1)']}\ncases: {'*a': {}, b: {}}"))
    text = cli("table", "results", "--format", "csv", "--columns", "h, error(L2,diff(u,x1))").stdout
    assert text.splitlines()[0] == 'case,n,h,"error(L2, diff(u, x1))"'
    assert "unknown column" in cli("table", "results", "--columns", "eror", status=2).stderr
    latex = Path("results/heat/convergence.tex").read_text()
    assert r"\label{tab:heat}" in latex and "{{*}a}" in latex
    assert json.loads(Path("results/heat/run.json").read_text())["machine"]["processor"]
    assert "norms.png" in cli("plot", "results").stdout
