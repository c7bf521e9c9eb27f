"""Answers other than u: sensitivities, calibrated constants, frontiers, means and policies."""

import math

from scipy.stats import norm

from benchmarks.known.draws import Draw, Spec, box
from benchmarks.known.options import perpetual_put

_CALL = "S0*erfc(-d/sqrt(2))/2 - K*exp(-r*T)*erfc(-(d - vol*sqrt(T))/sqrt(2))/2"


def _call(draw: Draw) -> Spec:
    constants = {"S0": draw(80, 120), "K": 100, "vol": draw(0.15, 0.5), "r": draw(0.01, 0.08)}
    return {
        "coordinates": ["S"],
        "domain": box([0, "infinite"]),
        "define": constants | {"d": "(log(S0/K) + (r + vol^2/2)*T)/(vol*sqrt(T))", "call": _CALL},
        "coefficients": {"sigma": "vol*S", "drift": "r*S", "discount": "r"},
        "terminal": "max(S - K, 0)",
        "boundary": {"type": "free"},
        "time": {"horizon": draw(0.25, 3)},
    }


def greek(draw: Draw) -> Spec:
    name = ("vol", "r", "K", "T")[draw.whole(0, 3)]
    return _call(draw) | {"probes": {"p": {"at": "S0", "of": f"diff(u, {name})", "reference": f"diff(call, {name})"}}}


def implied_volatility(draw: Draw) -> Spec:
    spec = _call(draw)
    spot, strike, _, rate = list(spec["define"].values())[:4]
    horizon = spec["time"]["horizon"]
    vol = draw(0.1, 0.8)
    d = (math.log(spot / strike) + (rate + vol**2 / 2) * horizon) / (vol * math.sqrt(horizon))
    price = spot * norm.cdf(d) - strike * math.exp(-rate * horizon) * norm.cdf(d - vol * math.sqrt(horizon))
    calibrate = {"vol": {"from": 0.01, "to": 2, "reference": vol}}
    return spec | {"calibrate": calibrate, "probes": {"p": {"at": "S0", "target": float(price)}}}


def threshold(draw: Draw) -> Spec:
    spec = perpetual_put(draw)
    vol = float(spec["coefficients"]["sigma"].removesuffix("*S"))
    power = 2 * spec["coefficients"]["discount"] / vol**2
    return spec | {"probes": {"p": {"frontier": "stop", "between": [5, 100], "reference": 100 * power / (1 + power)}}}


def survival(draw: Draw) -> Spec:
    """Of a Brownian motion with a drift, above a wall."""
    start, drift, noise, t = draw(0.3, 2), draw(-0.5, 0.5), draw(0.4, 1.5), draw(0.3, 2)
    above, mirrored = (norm.cdf((side * start + drift * t) / (noise * math.sqrt(t))) for side in (1, -1))
    chance = above - math.exp(-2 * drift * start / noise**2) * mirrored
    return {
        "domain": box([0, "infinite"]),
        "coefficients": {"sigma": noise, "drift": drift},
        "terminal": 0,
        "boundary": 0,
        "time": {"horizon": 2},
        "distribution": {"start": start},
        "probes": {"p": {"mean": 1, "time": t, "reference": float(chance)}},
    }


def _regulator(draw: Draw) -> tuple[Spec, float, float]:
    """With the gain k of its control -k x, and its noise."""
    cost, discount, noise = draw(0.3, 4), draw(0.05, 0.5), draw(0.3, 2)
    spec = {
        "domain": box(["-infinite", "infinite"]),
        "controls": {"a": {"from": "-infinite", "to": "infinite"}},
        "coefficients": {"sigma": noise, "drift": "a", "discount": discount, "source": f"{cost}*x1^2 + a^2"},
        "time": {"horizon": "infinite"},
    }
    return spec, (math.sqrt(discount**2 + 4 * cost) - discount) / 2, noise


def tail(draw: Draw) -> Spec:
    spec, gain, noise = _regulator(draw)
    deviations = draw(-1, 2.5)
    mean = {"mean": f"x1 > {deviations * noise / math.sqrt(2 * gain)}", "reference": float(norm.sf(deviations))}
    return spec | {"distribution": "stationary", "probes": {"p": mean}}


def policy(draw: Draw) -> Spec:
    """The best push is -u_x / 2 of Hopf and Cole's solution."""
    at, t, noise, weight = draw(-1, 1), draw(0, 0.8), draw(0.5, 1.2), draw(0.2, 0.8)
    exact = f"-2*{noise**2}*log(1 + {weight}*cos(x1)*exp(-{noise**2}/2*(T - t)))"
    fading = weight * math.exp(-(noise**2) / 2 * (1 - t))
    best = -(noise**2) * fading * math.sin(at) / (1 + fading * math.cos(at))
    return {
        "domain": box([0, "2*pi"]) | {"periodic": True},
        "controls": {"a": {"from": "-infinite", "to": "infinite"}},
        "coefficients": {"sigma": noise, "drift": "a", "source": "a^2"},
        "terminal": exact,
        "time": {"horizon": 1},
        "probes": {"p": {"at": at, "time": t, "of": "a", "reference": best}},
    }


def funding(draw: Draw) -> Spec:
    spec = _call(draw)
    spread = draw(0.01, 0.1)
    spec["coefficients"]["source"] = f"-{spread}*max(u, 0)"
    return spec | {"probes": {"p": {"at": "S0", "reference": f"call*exp(-{spread}*T)"}}}
