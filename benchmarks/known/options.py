"""Options whose prices follow from Black and Scholes's formula."""

import math

import numpy as np
from scipy.stats import norm, poisson

from benchmarks.known.draws import Draw, Spec, box, probe


def _chances(forward: float, strike: float, variance: float) -> tuple[float, float]:
    """N(-d1) and N(-d2)."""
    d1 = (math.log(forward / strike) + variance / 2) / math.sqrt(variance)
    return norm.cdf(-d1), norm.cdf(math.sqrt(variance) - d1)


def _put(forward: float, strike: float, variance: float) -> float:
    """Not discounted."""
    first, second = _chances(forward, strike, variance)
    return strike * second - forward * first


class _Market:
    def __init__(self, draw: Draw, volatilities: tuple[float, float], horizons: tuple[float, float]) -> None:
        self.strike = draw(80, 120)
        self.v = draw(*volatilities)
        self.r = draw(0, 0.08)
        self.horizon = draw(*horizons)
        self.variance = self.v**2 * self.horizon
        self.spot = self.strike * math.exp(draw(-1, 1) * math.sqrt(self.variance))
        self.discount = math.exp(-self.r * self.horizon)

    @property
    def forward(self) -> float:
        return self.spot / self.discount

    def put(self, worth: float | None = None) -> Spec:
        """On a box whose far end hardly matters. `worth` is not discounted."""
        worth = _put(self.forward, self.strike, self.variance) if worth is None else worth
        return {
            "coordinates": ["S"],
            "define": {"K": self.strike},
            "domain": box([0, self.strike * math.exp(4.5 * math.sqrt(self.variance) + 0.3)]),
            "coefficients": {"sigma": f"{self.v}*S", "drift": f"{self.r}*S", "discount": self.r},
            "terminal": "max(K - S, 0)",
            "boundary": {"S_min": {"type": "free"}, "S_max": 0},
            "time": {"horizon": self.horizon},
            "probes": probe(self.spot, self.discount * worth),
        }

    def call(self, far_end: float | str) -> Spec:
        worth = _put(self.forward, self.strike, self.variance) + self.forward - self.strike
        edges = {"domain": box([0, far_end]), "boundary": {"type": "free"}}
        return self.put(worth) | edges | {"terminal": "max(S - K, 0)"}


def _usual(draw: Draw) -> _Market:
    return _Market(draw, (0.08, 0.4), (0.2, 1.5))


def put(draw: Draw) -> Spec:
    return _usual(draw).put()


def digital(draw: Draw) -> Spec:
    market = _usual(draw)
    chance = _chances(market.forward, market.strike, market.variance)[1]
    return market.put(market.strike * chance / 10) | {"terminal": "K*(S < K)/10"}


def quiet_call(draw: Draw) -> Spec:
    """The noise spreads over less than a thousandth of the box."""
    market = _Market(draw, (0.001, 0.01), (0.1, 1))
    market.spot *= market.discount
    return market.call(400)


def long_call(draw: Draw) -> Spec:
    """The box is far too short."""
    market = _Market(draw, (0.15, 0.35), (5, 25))
    market.spot = market.strike * draw(0.7, 1.3)
    return market.call(market.strike * draw(1.5, 4))


def unbounded_call(draw: Draw) -> Spec:
    return _Market(draw, (0.1, 0.6), (0.05, 5)).call("infinite")


def tabled_volatility(draw: Draw) -> Spec:
    market = _usual(draw)
    times = np.linspace(0, market.horizon, draw.whole(3, 40))
    vols = np.array([market.v * draw(0.5, 1.2) for _ in times])
    is_linear = draw(0, 1) < 0.5
    squares = (vols[:-1] ** 2 + vols[:-1] * vols[1:] + vols[1:] ** 2) / 3 if is_linear else vols[:-1] ** 2
    spec = market.put(_put(market.forward, market.strike, squares.mean() * market.horizon))
    spec["coefficients"]["sigma"] = "vol(t)*S"
    return spec | {"tables": {"vol": draw.table(times.tolist(), vols.tolist(), "linear" if is_linear else "previous")}}


def dividends(draw: Draw) -> Spec:
    market = _usual(draw)
    count = round(250 ** draw(0.1, 1))
    kept = 1 - draw(0.01, 0.1) / count
    times = {"from": market.horizon / (count + 1), "to": market.horizon * count / (count + 1), "points": count}
    spec = market.put(_put(market.forward * kept**count, market.strike, market.variance))
    return spec | {"dates": [{"at": times, "to": {"S": f"{kept}*S"}}]}


def jumping_put(draw: Draw) -> Spec:
    """Merton's series."""
    market = _usual(draw)
    rate, mean, deviation = draw(0.1, 2), draw(-0.3, 0), draw(0.05, 0.3)
    growth = math.exp(mean + deviation**2 / 2)
    forward = market.forward * math.exp(-rate * (growth - 1) * market.horizon)
    spec = market.put(
        sum(
            poisson.pmf(k, rate * market.horizon)
            * _put(forward * growth**k, market.strike, market.variance + k * deviation**2)
            for k in range(40)
        )
    )
    spec["coefficients"]["drift"] = f"{market.r - rate * (growth - 1)}*S"
    jump = {"rate": rate, "to": {"S": "S*exp(Y)"}, "size": {"Y": {"normal": [mean, deviation]}}}
    return spec | {"jumps": [jump], "boundary": {"type": "free"}}


def exchange(draw: Draw) -> Spec:
    """Margrabe's option, in plain prices."""
    first, second, rho, horizon = draw(0.15, 0.4), draw(0.15, 0.4), draw(-0.8, 0.8), draw(0.3, 2)
    spots = [draw(80, 120), draw(80, 120)]
    variance = (first**2 + second**2 - 2 * rho * first * second) * horizon
    sigma = [[f"{first}*x1", 0], [f"{rho * second}*x2", f"{math.sqrt(1 - rho**2) * second}*x2"]]
    return {
        "domain": box([0, 400], [0, 400]),
        "coefficients": {"sigma": sigma, "drift": ["0.04*x1", "0.04*x2"], "discount": 0.04},
        "terminal": "max(x2 - x1, 0)",
        "boundary": {"type": "free"},
        "time": {"horizon": horizon},
        "probes": probe(spots, _put(*spots, variance)),
    }


def perpetual_put(draw: Draw) -> Spec:
    """A free boundary between nodes."""
    v, r = draw(0.2, 0.4), draw(0.04, 0.1)
    power = 2 * r / v**2
    edge = 100 * power / (1 + power)
    spot = edge * draw(1.05, 2)
    return {
        "coordinates": ["S"],
        "domain": box([0, 300]),
        "coefficients": {"sigma": f"{v}*S", "drift": f"{r}*S", "discount": r},
        "obstacle": {"lower": "max(100 - S, 0)"},
        "boundary": {"S_min": 100, "S_max": f"{100 - edge}*(S/{edge})^(-{power})"},
        "time": {"horizon": "infinite"},
        "probes": probe(spot, (100 - edge) * (spot / edge) ** -power),
    }
