"""Policies and sensitivities, against closed forms."""

import math

import numpy as np
import pytest
from known_answers import CALL, REGULATOR, answer, holds, order_of

import hjbstop
from hjbstop import InputError, Solution

GREEKS = {
    "vega": ("diff(u, vol)", "diff(call, vol)"),
    "rho": ("diff(u, r)", "diff(call, r)"),
    "theta": ("diff(u, t)", "-diff(call, T)"),
    "maturity": ("diff(u, T)", "diff(call, T)"),
    "strike": ("diff(u/K, K)", "diff(call/K, K)"),
    "vanna": ("diff(diff(u, vol), S)", "diff(diff(call, vol), S0)"),
    "volga": ("diff(u, vol, 2)", "diff(call, vol, 2)"),
}


def test_the_greeks_of_black_and_scholes_have_second_order():
    probes = {name: {"at": "S0", "of": of, "reference": exact} for name, (of, exact) in GREEKS.items()}
    table = hjbstop.run(CALL, probes=probes, tolerance=1e-3)
    for name in GREEKS:
        if name != "maturity":  # its errors in space and in time nearly cancel
            assert order_of(table, name) > 1.8, name
        assert holds(table, CALL | {"probes": probes}, name)
    assert table["best(vega)"].iloc[-1] == pytest.approx(37.84198, abs=1e-4)


def test_a_sensitivity_costs_one_solve(monkeypatch):
    from hjbstop.answers import answered

    solves = []
    solve_level = answered.solve_level
    monkeypatch.setattr(answered, "solve_level", lambda *a, **k: solves.append(1) or solve_level(*a, **k))
    probes = {name: {"at": 100, "of": GREEKS[name][0]} for name in ("vega", "rho", "theta", "vanna")}
    hjbstop.solve(CALL | {"boundary": 0}, 100, probes=probes, method="lattice", stepping="bdf2")
    assert len(solves) == 3


def test_a_constant_may_move_a_wall():
    """The mean time to leave [0, L] is x (L - x)."""
    spec = {
        "domain": {"type": "box", "bounds": [[0, "L"]]},
        "define": {"L": 2},
        "coefficients": {"sigma": 1, "source": 1},
        "boundary": 0,
        "time": {"horizon": "infinite"},
    }
    assert answer(spec, {"at": 0.7, "of": "diff(u, L)"}, 1e-5).value == pytest.approx(0.7, abs=1e-5)


def test_a_free_boundary_that_stands_still_does_not_fool_a_sensitivity():
    spec = CALL | {"obstacle": {"lower": "max(K - S, 0)"}, "time": {"horizon": "infinite"}, "terminal": None}
    spec["define"] = {
        "K": 100,
        "r": 0.05,
        "vol": 0.25,
        "g": "2*r/vol^2",
        "b": "K*g/(1 + g)",
        "put": "(K - b)*(100/b)^-g",
    }
    spec |= {"domain": {"type": "box", "bounds": [[0, 300]]}, "boundary": {"S_min": "K", "S_max": "(K - b)*(S/b)^-g"}}
    spec["probes"] = {"vega": {"at": 100, "of": "diff(u, vol)", "reference": "diff(put, vol)"}}
    table = hjbstop.run(spec, tolerance=0.05)
    assert holds(table, spec, "vega") and not table.attrs["unmet"]


@pytest.mark.parametrize("method", ["lattice", "stopped"])
def test_explicit_steps_give_them_too(method):
    solution = hjbstop.solve(CALL, 400, method=method)
    assert solution(100, of="diff(u, t)") == pytest.approx(-7.2505, rel=0.02)
    assert solution(100, of="diff(u, vol)") == pytest.approx(37.842, rel=0.02)


def test_a_policy_at_a_later_time_and_formulas_of_it():
    """The best push is -x / (2 - t)."""
    spec = REGULATOR | {"time": {"horizon": 1}, "terminal": "x^2", "define": {"effort": "a^2/2"}}
    spec["coefficients"] = {"sigma": 1, "drift": "a", "source": "a^2"}
    spec["probes"] = {
        "push": {"at": 1, "time": 0.3, "of": "a", "reference": -1 / 1.7},
        "slope": {"at": 1, "time": 0.3, "of": "diff(effort, x)", "reference": 1 / 1.7**2},
    }
    table = hjbstop.run(spec, tolerance=1e-5)
    for name in spec["probes"]:
        assert holds(table, spec, name) and order_of(table, name) == pytest.approx(2, abs=0.3)


def test_a_policy_by_a_constant():
    spec = REGULATOR | {"define": {"q": 1}, "coefficients": REGULATOR["coefficients"] | {"source": "q*x^2 + a^2"}}
    assert answer(spec, {"at": 1, "of": "diff(a, q)"}, 1e-5).value == pytest.approx(-1 / math.sqrt(4.01), abs=1e-5)


def test_levels_that_put_a_probe_on_the_wrong_side_of_a_switch_do_not_settle():
    spec = REGULATOR | {"controls": {"a": [-1, 1]}}
    spec["coefficients"] = {"sigma": 1, "drift": "a", "discount": 0.1, "source": "(x - 0.123)^2"}
    assert answer(spec, {"at": 0.125, "of": "a"}, 1e-3).value == -1


def test_a_control_that_is_named_u_keeps_its_name():
    spec = REGULATOR | {"controls": {"u": REGULATOR["controls"]["a"]}}
    spec["coefficients"] = {"sigma": 1, "drift": "u", "discount": 0.1, "source": "x^2 + u^2"}
    probes = {"cost": 1, "control": {"at": 1, "of": "u"}, "slope": {"at": 1, "of": "diff(value, x)"}}
    answers = hjbstop.solve(spec, tolerance=1e-4, probes=probes).answers
    gain = (math.sqrt(4.01) - 0.1) / 2
    assert [each.value for each in answers.values()] == pytest.approx([11 * gain, -gain, 2 * gain], abs=1e-4)


def test_a_saved_solution_keeps_its_names_and_derivatives(tmp_path):
    solution = hjbstop.solve(CALL, tolerance=1e-2, probes={"vega": {"at": 100, "of": "diff(u, vol)"}})
    solution.save(tmp_path / "call.npz")
    loaded = Solution.load(tmp_path / "call.npz")
    for formula in ("vol*diff(u, vol)/K", "diff(u, t)"):
        assert np.array_equal(loaded([90, 110], 0.5, of=formula), solution([90, 110], 0.5, of=formula))
    assert solution(100, of="diff(u, r)") == pytest.approx(50.405, abs=0.01)
    with pytest.raises(InputError, match="derivative of u by r was not saved"):
        loaded(100, of="diff(u, r)")


@pytest.mark.parametrize(
    ("probe", "message"),
    [
        ({"at": 100, "of": "diff(u, t, 2)"}, "by t, and only once"),
        ({"at": 100, "of": "diff(u, vol, 3)"}, "by constants go up to the order 2"),
        ({"at": 100, "of": "diff(u, 2)"}, "must be t, a coordinate, a control or a defined constant"),
        ({"at": 100, "time": 2}, r"the time 2 is outside \[0, T\]"),
        ({"at": 100, "between": [1, 2]}, "a probe with `at` has no `between`"),
        ({"mean": "S"}, "needs the key `distribution`"),
        ({"at": 100, "target": 3}, "needs a constant under `calibrate`"),
    ],
)
def test_refusals(probe, message):
    with pytest.raises(InputError, match=message):
        answer(CALL, probe, 1e-2)
