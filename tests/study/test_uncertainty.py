"""The uncertainty, refining to a tolerance, and what a table says when it could mislead."""

import numpy as np
import pytest
from conftest import CONFIGS, read_rows

import hjbstop
from benchmarks.known import FAMILIES, seeded
from benchmarks.uncertainty import GALLERY, outcomes
from hjbstop.report.tables.layout import with_uncertainty
from hjbstop.study.accuracy.uncertainty import estimate_of

PUT = """\
coordinates: [S]
domain: {type: box, bounds: [[0, 400]]}
define: {r: 0.05, v: 0.2, d1: (log(S/100) + (r + v^2/2)*(T - t))/(v*sqrt(T - t)), d2: d1 - v*sqrt(T - t)}
coefficients: {sigma: v*S, drift: r*S, discount: r}
terminal: max(100 - S, 0)
boundary: {S_min: 100*exp(-r*(T - t)), S_max: 0}
time: {horizon: 1}
probes: {price: 100}
"""
PRICE = 5.573526022


def test_a_limit_needs_a_steady_order():
    h = np.array([1.5, 1, 0.6, 0.25, 0.1])
    assert estimate_of(h, 7 + 3 * h**1.5).limit == pytest.approx(7, abs=1e-9)
    h = h[1:]
    assert estimate_of(h[1:], 7 + 3 * h[1:] ** 1.5).limit is None
    assert estimate_of(h, 7 + h * [1, -1, 1, -1]).limit is None
    assert estimate_of(h, [8, 7.2, 7.1, 7])[1:3] == estimate_of(h, 7 + h**0.35)[1:3] == (None, None)


CLOSE = 1 / np.array([2, 3, 4, 6, 8, 12])


def test_a_clean_expansion_is_extrapolated_twice():
    values = 7 + CLOSE**2 - 0.5 * CLOSE**3
    found = estimate_of(CLOSE, values)
    assert found.best == pytest.approx(7, abs=1e-12) and found.uncertainty < (values[-1] - 7) / 100


def test_values_that_have_just_turned_are_not_taken_for_settled():
    h = CLOSE[:5]
    found = estimate_of(h, 7 + 3 * h**2 - h)
    assert abs(found.best - 7) <= found.uncertainty


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(FAMILIES)), ids=[family.__name__ for family, *_ in FAMILIES])
def test_the_uncertainty_covers_the_error_of_seeded_problems(seed, tmp_path):
    ((error, uncertainty, is_met),) = outcomes(seeded(seed, tmp_path))
    assert is_met and error <= uncertainty


def test_the_uncertainty_is_not_far_above_the_error_of_the_finest_level():
    h = 0.5 ** np.arange(5)
    for values in (7 + h**2 + h**3, 7 + h**2 - h**4, 7 + h + h**2 / 3):
        found = estimate_of(h, values)
        assert abs(found.best - 7) <= found.uncertainty < 3 * (values[-1] - 7)


def test_the_benchmark_has_the_whole_gallery():
    assert set(GALLERY) == {path.stem for path in CONFIGS.glob("*.yaml") if "reference:" in path.read_text()}


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (9.5694512, 2.34e-5, "9.569451 ± 0.000024"),
        (-178.67, 12.0, "-179 ± 13"),
        (1234.5, 150, "1230 ± 160"),
        (2000.0000000000002, 1.95e-8, "2000 ± 2.0e-8"),
        (-1e-19, 1.25e-16, "0 ± 1.3e-16"),
    ],
)
def test_an_answer_has_the_digits_that_mean_something(value, uncertainty, text):
    assert with_uncertainty(value, uncertainty) == text


def test_one_order_near_two_after_orders_of_one_is_not_believed():
    """The values are those of the cart of docs/examples/reachable-set.md at (-1, 1.2), from where it reaches 0."""
    values = [-0.09080135, -0.1434301, -0.19796, -0.2253091, -0.2388588, -0.2430837]
    found = estimate_of(0.5 ** np.arange(6), values)
    assert abs(found.best + 0.25) <= found.uncertainty


def test_a_tolerance_with_cases_resume_and_save(cli, spec):
    path = spec("cases: {loose: {tolerance: 1e-2}, tight: {tolerance: 1e-4}}", base=PUT)
    ran = cli("run", path, "--save")
    last = {row["case"]: row for row in read_rows("results/heat/convergence.csv")}
    for case, tolerance in (("loose", 1e-2), ("tight", 1e-4)):
        assert abs(float(last[case]["best(price)"]) - PRICE) <= float(last[case]["uncertainty(price)"]) <= tolerance
        saved = hjbstop.Solution.load(f"results/heat/solution-{case}.npz")
        assert saved(100) == float(last[case]["u(price)"])
    assert int(last["loose"]["n"]) < int(last["tight"]["n"]) and "auto chose" not in ran.stdout
    assert ran.stdout.splitlines()[-1].startswith("tight: price = 5.573") and "disagrees" not in ran.stderr
    assert cli("table", "results/heat").stdout.splitlines()[-1] == ran.stdout.splitlines()[-1]
    assert "steps on" not in cli("run", path, "--resume", "--save", "--verbose").stderr


def test_a_tolerance_that_is_out_of_reach_gives_the_best_answer_and_status_1(cli, spec):
    ran = cli("run", spec(base=PUT), "--tolerance", "1e-13", "--max-seconds", 2, status=1)
    assert "the tolerance 1e-13 is not met" in ran.stderr and ran.stdout.splitlines()[-1].startswith("price = ")
    table = hjbstop.run(spec(base=PUT), tolerance=1e-13, levels=6)
    assert "no more levels" in table.attrs["unmet"][""] and table["uncertainty(price)"].iloc[-1] > 0
    assert "must be positive" in cli("run", spec(base=PUT), "--tolerance", 0, status=2).stderr


def test_without_probes_a_tolerance_is_on_the_change(spec):
    table = hjbstop.run(spec(), tolerance=1e-4)
    assert table.change.iloc[-1] <= 1e-4 < table.change.iloc[-2]
    problem = hjbstop.Problem(hjbstop.Box([[0, 1]]), 1, sigma=1, source="manufactured", exact="exp(-t)*sin(3*x1)")
    assert 1e-7 < abs(hjbstop.solve(problem, tolerance=1e-5)(0.3) - np.sin(0.9)) < 1e-5


def test_a_wrong_limit_of_a_method_that_is_not_monotone_is_reported(cli, spec, monkeypatch):
    from hjbstop.scheme.integrators.backward_differences import Bdf2

    start = Bdf2.start
    monkeypatch.setattr(Bdf2, "start", lambda stretch, terminal: start(stretch, terminal) + 1)
    ran = cli("run", spec("mesh: {levels: [200]}", base=PUT), "--tolerance", 1e-3, status=1)
    assert ran.output.count("monotone method disagrees") == 1 and "±" not in ran.stdout


def test_levels_that_have_not_settled_give_no_limit(cli, spec):
    ran = cli(
        "run", spec("mesh: {levels: [160, 320, 640, 1280]}", base=PUT), "--set", "v=0.05", "--set", "time.steps=n"
    )
    last = read_rows("results/heat/convergence.csv")[-1]
    assert last["limit(price)"] == last["uncertainty(price)"] == "" and "have not settled" in ran.stdout


def test_the_table_speaks_of_fixed_points(cli, spec):
    text = """\
    domain: {type: disk}
    controls: {a: {from: 0, to: 2*pi, points: 8, periodic: true}}
    coefficients: {drift: [cos(a), sin(a)], source: 1}
    terminal: 0
    boundary: 0
    mesh: {levels: [8, 16, 32]}
    time: {horizon: 2}
    probes: {p: [0.4619398, 0.1913417]}
    """
    assert "fixed `points` of a hide an error" in cli("run", spec(base=text)).stdout
    assert "hide" not in cli("run", spec(base=text), "--set", "controls.a.points=n").stdout


def test_the_table_speaks_of_rounding(cli, spec):
    text = """\
    domain: {type: box, bounds: [[0, 1]]}
    coefficients: {drift: 1, source: 1}
    terminal: 0
    boundary: 0
    mesh: {levels: [16, 32, 64, 128]}
    time: {horizon: 2}
    probes: {p: 0.5}
    """
    assert "rounding level" in cli("run", spec(base=text)).stdout
    assert {row["order"] for row in read_rows("results/heat/convergence.csv")} == {""}


def test_the_table_speaks_of_the_last_layers(cli, spec):
    more = "exact: 100*exp(-r*(T - t))*erfc(d2/sqrt(2))/2 - S*erfc(d1/sqrt(2))/2"
    more += "\nmethod: lattice\nmesh: {levels: [100, 200]}"
    assert "the layers next to T" in cli("run", spec(more, base=PUT)).stdout
    assert "next to T" not in cli("run", spec(more, base=PUT), "--set", "error.times=initial").stdout


def test_the_noise_of_a_linear_solver_has_no_order():
    spec = {
        "domain": {"type": "disk"},
        "coefficients": {"sigma": 1, "source": 1},
        "boundary": 0,
        "time": {"horizon": "infinite"},
        "probes": {"centre": [0, 0]},
        "mesh": {"levels": [16]},
    }
    table = hjbstop.run(spec, tolerance=1e-6)
    assert len(table) == 4 and table.order.isna().all() and table.change.max() > 1e-12
    assert abs(table["best(centre)"].iloc[-1] - 0.5) <= table["uncertainty(centre)"].iloc[-1] < 1e-8
