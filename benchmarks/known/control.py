"""Textbook problems of control and risk, most with little or no noise."""

import math

import numpy as np
from scipy.linalg import solve_continuous_are

from benchmarks.known.draws import Draw, Spec, box, probe

_ANY = {"from": "-infinite", "to": "infinite"}


def eikonal(draw: Draw) -> Spec:
    """No noise at all, and a kink in the middle."""
    r, x = draw(0.5, 2), draw(-0.9, 0.9)
    return {
        "domain": box([-1, 1]),
        "controls": {"a": [-1, 1]},
        "coefficients": {"drift": "a", "discount": r, "source": 1},
        "boundary": 0,
        "time": {"horizon": "infinite"},
        "probes": probe(x, -math.expm1(-r * (1 - abs(x))) / r),
    }


def regulator(draw: Draw) -> Spec:
    """u = tanh(T - t) x^2 + sigma^2 log cosh(T - t), on a box that is short or has no end."""
    horizon, x, sigma = draw(0.5, 3), draw(-1.5, 1.5), max(draw(-0.5, 1), 0)
    return {
        "domain": box(["-infinite", "infinite"] if draw(0, 1) < 0.5 else [-2, 2]),
        "controls": {"a": _ANY},
        "coefficients": {"sigma": sigma, "drift": "a", "source": "x1^2 + a^2"},
        "terminal": 0,
        "boundary": {"type": "free"},
        "time": {"horizon": horizon},
        "probes": probe(x, math.tanh(horizon) * x * x + sigma**2 * math.log(math.cosh(horizon))),
    }


def double_integrator(draw: Draw) -> Spec:
    """Riccati's equation. At most the velocity has noise."""
    r, price, sigma = draw(0.1, 1), draw(0.3, 2), max(draw(-0.3, 0.5), 0)
    at = [draw(-1, 1), draw(-1, 1)]
    riccati = solve_continuous_are([[-r / 2, 1], [0, -r / 2]], [[0], [1]], np.eye(2), [[price]])
    return {
        "domain": box([-4, 4], [-4, 4]),
        "controls": {"a": _ANY},
        "coefficients": {
            "sigma": [0, sigma],
            "drift": ["x2", "a"],
            "discount": r,
            "source": f"x1^2 + x2^2 + {price}*a^2",
        },
        "boundary": {"type": "free"},
        "time": {"horizon": "infinite"},
        "probes": probe(at, at @ riccati @ at + sigma**2 * riccati[1, 1] / r),
    }


def hopf_lax(draw: Draw) -> Spec:
    """A kink of the data opens into a fan, or stays as a shock."""
    slope, kink, horizon, x = draw(-1.5, 1.5), draw(-0.3, 0.3), draw(0.3, 1.5), draw(-1.5, 1.5)
    distance = abs(x - kink)
    is_in_fan = distance < slope * horizon
    return {
        "domain": box([-5, 5]),
        "controls": {"a": _ANY},
        "coefficients": {"drift": "a", "source": "a^2/2"},
        "terminal": f"{slope}*abs(x1 - {kink})",
        "boundary": {"type": "free"},
        "time": {"horizon": horizon},
        "probes": probe(x, distance**2 / (2 * horizon) if is_in_fan else slope * distance - slope**2 * horizon / 2),
    }


def portfolio(draw: Draw) -> Spec:
    """Merton's, with power utility of final wealth."""
    power, r, excess, v, horizon, wealth = (
        draw(0.2, 0.6),
        draw(0, 0.05),
        draw(0.02, 0.06),
        draw(0.2, 0.4),
        draw(1, 10),
        draw(0.5, 2),
    )
    growth = power * (r + excess**2 / (2 * v**2 * (1 - power)))
    return {
        "domain": box([0, 10]),
        "controls": {"share": _ANY},
        "optimize": "sup",
        "coefficients": {"sigma": f"{v}*share*x1", "drift": f"({r} + {excess}*share)*x1"},
        "terminal": f"x1^{power}",
        "boundary": {"x1_min": 0, "x1_max": {"type": "free"}},
        "time": {"horizon": horizon},
        "probes": probe(wealth, math.exp(growth * horizon) * wealth**power),
    }


def saving(draw: Draw) -> Spec:
    """With power utility and no risk, a fixed share of the wealth is consumed."""
    power, r, impatience, wealth = draw(0.3, 0.7), draw(0.01, 0.05), draw(0.05, 0.1), draw(1, 5)
    share = (impatience - power * r) / (1 - power)
    return {
        "domain": box([0, 20]),
        "controls": {"c": {"from": 0, "to": "infinite"}},
        "optimize": "sup",
        "coefficients": {"drift": f"{r}*x1 - c", "discount": impatience, "source": f"c^{power}"},
        "boundary": {"x1_min": 0, "x1_max": {"type": "constrained"}},
        "time": {"horizon": "infinite"},
        "probes": probe(wealth, share ** (power - 1) * wealth**power),
    }


def tabled_speed(draw: Draw) -> Spec:
    """The least time to the right end, past one slow cell of a fine table."""
    cells = round(10 ** draw(1, 3))
    places = np.linspace(0, 1, cells + 1)
    speeds = np.ones(cells + 1)
    speeds[draw.whole(cells // 2, cells - 1)] = draw(0.1, 0.5)
    x = draw(0.1, 0.45)
    return {
        "domain": box([0, 1]),
        "tables": {"speed": draw.table(places.tolist(), speeds.tolist(), "previous")},
        "controls": {"a": [-1, 1]},
        "coefficients": {"drift": "a*speed(x1)", "source": 1},
        "boundary": {"x1_min": {"type": "constrained"}, "x1_max": 0},
        "time": {"horizon": "infinite"},
        "probes": probe(x, 1 - x + (1 / speeds.min() - 1) / cells),
    }


def ruin(draw: Draw) -> Spec:
    """Cramér and Lundberg's, with exponential claims."""
    rate, mean, loading, x = draw(0.5, 2), draw(0.5, 1.5), draw(1.3, 2), draw(0, 4)
    claim = {"density": f"exp(-Y/{mean})", "from": 0, "to": "infinite"}
    return {
        "domain": box([0, 100]),
        "coefficients": {"drift": loading * rate * mean},
        "jumps": [{"rate": rate, "to": {"x1": "x1 - Y"}, "size": {"Y": claim}}],
        "boundary": {"x1_min": 1, "x1_max": 0},
        "time": {"horizon": "infinite"},
        "probes": probe(x, math.exp(-(1 - 1 / loading) * x / mean) / loading),
    }
