import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import CONFIGS

import hjbstop
from hjbstop import Box, Disk, Problem, solve
from hjbstop.problem.start import Start
from hjbstop.simulation.follow import follow, repeated

ONE_LEVEL = "--set", "tolerance=null", "--set", "method=auto"


def rows(cli, config, *options):
    return list(csv.DictReader(cli("simulate", config, "--format", "csv", *options).stdout.splitlines()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "n", "reference"),
    [
        ("american-put", 380, 9.569445),
        ("bermudan-put", 400, 7.83452),
        ("kou-call", 200, 3.973479),
        ("exchange-rate", 96, -1.59707),
        ("firm-exit", 500, 17.740286),
        ("regime-put", 100, 1.972),
    ],
)
def test_simulation_agrees_with_the_reference(cli, config, n, reference):
    row = rows(cli, CONFIGS / f"{config}.yaml", "--paths", 3000, "--set", f"mesh.levels=[{n}]", *ONE_LEVEL)[0]
    assert abs(float(row["mean"]) - reference) < 3.5 * float(row["standard_error"]) < 0.2 * abs(reference)


def mean_of(problem, snapshots, point, count):
    totals = follow(problem, snapshots, *repeated(Start(np.array(point, float)), count), np.random.default_rng(0)).total
    return totals.mean(), totals.std() / math.sqrt(count)


@pytest.mark.slow
def test_exits_between_steps_are_not_missed():
    problem = Problem(Disk(), math.inf, sigma=1, source=1, boundary=0)
    mean, error = mean_of(problem, solve(problem, 4)._snapshots, [0.95, 0], 20_000)
    assert abs(mean - (1 - 0.95**2) / 2) < 3 * error < 0.004


@pytest.mark.slow
def test_an_oblique_robin_edge():
    edge = {"type": "robin", "coefficient": 1, "direction": ["x1 - x2/2", "x2 + x1/2"]}
    problem = Problem(Disk(), 0.1, sigma=1, exact="exp(t)*(x1 + x2^2)", source="manufactured", boundary=edge)
    mean, error = mean_of(problem, solve(problem, 4)._snapshots, [0.6, 0.7], 3000)
    assert abs(mean - 1.09) < 3 * error < 0.03


def test_a_wrong_control_is_exposed():
    problem = Problem(Box([[-1, 1]]), math.inf, controls={"a": [-1, 1]}, sigma=1, drift="a", source=1, boundary=0)
    solution = solve(problem, 100, method="lattice")
    right = solution._snapshots
    (mean, error), (wrong, _) = (
        mean_of(problem, each, [0.2], 1000) for each in (right, replace(right, policy=1 - right.policy))
    )
    assert abs(mean - solution(0.2)) < 3 * error and wrong > solution(0.2) + 20 * error


def test_shares_seeds_and_plots(cli, spec):
    text = """\
    domain: {type: box, bounds: [[0, 1]]}
    coefficients: {sigma: 1}
    boundary: x1
    method: lattice
    mesh: {levels: [8]}
    time: {horizon: infinite}
    probes: {p: 0.25, slope: {at: 0.5, of: "diff(u, x1)"}}
    """
    path = spec(base=text)
    (first,), (again,), (other,) = (rows(cli, path, "--paths", 500, "--seed", seed) for seed in (1, 1, 2))
    assert first == again != other and float(first["share(x1_max)"]) == pytest.approx(0.25, abs=0.06)
    assert float(first["mean"]) == pytest.approx(float(first["share(x1_max)"]))
    assert "there are none" in cli("simulate", path, "--set", "probes=null", status=2).stderr
    cli("run", path, "--save")
    cli("plot", "results/heat/solution.npz")
    plain = Path("results/heat/solution.png").read_bytes()
    cli("plot", "results/heat/solution.npz", "--paths", 3)
    assert Path("results/heat/solution.png").read_bytes() != plain


def test_a_reset_onto_a_free_edge_does_not_end_a_path():
    """The age is reset to 0 at the rate 1, so its mean at T = 2 is 1 - exp(-2)."""
    keys = {"drift": 1, "jumps": [{"rate": 1, "to": {"x1": 0}}], "terminal": "x1", "boundary": {"type": "free"}}
    solution = hjbstop.solve(hjbstop.Problem(hjbstop.Box([[0, 3]]), 2, **keys), 60)
    paths = hjbstop.simulate(solution, 0.0, paths=500)
    assert paths.end_times == pytest.approx(2) and abs(paths.mean - 0.8647) < 3 * paths.standard_error
