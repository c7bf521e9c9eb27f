"""Edges at which an impulse or stopping is the only way to go on, and data that u does not tend to."""

import numpy as np
import pytest
from answers import assert_covered, on_a_line

import hjbstop
from hjbstop import InputError

# A stock runs down at the speed 2, costs x to hold and 5 to order, and may not be negative.
RUNNING_DOWN = {"drift": -2, "discount": 0.1, "source": "x"}
ORDER = {"to": {"x": "z"}, "choose": {"z": {"from": 0, "to": 10}}, "add": 5}
STOCK = on_a_line(0, 10, 0, "infinite", coefficients=RUNNING_DOWN, impulses=[ORDER], boundary={"type": "constrained"})


def cost_of_ordering():
    size = np.linspace(1, 10, 100_001)
    faded = -np.expm1(-0.1 * size / 2)
    return ((5 + size / 0.1 - 2 * faded / 0.1**2) / faded).min()


def test_an_impulse_meets_a_constraint():
    assert_covered(STOCK, cost_of_ordering(), 1e-3)


def test_a_continuous_control_needs_points():
    spec = STOCK | {"coefficients": RUNNING_DOWN | {"drift": "-a", "source": "x + 9*(a - 2)"}}
    with pytest.raises(InputError, match="give the controls `points`"):
        hjbstop.solve(spec | {"controls": {"a": {"from": 2, "to": 3}}}, tolerance=1e-3)
    assert_covered(spec | {"controls": {"a": {"from": 2, "to": 3, "points": 3}}}, cost_of_ordering(), 1e-3)


@pytest.mark.parametrize("speed", ["1", pytest.param("0.5 + t", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("choice", "value"),
    [({"obstacle": {"lower": -0.25}}, 0.75), ({"impulses": [{"to": {"x": 4}, "add": -0.25}]}, 1.75)],
    ids=["stop", "impulse"],
)
def test_a_finite_horizon_needs_implicit_steps(speed, choice, value):
    """It earns 1 a unit of time up to T = 2. At t = 1 it reaches 0, and must pay 0.25 to stop or to go back."""
    spec = on_a_line(0, 4, 1, 2, coefficients={"drift": f"-({speed})", "source": 1}, terminal=0, optimize="sup")
    spec |= choice | {"boundary": {"type": "constrained"}}
    for explicit in ({}, {"method": "lattice"}, {"method": "lattice", "transport": "high-order"}):
        with pytest.raises(InputError, match="use `method: auto`"):
            hjbstop.solve(spec, 40, **explicit)
    assert hjbstop.solve(spec, 40, method="lattice", stepping="implicit")(1) == pytest.approx(value, abs=0.1)
    assert_covered(spec, value, 1e-2)


def test_in_a_plane_too():
    """Two such stocks, each with its own orders."""
    orders = [ORDER, ORDER | {"to": {"y": "z"}}]
    spec = STOCK | {"coordinates": ["x", "y"], "domain": {"type": "box", "bounds": [[0, 10], [0, 10]]}}
    spec |= {"coefficients": {"drift": [-2, -2], "discount": 0.1, "source": "x + y"}, "impulses": orders}
    assert_covered(spec | {"probes": {"v": [0, 0]}}, 2 * cost_of_ordering(), 1)


@pytest.mark.parametrize("time", [{}, {"time": {"horizon": 1}, "terminal": 0}], ids=["stationary", "finite"])
@pytest.mark.parametrize("method", ["stopped", "lattice", "auto"])
def test_an_impulse_that_leaves_the_state_on_the_edge_does_not(time, method):
    with pytest.raises(InputError, match="no control keeps the state inside"):
        hjbstop.solve(STOCK | time | {"impulses": [{"to": {"x": "x/2"}, "add": 5}]}, 32, method=method)


@pytest.mark.parametrize(("sigma", "is_told"), [(0, True), (2, False)])
def test_a_probe_on_data_that_u_jumps_to_is_pointed_out(caplog, sigma, is_told):
    """The advice is followed. With noise, u tends to its data."""
    spec = on_a_line(0, 1, 0, "infinite", coefficients={"drift": 1, "sigma": sigma}, boundary={"x_min": 1, "x_max": 3})
    assert_covered(spec, 1, 1e-3)
    assert ("u is about 3 just inside" in caplog.text) == is_told == ("lies on the boundary" in caplog.text)
    if is_told:
        assert_covered(spec | {"probes": {"v": 0.05}}, 3, 1e-3)


@pytest.mark.parametrize("time", [{}, {"time": {"horizon": 1}, "terminal": "(x - 3)^2"}])
def test_an_order_of_size_zero_may_look_cheapest_at_first(time):
    """A price for each unit makes it so. To leave out the smallest sizes changes nothing."""
    orders = (ORDER | {"add": "5 + abs(z - x)", "choose": {"z": {"from": least, "to": 10}}} for least in (0, 0.5))
    with_it, without = (hjbstop.solve(STOCK | time | {"impulses": [order]}, 100, method="auto")(0) for order in orders)
    assert with_it == pytest.approx(without, rel=1e-4)
