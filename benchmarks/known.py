"""Seeded specs whose value at a probe is known: smooth and kinked, degenerate, and with probes between nodes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import norm

Spec = dict[str, Any]
Draw = Callable[[float, float], float]


def _option(draw: Draw, payoff: str, worth: Callable[[float, float, float, float], float]) -> Spec:
    """Black and Scholes; `worth` takes S, the discounted strike, d1 and d2."""
    strike, v, r, horizon = draw(80, 120), draw(0.08, 0.4), draw(0, 0.08), draw(0.2, 1.5)
    spot = strike * math.exp(draw(-1, 1) * v * math.sqrt(horizon))
    d1 = (math.log(spot / strike) + (r + v * v / 2) * horizon) / (v * math.sqrt(horizon))
    reference = worth(spot, strike * math.exp(-r * horizon), d1, d1 - v * math.sqrt(horizon))
    return {
        "coordinates": ["S"],
        "define": {"K": strike},
        "domain": {"type": "box", "bounds": [[0, strike * math.exp(4.5 * v * math.sqrt(horizon) + 0.3)]]},
        "coefficients": {"sigma": f"{v}*S", "drift": f"{r}*S", "discount": r},
        "terminal": payoff,
        "boundary": {"S_min": {"type": "free"}, "S_max": 0},
        "time": {"horizon": horizon},
        "probes": {"p": {"at": spot, "reference": reference}},
    }


def put(draw: Draw) -> Spec:
    return _option(draw, "max(K - S, 0)", lambda spot, strike, d1, d2: strike * norm.cdf(-d2) - spot * norm.cdf(-d1))


def digital(draw: Draw) -> Spec:
    return _option(draw, "K*(S < K)/10", lambda spot, strike, d1, d2: strike * norm.cdf(-d2) / 10)


def _manufactured(draw: Draw, domain: Spec, at: list[float], horizon: float | str, **coefficients: Any) -> Spec:
    k, phase, t = [draw(1, 3) for _ in at], draw(0, 6), "0" if horizon == "infinite" else "t"
    wave = " + ".join(f"{own}*x{axis + 1}" for axis, own in enumerate(k))
    return {
        "domain": domain,
        "controls": {"a": [-1, 1]},
        "coefficients": {"discount": draw(0.5, 2), "source": "manufactured", **coefficients},
        "exact": f"exp(-{t})*sin({wave} + {phase})",
        "error": {"times": "initial"},
        "time": {"horizon": horizon},
        "probes": {"p": {"at": at, "reference": math.sin(np.dot(k, at) + phase)}},
    }


def smooth(draw: Draw) -> Spec:
    line = {"type": "box", "bounds": [[-1, 1]]}
    return _manufactured(draw, line, [draw(-0.9, 0.9)], draw(0.2, 1), sigma=f"{draw(0.3, 1)} + a/5", drift="a*x1")


def degenerate(draw: Draw) -> Spec:
    """The noise vanishes on a part of the line."""
    line, sigma = {"type": "box", "bounds": [[-1, 1]]}, f"max(x1 - {draw(-0.5, 0.5)}, 0)"
    return _manufactured(draw, line, [draw(-0.9, 0.9)], draw(0.2, 1), sigma=sigma, drift=f"a*{draw(0.2, 1)}")


def disk(draw: Draw) -> Spec:
    sigma, at = [[0.7, 0], [f"{draw(-0.4, 0.4)}*a", 0.5]], [draw(-0.6, 0.6), draw(-0.6, 0.6)]
    return _manufactured(draw, {"type": "disk"}, at, "infinite", sigma=sigma, drift=["a", "x1/2"])


def stopped(draw: Draw) -> Spec:
    return smooth(draw) | {"method": "stopped"}


def perpetual_put(draw: Draw) -> Spec:
    """A free boundary between nodes."""
    v, r = draw(0.2, 0.4), draw(0.04, 0.1)
    power = 2 * r / v**2
    edge = 100 * power / (1 + power)
    spot, value = edge * draw(1.05, 2), f"{100 - edge}*(S/{edge})^(-{power})"
    return {
        "coordinates": ["S"],
        "domain": {"type": "box", "bounds": [[0, 300]]},
        "coefficients": {"sigma": f"{v}*S", "drift": f"{r}*S", "discount": r},
        "obstacle": {"lower": "max(100 - S, 0)"},
        "boundary": {"S_min": 100, "S_max": value},
        "time": {"horizon": "infinite"},
        "probes": {"p": {"at": spot, "reference": (100 - edge) * (spot / edge) ** -power}},
    }


def eikonal(draw: Draw) -> Spec:
    """No noise at all, and a kink in the middle."""
    r, x = draw(0.5, 2), draw(-0.9, 0.9)
    return {
        "domain": {"type": "box", "bounds": [[-1, 1]]},
        "controls": {"a": [-1, 1]},
        "coefficients": {"drift": "a", "discount": r, "source": 1},
        "boundary": 0,
        "time": {"horizon": "infinite"},
        "probes": {"p": {"at": x, "reference": -math.expm1(-r * (1 - abs(x))) / r}},
    }


# With the range of the tolerances' logarithms.
FAMILIES = [
    (put, -4, -2),
    (digital, -4, -2),
    (smooth, -6, -3),
    (degenerate, -4, -2),
    (disk, -3.5, -2.5),
    (stopped, -3, -2),
    (perpetual_put, -5, -2),
    (eikonal, -6, -3),
]


def seeded(seed: int) -> Spec:
    random, (family, low, high) = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    spec = family(lambda first, last: float(random.uniform(first, last)))
    return spec | {"title": family.__name__, "tolerance": 10 ** random.uniform(low, high)}
