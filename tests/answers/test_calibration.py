"""Constants that make probes meet their targets; and sweeps of them."""

import math
import pickle

import pytest
import yaml
from conftest import read_rows
from known_answers import CALL, LINE, PUT, holds, order_of

import hjbstop
from hjbstop import InputError
from hjbstop.answers import answered
from hjbstop.spec.load import load_study

PRICE = 14.231254785985819  # for vol = 0.3
IMPLIED = CALL | {
    "calibrate": {"vol": {"from": 0.01, "to": 2, "reference": 0.3}},
    "probes": {
        "price": {"at": 100, "target": PRICE},
        "delta": {"at": 100, "of": "diff(u, S)", "reference": 0.62425172791},
    },
}
MOMENTS = LINE | {
    "define": {"m": 0, "s": 1},
    "coefficients": {"sigma": "s", "drift": "m - x"},
    "terminal": 0,
    "time": {"horizon": 1},
    "distribution": {"start": 0},
    "calibrate": {"m": {"from": -3, "to": 3}, "s": {"from": 0.1, "to": 3}},
}


def test_an_implied_volatility_has_second_order_and_so_has_a_delta_at_it():
    table = hjbstop.run(IMPLIED, tolerance=1e-6)
    assert holds(table, IMPLIED, "vol") and holds(table, IMPLIED, "delta") and not table.attrs["unmet"]
    assert order_of(table, "vol") == pytest.approx(2, abs=0.1) and set(table["u(price)"]) == {PRICE}


def test_a_level_starts_from_the_last(monkeypatch):
    levels = []
    solve_level = answered.solve_level
    monkeypatch.setattr(answered, "solve_level", lambda *a, **k: levels.append(a[2]) or solve_level(*a, **k))
    settings = {"mesh.levels": [100, 200, 400], "method": "lattice", "time.stepping": "bdf2"}
    assert hjbstop.run(IMPLIED, settings=settings)["u(vol)"].iloc[-1] == pytest.approx(0.3, abs=1e-4)
    assert 0 < levels.count(400) <= 2


def test_a_flat_start_is_left_by_bracketing():
    """At the first volatility, the put is exercised at once."""
    solution = hjbstop.solve(
        PUT, tolerance=1e-3, probes={"price": {"at": 60, "target": 45}}, calibrate={"vol": {"from": 0.05, "to": 2}}
    )
    check = hjbstop.solve(PUT, tolerance=1e-2, probes={"p": 60}, settings={"vol": solution.answers["vol"].value})
    assert check.answers["p"].value == pytest.approx(45, abs=0.05)


def test_two_constants_and_a_target_that_depends_on_one():
    probes = {"mean": {"mean": "x", "target": "2 - m"}, "variance": {"mean": "(x - 2 + m)^2", "target": 0.5}}
    solution = hjbstop.solve(MOMENTS, tolerance=1e-4, probes=probes)
    exact = {"m": 2 / (2 - math.exp(-1)), "s": 1 / math.sqrt(1 - math.exp(-2))}
    for name, value in exact.items():
        assert abs(solution.answers[name].value - value) <= solution.answers[name].uncertainty <= 1e-4
    paths = hjbstop.simulate(solution, 0, paths=2000)
    assert paths.states[:, -1].mean() == pytest.approx(2 - exact["m"], abs=0.05)


def test_it_is_resumed_and_can_be_sent_to_a_worker(cli, spec):
    path = spec(base=yaml.safe_dump(IMPLIED | {"tolerance": 1e-4}))
    first = cli("run", path)
    again = cli("run", path, "--resume")
    assert "steps on" not in again.stderr and again.stdout == first.stdout and "vol = 0.3000" in first.stdout
    assert list(pickle.loads(pickle.dumps(load_study(path).cases[0])).probes) == ["vol", "delta", "price"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (
            IMPLIED | {"probes": {"p": {"at": 100, "target": 2}}},
            r"cannot be reached.* p = 4.8\d* \(not 2\) at vol = 0.01",
        ),
        (
            MOMENTS | {"probes": {"a": {"mean": "x", "target": 1}, "b": {"mean": "x^2", "target": 0.5}}},
            "targets cannot be reached: the nearest is .* s = 0.1",
        ),
        (
            PUT | {"calibrate": {"vol": {"from": 0.1, "to": 0.3}}, "probes": {"p": {"at": 30, "target": 70}}},
            "do not determine vol",
        ),
        (IMPLIED | {"probes": {"p": 100}}, "as many probes with a `target` as it has constants, 1, but there are 0"),
        (IMPLIED | {"calibrate": {"v": {"from": 0, "to": 1}}}, "add it to `define`"),
        (IMPLIED | {"calibrate": {"vol": {"from": 1, "to": 0}}}, "`from` must be below `to`"),
        (IMPLIED | {"sweep": {"vol": [0.1]}}, "cannot be both swept and calibrated"),
        (CALL | {"sweep": {"K": {"from": 1, "to": 2}}}, "sweep.K.points: is required"),
    ],
)
@pytest.mark.slow
def test_refusals(spec, message):
    with pytest.raises(InputError, match=message):
        hjbstop.solve(spec, tolerance=1e-3)


def test_a_sweep_reads_as_one_short_table(cli, spec):
    swept = {"sweep": {"K": {"from": 90, "to": 110, "points": 5}}, "tolerance": 1e-3}
    path = spec(base=yaml.safe_dump(CALL | swept | {"probes": {"=price": {"at": 100, "reference": "call"}}}))
    ran = cli("run", path)
    assert len(ran.output.splitlines()) <= 12 and "12.33" in ran.stdout
    rows = read_rows("results/heat/answers.csv")
    assert list(rows[0]) == ["case", "K", "best(=price)", "uncertainty(=price)"]
    assert [row["K"] for row in rows] == ["90", "95", "100", "105", "110"]
    assert abs(float(rows[2]["best(=price)"]) - 12.33599893) <= float(rows[2]["uncertainty(=price)"]) <= 1e-3
    assert cli("table", "results/heat", "--answers").stdout == ran.stdout
    assert r"$12.33" in cli("table", "results/heat", "--answers", "--format", "latex").stdout
    assert "steps" in cli("run", path, "--resume", "--verbose").stdout
    assert "answers.png" in cli("plot", "results/heat").stdout
    assert hjbstop.run(path, answers=True, case="K=95")["best(=price)"].tolist() == [float(rows[1]["best(=price)"])]


def test_the_values_of_a_range_are_round():
    cases = load_study(CALL | {"sweep": {"r": {"from": 0, "to": 0.3, "points": 4}}, "tolerance": 1}).cases
    assert [case.name for case in cases] == ["r=0", "r=0.1", "r=0.2", "r=0.3"]


@pytest.mark.slow
def test_a_premium_for_a_probability_of_ruin():
    """The reserve escapes to infinity. With exponential claims, that probability is exp(-(1 - 1/c) x)/c."""
    claims = {"rate": 1, "to": {"x": "x - y"}, "size": {"y": {"density": "exp(-y)", "from": 0, "to": "infinite"}}}
    spec = {"coordinates": ["x"], "domain": {"type": "box", "bounds": [[0, "infinite"]]}, "boundary": {"x_min": 1}}
    spec |= {"define": {"c": 1.3}, "coefficients": {"drift": "c"}, "jumps": [claims], "time": {"horizon": "infinite"}}
    asked = {"calibrate": {"c": {"from": 1.05, "to": 3}}, "probes": {"ruin": {"at": 5, "target": "exp(-2.5)/2"}}}
    premium = hjbstop.solve(spec | asked, tolerance=1e-2).answers["c"]
    assert abs(premium.value - 2) <= premium.uncertainty
