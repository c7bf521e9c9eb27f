"""Problems on which coarse levels agree for the wrong reason."""

import math

import numpy as np
from scipy.linalg import expm

from benchmarks.known.draws import Draw, Spec, box, probe

_FREE = {"type": "free"}
_LINE = box(["-infinite", "infinite"])


def thin_layer(draw: Draw) -> Spec:
    """The state drifts away from a kink of the obstacle, and is stopped within a sliver of it."""
    sigma, drift = 10 ** draw(-1.7, -0.7), draw(0.5, 2)
    return {
        "domain": box([-draw(2, 8), draw(2, 8)]),
        "coefficients": {"sigma": sigma, "drift": drift},
        "terminal": "max(-x1, 0)",
        "obstacle": {"lower": "max(-x1, 0)"},
        "boundary": _FREE,
        "time": {"horizon": 1},
        "probes": probe(0, sigma**2 / (2 * drift * math.e)),
    }


def growth(draw: Draw) -> Spec:
    """A negative discount, beside one that is never chosen."""
    rate, horizon = draw(0.1, 0.6), draw(2, 8)
    return {
        "domain": box([0, 1]) | {"periodic": True},
        "controls": {"r": [-rate, -rate - draw(0.5, 3)]},
        "coefficients": {"sigma": 0.05, "discount": "r"},
        "terminal": 1,
        "time": {"horizon": horizon},
        "probes": probe(draw(0, 1), math.exp(rate * horizon)),
    }


def pulse(draw: Draw) -> Spec:
    """A dose that is given within a short time."""
    horizon, rate = draw(1, 20), draw(0.01, 0.2)
    at, width = horizon * draw(0.1, 0.9), horizon * 10 ** draw(-6, -2)
    return {
        "domain": box([0, 1]),
        "coefficients": {"sigma": 1, "discount": rate, "source": f"exp(-((t - {at})/{width})^2)/{width}"},
        "terminal": 0,
        "boundary": {"type": "neumann"},
        "time": {"horizon": horizon},
        "probes": probe(0.5, math.sqrt(math.pi) * math.exp(-rate * at + (rate * width) ** 2 / 4)),
    }


def escape(draw: Draw) -> Spec:
    """The chance that a Brownian motion which drifts away ever comes back."""
    sigma, drift, x = draw(0.5, 2), draw(0.1, 1), draw(0.2, 2)
    return {
        "domain": box([0, "infinite"]),
        "coefficients": {"sigma": sigma, "drift": drift},
        "boundary": {"x1_min": 1},
        "time": {"horizon": "infinite"},
        "probes": probe(x, math.exp(-2 * drift * x / sigma**2)),
    }


def rare_storm(draw: Draw) -> Spec:
    """The fourth moment of a quiet state that now and then turns wild."""
    calm, wild, onset = draw(0.01, 0.1), draw(1, 3), 10 ** draw(-2.5, -1)
    rates = np.array([[-onset, onset], [1, -1]])
    moments = expm(np.kron(np.eye(3), rates) + np.kron(np.eye(3, k=1), np.diag([calm, wild]) ** 2))
    return {
        "domain": _LINE,
        "regimes": {"states": {"s": [calm, wild]}, "rates": rates.tolist()},
        "coefficients": {"sigma": "s"},
        "terminal": "x1^4",
        "time": {"horizon": 1},
        "probes": probe(0, 6 * moments[0, 4:].sum()),
    }


def heavy_tail(draw: Draw) -> Spec:
    """Jumps with Cauchy's law."""
    rate, scale = draw(0.2, 2), draw(0.3, 2)
    size = {"density": "1/(1 + Y^2)", "from": "-infinite", "to": "infinite"}
    chances = np.cumprod([math.exp(-rate), *(rate / np.arange(1, 40))])
    return {
        "domain": _LINE,
        "jumps": [{"rate": rate, "to": {"x1": f"x1 + {scale}*Y"}, "size": {"Y": size}}],
        "terminal": "1/(1 + x1^2)",
        "time": {"horizon": 1},
        "probes": probe(0, chances @ (1 / (1 + scale * np.arange(40)))),
    }


def phase(draw: Draw) -> Spec:
    """An angle that goes round several times."""
    speed, sigma, x = draw(5, 30), draw(0.2, 1), draw(0, 6)
    return {
        "domain": box([0, "2*pi"]) | {"periodic": True},
        "coefficients": {"sigma": sigma, "drift": speed},
        "terminal": "cos(x1)",
        "time": {"horizon": 1},
        "probes": probe(x, math.cos(x + speed) * math.exp(-(sigma**2) / 2)),
    }
