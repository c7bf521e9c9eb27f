"""Smooth solutions with a manufactured source."""

import math
from typing import Any

import numpy as np

from benchmarks.known.draws import Draw, Spec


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
