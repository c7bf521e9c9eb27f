"""What continuous controls cost: against listed ones, and against a solver that is written for one problem."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import hjbstop
from benchmarks.measure import alternating

RANGE = {"from": -1, "to": 1}
COSTS = {"quadratic": "{0}^2/2", "not quadratic": "cosh({0})"}


def wall_time(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def side_by_side(problems: list[hjbstop.Problem], n: int) -> list[float]:
    """All of `solve`, with the same steps."""
    solves = [partial(hjbstop.solve, each, n, method="auto", steps=n // 4, times=[]) for each in problems]
    for solve in solves:
        solve()
    return alternating([partial(wall_time, solve) for solve in solves], 5)


def steering(dimension: int, controls: dict[str, Any], cost: str, **more: Any) -> hjbstop.Problem:
    """The control pushes along the first axis."""
    size = " + ".join(f"x{k + 1}^2" for k in range(dimension))
    given = {"sigma": 0.4, "drift": ["a - x1/4", "x1 - x2"][:dimension], "source": f"{size} + {cost}"}
    data = {"terminal": f"sin(2*x1) + {size}", "boundary": {"type": "neumann"}}
    return hjbstop.Problem(hjbstop.Box([[-2, 2]] * dimension), 1, controls=controls, **given | data | more)


def continuous_control() -> Iterator[str]:
    for dimension, n in ((1, 2000), (2, 128)):
        for name, cost in COSTS.items():
            problems = [steering(dimension, {"a": values}, cost.format("a")) for values in ([-1, 0, 1], RANGE)]
            listed, continuous = side_by_side(problems, n)
            yield (
                f"{dimension}D, n = {n}, {name}: 3 listed values {listed:.3f} s; continuous {continuous:.3f} s; "
                f"x{continuous / listed:.1f}"
            )


def two_players() -> Iterator[str]:
    for name, cost in COSTS.items():
        alone = steering(1, {"a": RANGE}, cost.format("a"))
        rules = {"drift": "a + b/2 - x1/4", "optimize": {"a": "inf", "b": "sup"}}
        game = steering(1, {"a": RANGE, "b": RANGE}, f"{cost.format('a')} - {cost.format('b')}", **rules)
        one, two = side_by_side([alone, game], 2000)
        yield f"1D, n = 2000, {name}: one player {one:.3f} s; two {two:.3f} s; x{two / one:.1f}"


def huggett_by_hand(nodes: int) -> float:
    """u(0) with the low income: implicit upwind differences, with consumption from the first-order condition.

    The scheme is that of Achdou, Han, Lasry, Lions and Moll, Review of Economic Studies 89, 2022.
    """
    discount = 0.05
    step = 1000.0
    assets, h = np.linspace(-0.02, 2, nodes, retstep=True)
    income = np.array([[0.1], [0.2]]) + 0.03 * assets
    switching = sparse.kron([[-0.02, 0.02], [0.03, -0.03]], sparse.eye(nodes))
    fixed = (sparse.eye(2 * nodes) * (discount + 1 / step) - switching).tocsr()
    u = -1 / income / discount
    change = math.inf
    while change > 1e-6:
        wanted = np.maximum(np.diff(u) / h, 1e-2) ** -0.5
        saving = np.maximum(income - np.hstack([wanted, income[:, -1:]]), 0)
        spending = np.minimum(income - np.hstack([income[:, :1], wanted]), 0) * (saving == 0)
        up = saving.ravel() / h
        down = -spending.ravel() / h
        drift = sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1], format="csr")
        utility = -1 / (income - saving - spending)
        new = spsolve(fixed - drift, (utility + u / step).ravel()).reshape(u.shape)
        change = abs(new - u).max()
        u = new
    return float(np.interp(0, assets, u[0]))
