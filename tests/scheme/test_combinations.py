"""Random combinations of all features. Adding one that does nothing must change nothing."""

import math

import numpy as np
import pytest

from hjbstop import Box, Problem, solve

INTEGRATORS = {
    "stopped": {"method": "stopped", "steps": 12},
    "stopped, extrapolated": {"method": "stopped", "steps": 12, "extrapolate": True},
    "lattice": {"method": "lattice", "steps": 96},
    "implicit": {"method": "lattice", "stepping": "implicit", "steps": 12},
    "implicit, extrapolated": {"method": "lattice", "stepping": "implicit", "steps": 12, "extrapolate": True},
    "bdf2": {"method": "lattice", "stepping": "bdf2", "steps": 12},
    "stationary": {"method": "lattice"},
    "stationary, stopped": {"method": "stopped", "dt": 0.02},
}
EDGES = ["0.2*x1", {"type": "neumann", "value": 0.1}, {"type": "robin", "coefficient": 1}]
NEVER = "max(-1 - x1^2, 0)"  # a rate of zero that no parser can see


def draw(seed):
    """The arguments of a problem, and the options to solve it with."""
    random = np.random.default_rng(seed)

    def maybe(chance=0.4):
        return random.random() < chance

    def pick(choices):
        return choices[random.integers(len(choices))]

    name = list(INTEGRATORS)[seed % len(INTEGRATORS)]
    is_stationary = name.startswith("stationary")
    dimension = 2 if maybe(0.25) else 1
    sign = pick([1, -1])
    outer, inner = ("inf", "sup")[::sign]
    given = {
        "domain": Box([[-1, 1]] * dimension),
        "horizon": math.inf if is_stationary else 0.5,
        "sigma": "0.4*scale",
        "drift": ["0.3*a + 0.2*b - 0.2*x1", "0.1"][:dimension],
        "discount": 0.5,
        "source": f"scale*sin(3*x1) + {sign}*(a^2 - b^2)/4",
        "boundary": {"x1_min": pick(EDGES), "default": pick(EDGES)},
        "define": {"scale": 1, "a": 0, "b": 0},
        "controls": {},
        "optimize": outer,
        "jumps": [],
        "impulses": [],
        "obstacle": {},
    }
    if not is_stationary:
        given |= {"terminal": "abs(x1 - 0.1)/2", "dates": []}
        if maybe():
            given["source"] += " + where(t < 0.2, 1, -1)"
        if maybe():
            given["dates"] = [{"at": 0.3, "to": {"x1": "0.8*x1"}, "add": 0.05}]
    for control in ["a", "b"][: pick([0, 1, 1, 2])]:
        del given["define"][control]
        given["controls"][control] = {"from": -1, "to": 1} if control == "a" and maybe(0.3) else [-1, 0, 1]
    if len(given["controls"]) == 2:
        given["optimize"] = {"a": outer, "b": inner}
    if maybe():
        del given["define"]["scale"]
        given["regimes"] = {"states": {"scale": [1, 0.6]}, "rates": [[0, 1], ["2 + x1", 0]]}
        if maybe():
            given["impulses"].append({"to": {"regime": "3 - regime"}, "add": sign * 0.1})
    if maybe():
        size = pick([{"normal": [0, 0.2]}, {"values": [-0.3, 0.2]}])
        given["jumps"].append({"rate": pick([0.5, 8]), "to": {"x1": "x1 + Y"}, "size": {"Y": size}})
    if maybe():
        targets = pick([[-0.5, 0, 0.5], {"from": -0.9, "to": 0.9}])
        given["impulses"].append({"to": {"x1": "z"}, "choose": {"z": targets}, "add": f"{sign}*(0.1 + abs(z - x1)/5)"})
    given["obstacle"] = {side: value for side, value in (("lower", "-0.2 - x1^2"), ("upper", 0.6)) if maybe(0.3)}
    return given, {"n": 8 if dimension == 2 else 20, **INTEGRATORS[name]}


def with_idle_features(given):
    sign = Problem(**given).players.sign
    yield "a jump that never comes", {"jumps": [*given["jumps"], {"rate": NEVER, "to": {"x1": 0}, "add": 1}]}
    yield "an impulse that never pays", {"impulses": [*given["impulses"], {"to": {"x1": 0}, "add": sign * 100}]}
    yield "an impulse that goes nowhere", {"impulses": [*given["impulses"], {"to": {"x1": "x1"}}]}
    yield "obstacles that are far away", {"obstacle": {"lower": -100, "upper": 100} | given["obstacle"]}
    if "regimes" not in given:
        yield "two equal regimes", {"regimes": {"states": {"unused": [1, 2]}, "rates": [[0, 3], [5, 0]]}}
    if "a" in given["controls"] and not isinstance(given["controls"]["a"], dict):
        yield "a control twice", {"controls": given["controls"] | {"a": [-1, 0, 1, 1]}}


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 32)) for k in range(96)])
def test_a_feature_that_does_nothing_changes_nothing(seed):
    given, options = draw(seed)
    plain = solve(Problem(**given), **options).values[0]
    assert np.ptp(plain) > 0.01
    gaps = {
        feature: abs(solve(Problem(**given | more), **options).values[0] - plain).max() / np.ptp(plain)
        for feature, more in with_idle_features(given)
    }
    # The search for a continuous optimum has a tolerance of its own.
    is_searched = "from" in str((given["controls"], given["impulses"]))
    assert {feature: gap for feature, gap in gaps.items() if gap > (1e-6 if is_searched else 1e-7)} == {}
