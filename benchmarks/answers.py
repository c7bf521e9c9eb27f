"""The time to an answer. Ours is all of `hjbstop.run`: its trials, every level, and its checks.

It is timed up to the level from which it stays within the error, and also until its own uncertainty says so.

A peer gets only the one mesh that reaches the error, and does not know that it has.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import hjbstop
from benchmarks import quantlib
from benchmarks.measure import ROOT, Solver, race
from benchmarks.searching import huggett_by_hand
from hjbstop.spec.load import load_study

Contender = tuple[Solver, Sequence[int]]
_MESHES = [round(100 * 2 ** (k / 4)) for k in range(14)]


def _ours(config: str, tolerance: float, **settings: Any) -> dict[str, Contender]:
    """Its n is the number of levels, and its error that of the first probe."""
    path = ROOT / f"configs/{config}.yaml"
    name, probe = next(iter(load_study(path).cases[0].probes.items()))

    def solver(levels: int | None) -> tuple[float, float]:
        started = time.perf_counter()
        table = hjbstop.run(path, tolerance=tolerance, levels=levels, settings=settings)
        return abs(table[f"best({name})"].iloc[-1] - probe.reference), time.perf_counter() - started

    def to_the_tolerance(_: int) -> tuple[float, float]:
        return solver(None)

    whole = hjbstop.run(path, tolerance=tolerance, settings=settings)
    is_outside = (abs(whole[f"best({name})"] - probe.reference) > tolerance).to_numpy()
    first = max(np.flatnonzero(is_outside), default=-1) + 2  # a coarser level may be within it by chance
    return {
        "hjbstop, levels up to the error": (solver, [int(first)]),
        "hjbstop, until it knows": (to_the_tolerance, [0]),
    }


def _proportions(
    engine: Callable[..., tuple[float, float]], scheme: str, second_axis: float, steps: float
) -> Contender:
    return lambda n: engine(n, round(second_axis * n), round(steps * n), scheme), _MESHES


def two_aircraft() -> Iterator[str]:
    """The peer's compile time is left out. Its steps are 2.5 times the default, which its own bound still allows."""
    from benchmarks import reachability  # JAX starts threads, which later forks would not survive

    solvers = _ours("two-aircraft", 0.05)
    solvers["hj_reachability"] = partial(reachability.two_aircraft, accuracy="very_high", cfl=1.9), range(70, 130, 5)
    yield from race("Two aircraft", 0.05, solvers, rounds=1)


def huggett() -> Iterator[str]:
    reference = load_study(ROOT / "configs/huggett.yaml").cases[0].probes["poor"].reference

    def by_hand(nodes: int) -> tuple[float, float]:
        started = time.perf_counter()
        return abs(huggett_by_hand(nodes) - reference), time.perf_counter() - started

    yield from race("Huggett", 1e-3, _ours("huggett", 1e-3) | {"by hand": (by_hand, range(14_000, 30_000, 1000))}, 7)


def heston() -> Iterator[str]:
    """Tuned proportions are from a search against the known answer, and make errors in space and time cancel."""
    solvers = _ours("heston-put", 1e-4, **{"domain.bounds": [[0, 800], [0, 3]]})
    solvers["QuantLib, its own proportions"] = _proportions(quantlib.heston_put, "Hundsdorfer", 1 / 2, 1)
    solvers["QuantLib, tuned"] = _proportions(quantlib.heston_put, "Hundsdorfer", 3 / 4, 1 / 10)
    yield from race("Heston put", 1e-4, solvers)


def american_answer() -> Iterator[str]:
    """Its own proportions are as many steps as nodes, with its default scheme."""
    solvers = _ours("american-put", 1e-4, mesh=None)
    solvers["QuantLib, its own proportions"] = (
        lambda n: quantlib.american_put(n, n, "Douglas"),
        [round(800 * 2 ** (k / 4)) for k in range(14)],
    )
    yield from race("American put", 1e-4, solvers, rounds=5)


def sabr() -> Iterator[str]:
    solvers = _ours("sabr", 1e-4, **{"domain.bounds": [[0, 12], [-5, 2.5]], "boundary.default": {"type": "free"}})
    solvers["QuantLib, its own proportions"] = _proportions(quantlib.sabr_call, "Hundsdorfer", 1 / 8, 1 / 8)
    solvers["QuantLib, tuned"] = _proportions(quantlib.sabr_call, "ModifiedCraigSneyd", 3 / 4, 1 / 10)
    yield from race("SABR call", 1e-4, solvers, rounds=5)
