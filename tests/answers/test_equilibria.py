"""Paths that clear a market, densities in the coefficients, and transitions."""

import json

import numpy as np
import pytest
from conftest import CONFIGS, read_rows

import hjbstop
from hjbstop import InputError

# The mean m follows dm/dt = -p with the price p = m^2, so m = 1/(1 + t). A path p clears that at every time.
DECAY = {
    "coordinates": ["x"],
    "domain": {"type": "box", "bounds": [[-4, 5]]},
    "define": {"m": 1},
    "coefficients": {"sigma": 0.6, "drift": "-m^2"},
    "terminal": 0,
    "boundary": {"type": "neumann"},
    "time": {"horizon": 1},
    "distribution": {"density": "exp(-2*(x - 1)^2)"},
    "calibrate": {"m": {"from": 0, "to": 2, "path": True}},
    "probes": {"crowd": {"mean": "x", "target": "m"}, "half": {"at": 0, "of": "m", "time": 0.5}},
}

# dx = (Z + m/2 - x) dt + dW: the mean rests at 2 Z, and goes from 2 to 4 as 4 - 2 exp(-t/2). u is linear in x.
SHIFT = {
    "coordinates": ["x"],
    "domain": {"type": "box", "bounds": [[-3, 9]]},
    "define": {"m": 3, "Z": 2},
    "coefficients": {"sigma": 1, "drift": "Z + m/2 - x", "discount": 0.25, "source": "m"},
    "boundary": {"type": "neumann"},
    "time": {"horizon": 16},
    "distribution": {"stationary": {"Z": 1}},
    "terminal": {"stationary": {}},
    "calibrate": {"m": {"from": 0, "to": 6, "path": True}},
    "probes": {"crowd": {"mean": "x", "target": "m"}, "soon": {"mean": "x", "time": 1}, "worth": 2},
}
WORTH = 4 / 0.25 - 2 / 0.75


def test_a_path_converges_at_second_order():
    settings = {"method": "lattice", "time.stepping": "bdf2", "time.steps": "n/4", "mesh.levels": [32, 64, 128]}
    errors = abs(hjbstop.run(DECAY, settings=settings)["u(half)"] - 2 / 3).to_numpy()
    assert np.log2(errors[1] / errors[2]) > 1.8


def test_every_time_of_a_path_has_an_uncertainty_that_holds():
    paths = hjbstop.solve(DECAY, tolerance=1e-3).paths
    assert set(paths.name) == {"m", "crowd"}
    assert (abs(paths.best - 1 / (1 + paths.t)) <= paths.uncertainty + 1e-6).all()
    assert paths.uncertainty.max() < 0.02


@pytest.mark.slow
def test_a_transition_runs_between_its_stationary_states():
    answers = hjbstop.solve(SHIFT, tolerance=0.02).answers
    for name, truth in {"soon": 4 - 2 * np.exp(-0.5), "worth": WORTH}.items():
        assert abs(answers[name].value - truth) <= answers[name].uncertainty <= 0.02


def test_a_horizon_that_is_too_short_is_counted():
    settings = {"time.horizon": 3, "method": "lattice", "time.stepping": "bdf2", "mesh.levels": [24, 36, 48, 72]}
    solution = hjbstop.solve(
        SHIFT, tolerance=0.02, max_seconds=600, settings=settings | {"time.steps": [8, 12, 16, 24]}
    )
    counted = solution.budget.query("probe == 'worth' and advice == 'use a longer horizon'")["size"].item()
    assert 0.2 < abs(solution.answers["worth"].value - WORTH) <= counted
    assert any("has not settled by T" in note for note in solution.notes)


def test_a_density_in_the_cost_converges_at_second_order():
    """With u = p x^2 + const, the density is normal."""
    settings = {"tolerance": None, "method": "lattice", "mesh.levels": [40, 80, 160]}
    errors = hjbstop.run(CONFIGS / "congestion.yaml", settings=settings)["error(variance)"].to_numpy()
    assert np.log2(errors[1] / errors[2]) > 1.8


def test_a_spec_s_own_density_wins():
    spec = {"domain": {"type": "box", "bounds": [[0, 1]]}, "define": {"density": 3}, "boundary": {"type": "neumann"}}
    spec |= {"coefficients": {"sigma": 1, "discount": 1, "source": "density"}, "time": {"horizon": "infinite"}}
    assert hjbstop.solve(spec, 8, method="lattice")(0.5) == pytest.approx(3)


def test_an_equilibrium_out_of_reach_gives_its_residual_and_no_answer():
    narrow = {"calibrate.m.from": 0.9, "method": "lattice", "time.stepping": "bdf2"}
    with pytest.raises(InputError, match=r"did not converge: crowd misses its target by .* at t = .* end of its range"):
        hjbstop.solve(DECAY, 24, settings=narrow)


def test_paths_are_written_printed_and_drawn(cli, spec, tmp_path):
    cli("run", spec(base=json.dumps(DECAY), name="decay.yaml"), "--tolerance", "0.01")
    rows = read_rows(tmp_path / "results/decay/paths.csv")
    assert list(rows[0]) == ["case", "name", "t", "best", "uncertainty"]
    last = cli("eval", "results/decay", "--paths", "--time", "1").stdout.splitlines()[1].split(",")
    assert last[1] == "m" and float(last[3]) == pytest.approx(0.5, abs=0.01)
    assert "paths.png" in cli("plot", "results/decay").stdout
