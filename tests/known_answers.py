"""Problems with closed forms, and ways to hold a table to them."""

import numpy as np

import hjbstop
from hjbstop.spec.load import load_study

LINE = {"coordinates": ["x"], "domain": {"type": "box", "bounds": [["-infinite", "infinite"]]}}
CALL = {
    "coordinates": ["S"],
    "domain": {"type": "box", "bounds": [[0, 400]]},
    "define": {
        **{"S0": 100, "K": 100, "r": 0.05, "vol": 0.25},
        "d": "(log(S0/K) + (r + vol^2/2)*T)/(vol*sqrt(T))",
        "call": "S0*erfc(-d/sqrt(2))/2 - K*exp(-r*T)*erfc(-(d - vol*sqrt(T))/sqrt(2))/2",
    },
    "coefficients": {"sigma": "vol*S", "drift": "r*S", "discount": "r"},
    "terminal": "max(S - K, 0)",
    "boundary": {"type": "free"},
    "time": {"horizon": 1},
}
PUT = CALL | {"terminal": "max(K - S, 0)", "obstacle": {"lower": "max(K - S, 0)"}}
REGULATOR = LINE | {
    "controls": {"a": {"from": "-infinite", "to": "infinite"}},
    "coefficients": {"sigma": 1, "drift": "a", "discount": 0.1, "source": "x^2 + a^2"},
    "time": {"horizon": "infinite"},
}


def answer(spec, probe, tolerance):
    return hjbstop.solve(spec, tolerance=tolerance, probes={"p": probe}).answers["p"]


def order_of(table, name, levels=3):
    """The slope of the probe's errors on the last levels."""
    last = table.tail(levels)
    return np.polyfit(np.log(last.h), np.log(last[f"error({name})"]), 1)[0]


def order_on_fine_levels(spec, name, levels=(192, 384, 768)):
    """A tolerance is often met on levels at which errors of several orders still compete."""
    return order_of(
        hjbstop.run(spec | {"tolerance": None, "method": "auto", "mesh": {"levels": list(map(int, levels))}}),
        name,
        len(levels),
    )


def holds(table, spec, name):
    """Whether its uncertainty covers the error of its best value."""
    reference = load_study({"tolerance": 1} | spec).cases[0].probes[name].reference
    return abs(table[f"best({name})"].iloc[-1] - reference) <= table[f"uncertainty({name})"].iloc[-1]
