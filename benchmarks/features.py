"""What a feature adds to the cost of a level."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hjbstop
from benchmarks.measure import ROOT, alternating
from hjbstop.spec.load import load_study

BDF2 = {"method": "lattice", "stepping": "bdf2"}


def put(**more: Any) -> hjbstop.Problem:
    payoff = "max(100 - x1, 0)"
    given = {"sigma": "0.25*x1", "drift": "0.05*x1", "discount": 0.05, "obstacle": {"lower": payoff}}
    return hjbstop.Problem(hjbstop.Box([[0, 400]]), 1, terminal=payoff, boundary=payoff, **given | more)


def solve_time(problem: hjbstop.Problem, n: int, **options: Any) -> float:
    return float(hjbstop.solve(problem, n, times=[], **options).table.seconds.item())


def idle_jump() -> Iterator[str]:
    """Its rate is zero in a way that shows only when it is evaluated."""
    jump = {"rate": "max(-1 - x1, 0)", "to": {"x1": "x1*exp(Y)"}, "size": {"Y": {"normal": [0, 0.2]}}}
    for name, options in (("bdf2", BDF2), ("stopped", {"steps": 2000})):
        problems = put(), put(jumps=[jump])
        plain, idle = alternating([partial(solve_time, problem, 2000, **options) for problem in problems], 7)
        yield f"American put, {name}, n = 2000: {plain:.3f} s, or {idle:.3f} s with an idle jump; x{idle / plain:.2f}"


def daily_dates() -> Iterator[str]:
    """Against as many steps with no dates."""
    dates = [{"at": {"from": 0.004, "to": 1, "points": 250}, "obstacle": {"lower": "max(100 - x1, 0)"}}]
    bermudan, european = put(obstacle=None, dates=dates), put(obstacle=None)
    steps = int(hjbstop.solve(bermudan, 1000, times=[], **BDF2).table.steps.item())
    plain, dated = alternating(
        [partial(solve_time, european, 1000, steps=steps, **BDF2), partial(solve_time, bermudan, 1000, **BDF2)], 7
    )
    yield f"A put, n = 1000, {steps} steps: {plain:.3f} s, or {dated:.3f} s with 250 dates; x{dated / plain:.2f}"


def sensitivities() -> Iterator[str]:
    """One level of an option with three sensitivities, against the same with none. Time is that of all of `solve`."""
    for config, n, constants in (
        ("heston-put", 96, ("kappa", "theta", "rho")),
        ("epstein-zin", 384, ("r", "mu", "vol")),
    ):
        path = ROOT / f"configs/{config}.yaml"
        at = load_study(path).cases[0].starts[0].point.tolist()
        asked = {name: {"at": at, "of": f"diff(u, {name})"} for name in constants}
        solves = [partial(_whole_time, path, n, probes=probes) for probes in ({"price": at}, asked)]
        plain, more = alternating(solves, 5)
        yield f"{config}, n = {n}: {plain:.3f} s, or {more:.3f} s with three sensitivities; x{more / plain:.2f}"


def calibration() -> Iterator[str]:
    """Huggett's equilibrium, against one distribution at the rate that it finds, on the same levels."""
    path = ROOT / "configs/huggett-equilibrium.yaml"
    fixed = {"calibrate": None, "r": 0.036099, "probes.assets.target": None}

    def seconds(**settings: Any) -> float:
        started = time.perf_counter()
        hjbstop.run(path, tolerance=1e-12, levels=8, settings=settings)
        return time.perf_counter() - started

    plain, found = alternating([partial(seconds, **fixed), seconds], 5)
    yield f"Huggett, eight levels: {plain:.2f} s at a given rate, or {found:.2f} s to find it; x{found / plain:.1f}"


def _whole_time(path: Path, n: int, **options: Any) -> float:
    started = time.perf_counter()
    hjbstop.solve(path, n, times=[], settings={"tolerance": None}, **BDF2, **options)
    return time.perf_counter() - started


def many_regimes() -> Iterator[str]:
    """Each is left at the rate 2, for any other."""

    def switching(count: int) -> hjbstop.Problem:
        rates = 2 / (count - 1) * (1 - np.eye(count))
        regimes = {"states": {"vol": np.linspace(0.15, 0.35, count)}, "rates": rates.tolist()}
        return put(sigma="vol*x1", regimes=regimes)

    two, twenty = alternating([partial(solve_time, switching(count), 800, **BDF2) for count in (2, 20)], 5)
    yield f"American put, bdf2, n = 800: 2 regimes {two:.3f} s; 20 regimes {twenty:.3f} s; x{twenty / two:.1f}"
