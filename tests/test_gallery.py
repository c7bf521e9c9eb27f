"""Problems with reference values from elsewhere, on the coarser levels of their configs."""

import numpy as np
import pytest
from conftest import CONFIGS

import hjbstop
from hjbstop.spec.load import load_study

STOPPED = {"method": "stopped", "time.stepping": None, "tolerance": None}
PUT_BOX = {"domain.bounds": [[20, 400]], "boundary": "payoff"}

# The config, the settings, the tolerance, and a change to the scheme or the problem that misses it.
CASES = [
    ("double-knock-out", {"mesh.levels": [3200], "time.dt": "h/100", **STOPPED}, 6e-4, {"method": "endpoint"}),
    ("double-knock-out", {}, 1e-4, {"domain.bounds": [[80, 120.1]]}),
    ("butterfly", {"mesh.levels": [800], "time.stepping": None}, 1e-4, {"controls.v": [0.15]}),
    ("butterfly", {"mesh.levels": [1600]}, 1e-4, {"controls.v": [0.15]}),
    ("butterfly", {"mesh.levels": [6400], "time.steps": 1600, **STOPPED}, 6e-4, {"optimize": "sup"}),
    (
        "butterfly",
        {"mesh.levels": [800], "interpolation": "quadratic", **STOPPED},
        1e-4,
        {"interpolation": "linear"},
    ),
    ("american-put", {"mesh.levels": [12160], **PUT_BOX, **STOPPED}, 6e-3, {"obstacle": None}),
    ("american-put", {}, 4e-5, {"obstacle": None}),
    ("two-factor-volatility", {}, 2e-3, {"controls.rho": [0.3]}),
    ("three-asset-spread", {"mesh.levels": [64], "time.stepping": None}, 5e-3, {"rho23": 0.35}),
    ("three-asset-spread", {}, 5e-3, {"rho23": 0.35}),
    ("merton", {"mesh.levels": [800]}, 6e-5, {"controls.a": [0.1]}),
    ("steering-triangle", {"mesh.levels": [48]}, 8e-3, {"controls.a.points": 3}),
    ("rotating-diffusion", {"mesh.levels": [512]}, 1.5e-2, {"time.dt": "h^2*10"}),
    ("l-shape", {"mesh.levels": [100]}, 7e-3, {"method": "stopped"}),
    ("exit-time-ball", {"mesh.levels": [24]}, 1.1e-2, {"time.dt": "h/50"}),
    ("heston-put", {}, 1e-3, {"rho": -0.75}),
    ("heston-american", {"tolerance": 1e-3}, 5e-4, {"obstacle": None}),
    ("sabr", {"tolerance": 1e-3}, 1e-4, {"rho": 0.2}),
    ("cir-bond", {}, 1e-6, {"time.horizon": 5.001}),
    ("lookback-put", {}, 1e-4, {"boundary.x_max": {"type": "neumann"}}),
    ("firm-exit", {}, 1e-4, {"boundary.x_max": {"type": "free"}}),
    ("growth", {}, 1e-3, {"controls.c": {"from": 0, "to": 0.45}, "boundary.k_max": {"type": "free"}}),
    ("merton-consumption", {"mesh.levels": [100]}, 5e-3, {"boundary.w_max": 70}),
    ("monge-ampere", {"mesh.levels": [16]}, 4e-4, {"boundary": "exact + 0.01*x"}),
    ("huggett", {}, 1e-3, {"regimes.rates": [[0, 0.03], [0.02, 0]]}),
    ("huggett-equilibrium", {}, 1e-4, {"gamma": 2.1}),
    ("aiyagari-equilibrium", {}, 1e-3, {"coefficients.sigma": [0, 0.11]}),
    ("transition", {}, 0.01, {"Z": "1 - 0.08*exp(-0.2*t)"}),
    ("congestion", {}, 1e-3, {"coefficients.sigma": 1.05}),
    ("pendulum", {}, 2e-4, {"coefficients.discount": 0.5}),
    ("epstein-zin", {}, 1e-3, {"psi": 1.4}),
    ("regime-put", {}, 1e-4, {"regimes.rates": [[0, 9], [6, 0]]}),
    ("kou-call", {}, 1e-3, {"p": 0.4}),
    ("exchange-rate", {"tolerance": 1e-2}, 2e-3, {"controls.q": [0]}),
    ("dividend-call", {}, 1e-4, {"dates": [{"at": 0.41, "to": {"S": "max(S - 4, 0)"}}]}),
    ("bermudan-put", {}, 1e-4, {"dates": [{"at": 0.5, "obstacle": {"lower": "payoff"}}]}),
    ("regulator", {}, 1e-6, {"coefficients.sigma": [0, 0.31]}),
    ("pursuit", {"tolerance": None, "method": "auto", "mesh.levels": [48]}, 1e-3, {"optimize": "inf"}),
    ("two-aircraft", {"tolerance": None, "method": "auto", "mesh.levels": [48]}, 0.1, {"controls.a": [0]}),
    ("car", {"tolerance": None, "method": "auto", "mesh.levels": [36]}, 0.02, {"controls.drag": [0]}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("config", "settings", "tolerance", "wrong"), CASES, ids=[case[0] for case in CASES])
def test_reference_value(config, settings, tolerance, wrong):
    def error(settings):
        """Of the first probe's best value, in the last case."""
        path = CONFIGS / f"{config}.yaml"
        case = load_study(path, list(settings.items())).cases[-1]
        name, probe = next(iter(case.probes.items()))
        row = hjbstop.run(path, settings=settings, levels=16).iloc[-1]
        return abs(row[f"best({name})"] - probe.reference)

    assert error(settings) < tolerance < error(settings | wrong)


def test_every_config_with_a_reference_is_held_to_it():
    with_reference = {path.stem for path in CONFIGS.glob("*.yaml") if "reference:" in path.read_text()}
    assert with_reference == {case[0] for case in CASES}


def test_extrapolated_limit_improves_on_the_finest_level():
    row = hjbstop.run(CONFIGS / "butterfly.yaml", levels=5, settings={"time.stepping": None}).iloc[-1]
    assert abs(row["limit(price)"] - 2.29769) < 1e-5 < row["error(price)"]
    assert row["order"] == pytest.approx(2, abs=0.05) and np.isnan(row["error"])


def test_change_is_the_largest_difference_on_the_coarser_nodes():
    (case,) = load_study(CONFIGS / "starter.yaml").cases
    coarse, fine = (hjbstop.solve(case.problem, n) for n in (16, 32))
    table = hjbstop.run(CONFIGS / "starter.yaml", settings={"tolerance": None, "mesh.levels": [16, 32, 64]})
    assert table.change[1] == pytest.approx(abs(fine(coarse.points) - coarse.values[0]).max(), rel=1e-12)
    assert table.order[2] == pytest.approx(np.log2(table.change[1] / table.change[2]))
    assert table.change.isna().tolist() == [True, False, False] and table.order.isna().tolist() == [
        True,
        True,
        False,
    ]


def test_merton_control_approaches_an_eighth():
    (case,) = load_study(CONFIGS / "merton.yaml").cases
    wealth = np.linspace(2, 8, 25)
    coarse, fine = (abs(hjbstop.solve(case.problem, n, dt="h").control(wealth)["a"] - 0.125).max() for n in (100, 1600))
    assert fine < 0.012 and fine < coarse / 2
