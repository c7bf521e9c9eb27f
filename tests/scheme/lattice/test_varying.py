"""Coefficients that depend on t: the kernels against rows that are built for each layer."""

import pytest
from shapes import SHAPES

from hjbstop import Box, InputError, Problem, solve
from hjbstop.scheme.lattice import varying

WALLS = {"x1_min": "x2*t", "x1_max": {"type": "robin", "coefficient": 1, "value": "t"}, "default": {"type": "free"}}
TURNING = [["0.7 + t + x2/9", 0], ["cos(20*t + a)/2", 0.5]]


@pytest.mark.parametrize("stepping", ["explicit", "bdf2"])
@pytest.mark.parametrize(
    ("domain", "sigma", "boundary"),
    [
        (Box([[0, 1]]), "0.1 + t*x1*(2 + a)", "t + x1"),
        (SHAPES["disk"][0], [["0.7 + t", 0], ["cos(20*t + a)/2", 0.5]], "exp(t)*x1"),
        (SHAPES["polygon"][0], TURNING, "exp(t)*x1"),
        (SHAPES["channel"][0], TURNING, "t"),
        (Box([[0, 1]] * 2), [["0.4 + t", 0], ["cos(20*t)/4", 0.5]], WALLS),
        (SHAPES["ball"][0], [[0.5, 0, 0], ["t", 0.5, 0], [0, "a/5", 0.5]], "t*x3"),
    ],
    ids=["line", "disk", "polygon", "channel", "walls", "ball"],
)
def test_the_kernels_give_what_rows_do(domain, sigma, boundary, stepping, monkeypatch):
    problem = Problem(
        domain,
        0.2,
        controls={"a": [-1, 0.5, 1]},
        sigma=sigma,
        drift=["3*a*cos(9*t)", "x1", -1][: domain.dimension],
        discount="a - t",
        source="x1*sin(a + 5*t) + a^2/9",
        terminal="sin(3*x1)",
        boundary=boundary,
        obstacle={"lower": -0.8},
    )
    layers, find = [], varying.VaryingPairs._find_pairs
    monkeypatch.setattr(varying.VaryingPairs, "_find_pairs", lambda *args: layers.append(find(*args)) or layers[-1])
    quick = solve(problem, 10 if domain.dimension > 2 else 22, method="lattice", stepping=stepping)
    assert layers and all(layers)
    monkeypatch.setattr(varying.VaryingPairs, "_find_pairs", lambda *args: False)
    by_rows = solve(problem, 10 if domain.dimension > 2 else 22, method="lattice", stepping=stepping)
    assert quick.values == pytest.approx(by_rows.values, abs=1e-9)
    assert (quick.control(quick.points)["a"] == by_rows.control(quick.points)["a"]).mean() > 0.99


@pytest.mark.parametrize("stepping", ["explicit", "bdf2"])
@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        ([[1, 0], [0.618, "abs(t - 0.31) > 0.01"]], "at t = 0.3.* the covariance has no decomposition"),
        ("sqrt(abs(t - 0.31) - 0.01)", "sigma: is NaN at t = 0.3"),
    ],
)
def test_a_fault_on_one_layer_is_still_found(sigma, message, stepping):
    problem = Problem(Box([[0, 1]] * 2), 1, sigma=sigma, terminal="x1*x2", boundary=0)
    with pytest.raises(InputError, match=message):
        solve(problem, 6, method="lattice", stepping=stepping, dt=0.005)
