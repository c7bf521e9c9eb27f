"""Problems with reference values from elsewhere, on the coarser levels of their configs."""

import numpy as np
import pytest
from conftest import CONFIGS

import hjbstop
from hjbstop.spec.load import load_study

STOPPED = {"method": "stopped", "time.stepping": None}

# The config, the settings, the tolerance, and a change to the scheme or the problem that misses it.
CASES = [
    ("double-knock-out", {"mesh.levels": [3200], "time.dt": "h/100", **STOPPED}, 6e-4, {"method": "endpoint"}),
    ("double-knock-out", {"mesh.levels": [320]}, 1e-4, {"time.steps": 20}),
    ("butterfly", {"mesh.levels": [800], "time.stepping": None}, 1e-4, {"controls.v": [0.15]}),
    ("butterfly", {"mesh.levels": [1600]}, 1e-4, {"controls.v": [0.15]}),
    ("butterfly", {"mesh.levels": [6400], "time.steps": 1600, **STOPPED}, 6e-4, {"optimize": "sup"}),
    (
        "butterfly",
        {"mesh.levels": [800], "interpolation": "quadratic", **STOPPED},
        1e-4,
        {"interpolation": "linear"},
    ),
    ("american-put", {"mesh.levels": [12160], **STOPPED}, 6e-3, {"obstacle": None}),
    ("american-put", {"mesh.levels": [1520]}, 4e-5, {"obstacle": None}),
    ("two-factor-volatility", {"mesh.levels": [182]}, 2e-3, {"controls.rho": [0.3]}),
    ("three-asset-spread", {"mesh.levels": [64], "time.stepping": None}, 5e-3, {"rho23": 0.35}),
    ("three-asset-spread", {"mesh.levels": [48]}, 2.5e-2, {"rho23": 0.35}),
    ("merton", {"mesh.levels": [800]}, 6e-5, {"controls.a": [0.1]}),
    ("steering-triangle", {"mesh.levels": [48]}, 8e-3, {"controls.a.points": 3}),
    ("rotating-diffusion", {"mesh.levels": [512]}, 1.5e-2, {"time.dt": "h^2*10"}),
    ("l-shape", {"mesh.levels": [100]}, 7e-3, {"method": "stopped"}),
    ("exit-time-ball", {"mesh.levels": [24]}, 1.1e-2, {"time.dt": "h/50"}),
    ("heston-put", {"mesh.levels": [204]}, 1e-3, {"boundary.v_min": "payoff"}),
    ("heston-american", {"mesh.levels": [96]}, 5e-4, {"boundary.v_min": "payoff"}),
    ("cir-bond", {"mesh.levels": [200]}, 1e-5, {"boundary.r_min": 1}),
    ("lookback-put", {"mesh.levels": [800]}, 1.5e-3, {"boundary.x_max": {"type": "neumann"}}),
    ("firm-exit", {"mesh.levels": [8000]}, 1e-5, {"boundary.x_max": {"type": "free"}}),
    ("growth", {"mesh.levels": [250]}, 0.4, {"boundary.default": -150}),
    ("merton-consumption", {"mesh.levels": [100]}, 5e-3, {"boundary.w_max": 70}),
    ("monge-ampere", {"mesh.levels": [16]}, 4e-4, {"boundary": "exact + 0.01*x"}),
    ("huggett", {"mesh.levels": [101]}, 0.13, {"regimes.rates": [[0, 0.03], [0.02, 0]]}),
    ("regime-put", {"mesh.levels": [200]}, 4e-4, {"regimes.rates": [[0, 9], [6, 0]]}),
    ("kou-call", {"mesh.levels": [800]}, 1e-3, {"boundary.y_max": 0}),
    ("exchange-rate", {"mesh.levels": [128]}, 2e-3, {"controls.q": [0]}),
    ("dividend-call", {"mesh.levels": [800]}, 2e-4, {"dates": [{"at": 0.41, "to": {"S": "max(S - 4, 0)"}}]}),
    ("bermudan-put", {"mesh.levels": [800]}, 3e-4, {"dates": [{"at": 0.5, "obstacle": {"lower": "payoff"}}]}),
    ("pursuit", {"mesh.levels": [8], "time.steps": 1}, 1e-2, {"optimize": "inf"}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("config", "settings", "tolerance", "wrong"), CASES, ids=[case[0] for case in CASES])
def test_reference_value(config, settings, tolerance, wrong):
    def error(settings):
        return hjbstop.run(CONFIGS / f"{config}.yaml", settings=settings).filter(like="error(").iloc[-1, 0]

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
