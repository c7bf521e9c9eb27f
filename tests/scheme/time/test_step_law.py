"""The default time step on ordinary problems, and the warnings about a poor one."""

import math

import pytest
from conftest import HEAT
from scipy.stats import norm
from shapes import slope

import hjbstop
from hjbstop import Box, Problem, solve


def put(horizon, volatility, top=300):
    """At the money, with the strike 60."""
    problem = Problem(
        Box([[0, top]]),
        horizon,
        sigma=f"{volatility}*x1",
        drift="0.03*x1",
        discount=0.03,
        terminal="max(60 - x1, 0)",
        boundary={"x1_min": "60*exp(-0.03*(T - t))", "x1_max": 0},
    )
    spread = volatility * math.sqrt(horizon)
    d = 0.03 * horizon / spread + spread / 2
    return problem, 60 * (math.exp(-0.03 * horizon) * norm.cdf(spread - d) - norm.cdf(-d))


@pytest.mark.parametrize(
    ("horizon", "volatility", "top"), [(1 / 52, 0.4, 300), (0.1, 0.25, 300), (1, 0.06, 300), (0.5, 0.3, 1500)]
)
def test_short_and_quiet_options_are_not_swamped(horizon, volatility, top, caplog):
    problem, price = put(horizon, volatility, top)
    assert solve(problem, 1000)(60) == pytest.approx(price, rel=0.04)
    assert "interpolation adds" not in caplog.text
    assert solve(problem, 1000, steps=600)(60) > 1.15 * price and "interpolation adds" in caplog.text


def test_the_warning_stays_with_the_table(cli, spec):
    path = spec(base=HEAT + "  steps: 40*n")
    ran = cli("run", path)
    for text in (ran.stderr, ran.stdout, cli("table", "results").stdout, cli("run", path, "--resume").stderr):
        assert "n = 16, interpolation adds" in text and "n = 8, interpolation" not in text


@pytest.mark.parametrize("method", ["stopped", "lattice"])
@pytest.mark.parametrize(
    ("data", "value", "tolerance"),
    [
        ({"source": "sin(2*pi*20*t + pi/2)^2"}, 0.5, 1e-9),
        ({"source": "50*(abs(t - 0.43) < 0.01)"}, 1.0, 1 / 8),  # one of its eight steps
        ({"source": "3 + cos(2*pi*64*t)/10"}, 3.0, 1e-9),
        ({"discount": "1 + cos(2*pi*16*t)", "terminal": 1}, math.exp(-1), 5e-3),
    ],
)
def test_data_that_swing_in_time_are_resolved(method, data, value, tolerance, caplog):
    problem = Problem(Box([[0, 1]], True), 1, sigma=0.05, **{"terminal": 0} | data)
    assert solve(problem, 16, method=method)(0.5) == pytest.approx(value, rel=tolerance) and not caplog.text
    assert solve(problem, 16, steps=4, method=method)(0.5) != pytest.approx(value, rel=0.03)
    assert "do not resolve" in caplog.text


@pytest.mark.parametrize("drift", [0, 0.7])
@pytest.mark.parametrize("dt", [None, "h^2/4", "9*h^2/4", "0.3*h^2"])
def test_quadratic_has_order_two_wherever_its_branches_end(spec, dt, drift):
    settings = {"nu": 1, "interpolation": "quadratic", "coefficients.drift": drift, "time.dt": dt, "time.horizon": 0.25}
    table = hjbstop.run(spec(base=HEAT.replace("[8, 16]", "[48, 68, 96]")), settings=settings)
    assert 1.85 < slope(table.h, table.error) < 2.3, table
