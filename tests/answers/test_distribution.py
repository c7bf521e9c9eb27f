"""The distribution of the controlled state, against closed forms and paths."""

import csv
import io
import math

import numpy as np
import pytest
import yaml
from conftest import CONFIGS, ROOT, read_rows
from known_answers import LINE, PUT, REGULATOR, answer, holds, order_of

import hjbstop
from hjbstop import InputError, Solution
from hjbstop.geometry.density import without_needles

UNIT = {"coordinates": ["x"], "domain": {"type": "box", "bounds": [[0, 1]]}}
HALF_LINE = {"coordinates": ["x"], "domain": {"type": "box", "bounds": [[0, "infinite"]]}}
TO_ONE = {"terminal": 0, "time": {"horizon": 1}}
FOR_EVER = {"time": {"horizon": "infinite"}, "distribution": "stationary"}
FREE = {"boundary": {"type": "free"}}
PULLED = LINE | {"coefficients": {"sigma": 0.5, "drift": "1 - x"}}
GAIN = (math.sqrt(4.01) - 0.1) / 2


def means(**references):
    return {"probes": {name: {"mean": mean, "reference": exact} for name, (mean, exact) in references.items()}}


SECOND_ORDER = {
    "ornstein-uhlenbeck": PULLED
    | TO_ONE
    | {"distribution": {"start": 2}}
    | means(mean=("x", "1 + exp(-1)"), variance=("(x - 1 - exp(-t))^2", "(1 - exp(-2))/8")),
    "stationary": PULLED | FOR_EVER | means(fourth=("(x - 1)^4", 3 / 64), below=("x < 1.2", "erfc(-0.4)/2")),
    "survival": HALF_LINE
    | TO_ONE
    | {"coefficients": {"sigma": 1, "discount": 0.3}, "boundary": 0, "distribution": {"start": 1}}
    | means(alive=(1, "erf(1/sqrt(2))")),
    "elastic": HALF_LINE
    | TO_ONE
    | {"coefficients": {"sigma": 1}, "boundary": {"type": "robin", "coefficient": 1}, "distribution": {"start": 0}}
    | means(alive=(1, "exp(0.5)*erfc(1/sqrt(2))")),
    "reflected": UNIT
    | FOR_EVER
    | {"coefficients": {"sigma": 1, "drift": -1}, "boundary": {"type": "neumann"}}
    | means(mean=("x", "1/2 - exp(-2)/(1 - exp(-2))")),
    "density": {"domain": {"type": "box", "bounds": [[0, "2*pi"]], "periodic": True}}
    | TO_ONE
    | {"coefficients": {"sigma": 1, "drift": 1}, "distribution": {"density": "1 + cos(x1)"}}
    | means(wave=("cos(x1)", "exp(-0.5)*cos(1)/2")),
    "jumps": LINE
    | TO_ONE
    | {"coefficients": {"sigma": 0.3}, "distribution": {"start": 0}}
    | {"jumps": [{"rate": 2, "size": {"y": {"normal": [0.2, 0.3]}}, "to": {"x": "x + y"}}]}
    | means(square=("x^2", 0.51)),
    "regimes": LINE
    | TO_ONE
    | {"coefficients": {"sigma": 0.5, "drift": "m"}, "distribution": {"start": 0, "regime": 2}}
    | {"regimes": {"states": {"m": [1, -1]}, "rates": [[-1, 1], [2, -2]]}}
    | means(first=("regime == 1", "2/3*(1 - exp(-3))"), drift=("m", "1/3 - 4/3*exp(-3)")),
    "dates": LINE
    | {"coefficients": {"sigma": 1}, "terminal": 1, "time": {"horizon": 1}, "distribution": {"start": 0}}
    | {"dates": [{"at": 0.5, "obstacle": {"upper": "where(x > 0.3, 0, 2)"}}, {"at": 0.75, "to": {"x": "x - 1"}}]}
    | means(mean=("x", "-erfc(-0.3)/2 - exp(-0.09)/2/sqrt(pi)")),
    "wall-that-is-never-reached": HALF_LINE
    | FOR_EVER
    | FREE
    | {"coefficients": {"sigma": "x/2", "drift": "x*(1 - x)"}}
    | means(mean=("x", 0.875)),
}


@pytest.mark.parametrize("name", SECOND_ORDER)
def test_means_have_second_order(name):
    spec = SECOND_ORDER[name]
    table = hjbstop.run(spec, tolerance=1e-4)
    assert not table.attrs["unmet"]
    for probe in spec["probes"]:
        assert holds(table, spec, probe) and order_of(table, probe) > 1.7, probe


def test_a_mean_of_one_regime():
    found = hjbstop.solve(SECOND_ORDER["regimes"], tolerance=1e-5, probes={"p": {"mean": 1, "regime": 1}}).answers["p"]
    assert found.value == pytest.approx(2 / 3 * (1 - math.exp(-3)), abs=1e-5)


def test_it_follows_the_best_control():
    spec = REGULATOR | FOR_EVER | means(square=("x^2", 1 / (2 * GAIN)), effort=("a^2", GAIN / 2))
    table = hjbstop.run(spec, tolerance=1e-5)
    assert holds(table, spec, "square") and holds(table, spec, "effort") and not table.attrs["unmet"]


def test_impulses_keep_the_mass_between_their_frontiers():
    """The density is a tent on [-b, b], so the variance is b^2 / 6."""
    spec = FOR_EVER | FREE | {"coordinates": ["x"], "domain": {"type": "box", "bounds": [[-6, 6]]}}
    spec |= {"coefficients": {"sigma": 1, "discount": 0.1, "source": "x^2"}, "impulses": [{"to": {"x": 0}, "add": 2}]}
    probes = {"square": {"mean": "x^2"}, "edge": {"frontier": "intervene", "between": [0, 5]}}
    solution = hjbstop.solve(spec, tolerance=1e-2, probes=probes)
    square, edge = solution.answers.values()
    assert abs(square.value - edge.value**2 / 6) <= square.uncertainty
    assert solution.mass().sum() == pytest.approx(1, abs=1e-12)
    assert not solution.mass()[abs(solution.points[:, 0]) > edge.value + 0.01].any()


def test_a_start_under_a_stationary_policy_has_times_and_a_long_run():
    """Wright and Fisher's diffusion is a martingale that ends at one of the walls."""
    spec = UNIT | FREE | {"coefficients": {"sigma": "sqrt(x*(1 - x))"}, "time": {"horizon": "infinite"}}
    probes = {"fixed": {"mean": "x > 0.5"}, "mixed": {"mean": "x*(1 - x)", "time": 1}}
    answers = hjbstop.solve(spec, tolerance=1e-5, probes=probes, distribution={"start": 0.3}).answers
    assert [each.value for each in answers.values()] == pytest.approx([0.3, 0.21 / math.e], abs=1e-5)


@pytest.mark.parametrize("method", ["stopped", "lattice"])
def test_on_a_disk_with_any_method(method):
    problem = hjbstop.Problem(hjbstop.Disk(), 0.5, sigma=1, terminal=1, boundary=0)
    solution = hjbstop.solve(problem, 48, method=method, distribution={"start": [0, 0]})
    assert solution.mean("1") == pytest.approx(0.376835, abs=0.02)


def test_the_household_keeps_its_atom_and_its_mass():
    probes = {"assets": {"mean": "a", "reference": -0.029026}, "in_debt": {"mean": "a < 0", "reference": 0.67414}}
    solution = hjbstop.solve(CONFIGS / "huggett-equilibrium.yaml", probes=probes, settings={"calibrate": None})
    for name, found in solution.answers.items():
        assert abs(found.value - probes[name]["reference"]) <= found.uncertainty + 5e-6
        assert order_of(solution.table, name) == pytest.approx(1, abs=0.1)
    poor, rich = (solution.mass(regime=k) for k in (1, 2))
    assert min(poor.min(), rich.min()) >= 0 and poor.sum() + rich.sum() == pytest.approx(1, abs=1e-12)
    assert poor[0] > 0.01 > 100 * rich[0] and solution.mean("z + r*a - c") == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("n", [200, 201, 203])
def test_a_density_has_no_needle_where_the_drift_turns(n, caplog):
    """An even density that contracts toward 0.4 stays even, and grows like exp(t)."""
    spec = UNIT | TO_ONE | FREE | {"coefficients": {"drift": "0.4 - x"}, "distribution": {"density": 1}}
    solution = hjbstop.solve(spec, n, method="lattice", stepping="bdf2", steps=100)
    assert solution.density(np.linspace(0.38, 0.42, 41)) == pytest.approx(math.e, rel=0.01)
    assert solution.mass().max() * n > 1.2 * math.e and "u is 0" not in caplog.text


def test_a_drift_into_a_reflecting_edge_leaves_its_whole_atom_there():
    """A dam that is filled at half the rate at which it drains is empty half of the time."""
    rain = {"rate": 0.5, "to": {"x": "x + y"}, "size": {"y": {"density": "exp(-y)", "from": 0, "to": "infinite"}}}
    spec = HALF_LINE | FOR_EVER | {"coefficients": {"drift": -1}, "jumps": [rain], "boundary": {"type": "neumann"}}
    empty = answer(spec, {"mean": "x <= 0"}, 1e-2)
    assert abs(empty.value - 0.5) <= empty.uncertainty


def test_mass_that_nothing_spreads_has_shares_but_no_density(caplog):
    offers = {"rate": 1, "to": {"x": "y"}, "size": {"y": {"density": 1, "from": 0, "to": 1}}}
    solution = hjbstop.solve(UNIT | FOR_EVER | FREE | {"jumps": [offers]}, 800, method="lattice")
    assert solution.mean("x < 0.3") == pytest.approx(0.3, abs=0.005)
    (axes,) = solution.plot_distribution().axes
    assert np.interp(0.3, *axes.lines[0].get_data()) == pytest.approx(0.3, abs=0.005)
    solution.density(0.3)
    assert "its density means nothing" in caplog.text


def test_needles_go_and_corners_steps_and_atoms_stay():
    x = np.linspace(-1, 1, 41)
    for true in (1 - abs(x - 0.01), 1 + abs(x), 1.0 + (x > 0), np.exp(5 * x), np.exp(-9 * x**2), 1.0 + 9 * (x == 0)):
        assert without_needles(true) == pytest.approx(true, rel=1e-12)
    needled = 2 + x
    needled[20:22] += [0.5, 0.2]
    assert without_needles(needled) == pytest.approx(2 + x)


def test_a_cap_that_holds_mass_is_pointed_out_until_it_is_raised(caplog):
    asked = {"probes": {"assets": {"mean": "a"}}, "tolerance": 1e-2}
    for cap, is_felt in ((0.1, True), (5, False)):
        caplog.clear()
        settings = {"calibrate": None, "domain.bounds": [[-0.15, cap]]}
        hjbstop.solve(CONFIGS / "huggett-equilibrium.yaml", **asked, settings=settings)
        assert (f"held back by the constrained edge at a = {cap}" in caplog.text) == is_felt


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (UNIT | FREE | {"coefficients": {"sigma": "sqrt(x*(1 - x))"}}, "not unique.* x = 0 and one around x = 1"),
        (LINE | {"coefficients": {"drift": "x - x^3"}}, "not unique: there are 2 parts"),
        (LINE | {"coefficients": {"sigma": 1}}, "no stationary distribution: the state escapes through"),
        (UNIT | {"coefficients": {"sigma": 1}, "boundary": 0}, "stops or leaves the domain in the end"),
        (PULLED | TO_ONE, "only an infinite horizon has a stationary distribution"),
        (PULLED | {"distribution": {"density": "x"}}, "density: is negative at x = -"),
        (PULLED | {"distribution": {"start": 0, "density": 1}}, "not both"),
        (UNIT | {"distribution": {"start": 2}, "boundary": 0}, "x = 2 is outside the domain"),
    ],
)
def test_refusals(spec, message):
    with pytest.raises(InputError, match=message):
        hjbstop.solve(FOR_EVER | spec, tolerance=1e-3, probes={"p": {"mean": "x"}})


def test_paths_agree_and_can_be_written(cli, spec):
    asked = {"distribution": {"start": 100}, "mesh": {"levels": [400]}, "method": "auto"}
    probes = {"alive": {"mean": 1, "time": 0.5}, "mean": {"mean": "S", "time": 0.5}, "late": {"at": 90, "time": 0.5}}
    path = spec(base=yaml.safe_dump(PUT | asked | {"probes": probes}))
    for row in csv.DictReader(io.StringIO(cli("simulate", path, "--paths", 1500, "--format", "csv").stdout)):
        assert abs(float(row["mean"]) - float(row["u"])) < 3 * float(row["standard_error"]) < 0.2 * float(row["u"])
    cli("simulate", path, "--paths", 3, "--save-paths", "paths.csv")
    rows = read_rows("paths.csv")
    assert list(rows[0].values()) == ["", "distribution", "1", "0.0", "100.0"]
    assert {row["path"] for row in rows} == {"1", "2", "3"} and len(rows) <= 3 * 101


def test_paths_leave_a_stationary_distribution_as_it_is(cli, spec):
    path = spec(base=yaml.safe_dump(REGULATOR | FOR_EVER | {"tolerance": 1e-3, "probes": {"square": {"mean": "x^2"}}}))
    (row,) = csv.DictReader(io.StringIO(cli("simulate", path, "--paths", 2000, "--format", "csv").stdout))
    assert abs(float(row["mean"]) - 1 / (2 * GAIN)) < 3 * float(row["standard_error"]) < 0.06


def test_eval_and_plot_read_what_was_saved(cli, spec):
    cli("run", spec(base=yaml.safe_dump(SECOND_ORDER["ornstein-uhlenbeck"])), "--tolerance", 1e-4, "--save")
    rows = list(csv.DictReader(io.StringIO(cli("eval", "results/heat", "--mean", "x").stdout)))
    assert [float(row["x"]) for row in rows] == pytest.approx(1 + np.exp(-np.linspace(0, 1, 5)), abs=1e-3)
    (row,) = csv.DictReader(io.StringIO(cli("eval", "results/heat", "--at", "1 + exp(-1)", "--time", 1).stdout))
    assert float(row["density"]) == pytest.approx(math.sqrt(4 / math.pi / (1 - math.exp(-2))), rel=2e-3)
    assert "solution-distribution.png" in cli("plot", "results/heat").stdout


def test_a_stored_solution_of_format_4_opens():
    path = ROOT / "tests/format4/solution.npz"
    solution = Solution.load(path)
    assert np.load(path)["format_version"] == 4
    assert solution.mean("a") == pytest.approx(-0.0246, abs=1e-4) and solution.mass()[0] > 0.01
    assert solution(0, of="diff(u, r)") == pytest.approx(-40.105, abs=1e-3)
    assert solution(0.1, of="z + r*a - c", regime=2) == pytest.approx(0.0338, abs=1e-4)
