"""Implicit steps and stationary problems against QuantLib, agd and pyamg; and what a dependence on t costs."""

import math
import time
from collections.abc import Iterator
from functools import partial

import hjbstop
from benchmarks import quantlib
from benchmarks.measure import ROOT, alternating, level, python, race
from hjbstop.spec.load import load_study

TURNING = "(30 + 20*a + 20*t) * pi/180"  # Example 2's angle, so that sigma depends on t

OUR_POISSON = """
import math, time, hjbstop
problem = hjbstop.Problem(hjbstop.Box([[0, 1]] * 2), math.inf, sigma=2**0.5, source=1, boundary=0)
hjbstop.solve(problem, 300, method="lattice")
started = time.perf_counter()
centre = hjbstop.solve(problem, 1001, method="lattice").values.max()
print(time.perf_counter() - started, centre)
"""
BARE_POISSON = """
import time, numpy, pyamg
matrix = pyamg.gallery.poisson((1000, 1000), format="csr")
started = time.perf_counter()
u = pyamg.ruge_stuben_solver(matrix).solve(numpy.full(10**6, 1001.0**-2), tol=1e-8, accel="cg")
print(time.perf_counter() - started, u.max())
"""


def our_american_put(n: int) -> tuple[float, float]:
    """The error of one level on an even mesh, and the time of all of hjbstop.solve."""
    box = [("domain.bounds", [[20, 400]]), ("boundary", "payoff")]
    (case,) = load_study(ROOT / "configs/american-put.yaml", box).cases
    probe, started = case.probes["price"], time.perf_counter()
    value = hjbstop.solve(case.problem, n, method="lattice", stepping="bdf2", times=[])(probe.point)
    return abs(value.item() - probe.reference), time.perf_counter() - started


def american_put() -> Iterator[str]:
    """QuantLib gets its best scheme and its best number of steps for each node."""
    solvers = {"bdf2": (our_american_put, range(570, 1900, 95))}
    for scheme, share in (("Douglas", 2), ("Douglas", 3), ("Douglas", 4), ("TrBDF2", 2)):
        solvers[f"QuantLib, {scheme}, {share} n steps"] = (
            lambda n, scheme=scheme, share=share: quantlib.american_put(n, share * n, scheme),
            range(500, 1200, 50),
        )
    yield from race("American put", 1e-4, solvers, rounds=5)


def time_dependence() -> Iterator[str]:
    for name, n, settings in (
        ("bdf2", 152, {"method": "lattice", "time.stepping": "bdf2"}),
        ("explicit lattice", 96, {"method": "lattice"}),
        ("stopped", 192, {"steps": 60}),
        ("endpoint", 192, {"method": "endpoint", "steps": 60}),
        ("lisl-cn", 96, {"method": "lisl-cn", "steps": 30}),
        ("lisl-explicit", 96, {"method": "lisl-explicit", "steps": 30}),
        ("quadratic", 24, {"interpolation": "quadratic", "steps": 100}),
    ):
        level("example2", 16, **settings, theta=TURNING)
        fixed, turning = alternating(
            [
                lambda more=more, n=n, settings=settings: level("example2", n, **settings, **more)[1]
                for more in ({}, {"theta": TURNING})
            ],
            rounds=5,
        )
        yield f"Example 2, {name}, n = {n}: {fixed:.2f} s, or {turning:.2f} s with t in sigma; x{turning / fixed:.1f}"


def poisson() -> Iterator[str]:
    """pyamg's clock leaves out assembly, and ours does not."""
    ours, bare = python("-c", OUR_POISSON), python("-c", BARE_POISSON)
    (our_seconds, our_centre), (seconds, centre) = (map(float, cost.output.split()[-2:]) for cost in (ours, bare))
    if abs(our_centre - centre) > 1e-7:
        raise RuntimeError(f"the two differ: {our_centre} and {centre}")
    yield (
        f"Poisson, a million unknowns: {our_seconds:.1f} s and {ours.megabytes:.0f} MB; "
        f"pyamg {seconds:.1f} s; x{our_seconds / seconds:.2f}"
    )


def stationary_growth() -> Iterator[str]:
    problem = hjbstop.Problem(
        hjbstop.Disk(),
        math.inf,
        controls={"a": [-1, 0, 1]},
        sigma=[["0.3*cos(a/3 + 0.5)", "-sin(a/3 + 0.5)"], ["0.3*sin(a/3 + 0.5)", "cos(a/3 + 0.5)"]],
        drift=["a", 0],
        discount=0.35,
        source="(a - x2)^2/2 - 0.2",
        boundary=0,
        obstacle={"lower": "0.2 - 2*(x1 - 0.2)^2 - x2^2"},
    )

    def seconds(n: int) -> float:
        started = time.perf_counter()
        hjbstop.solve(problem, n, method="lattice")
        return time.perf_counter() - started

    seconds(180)
    small, large = alternating([partial(seconds, 200), partial(seconds, 632)], 1)
    yield f"Controls and an obstacle: {small:.2f} s, or {large:.1f} s on ten times the nodes; x{large / small:.1f}"
