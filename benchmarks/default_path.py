"""The paper's scheme against plain SciPy and NumPy, against memory bandwidth, and its start-up."""

import math
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from unittest import mock

import numba
import numpy as np

from benchmarks import baselines
from benchmarks.measure import ROOT, ROUNDS, alternating, command, level, python
from hjbstop.base.threads import using_threads
from hjbstop.scheme.explicit import row_table
from hjbstop.scheme.explicit.step import ExplicitStep
from hjbstop.scheme.time.discretise import discretise
from hjbstop.spec.load import load_study


def _seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def example2() -> Iterator[str]:
    command("configs/example2.yaml", "--levels", "5")  # fills the compile cache
    pairs = [(command("configs/example2.yaml"), python("-m", "benchmarks.baselines")) for _ in range(ROUNDS)]
    if not ("5.146e-4" in pairs[0][0].output and "5.146e-04" in pairs[0][1].output):
        raise RuntimeError("the two do not give the paper's error")
    ours, theirs = (statistics.median(cost.seconds for cost in side) for side in zip(*pairs, strict=True))
    our_peak, their_peak = (max(cost.megabytes for cost in side) for side in zip(*pairs, strict=True))
    yield (
        f"Example 2, whole command: {ours:.1f} s and {our_peak:.0f} MB; SciPy {theirs:.1f} s and {their_peak:.0f} MB; "
        f"{theirs / ours:.2f} times faster"
    )


def example3() -> Iterator[str]:
    ours, theirs = alternating(
        [
            lambda: level("example3", 640, steps=160)[1],
            lambda: _seconds(lambda: baselines.example3_error(640)),
        ]
    )
    yield f"Example 3, n = 640: {ours:.2f} s; NumPy {theirs:.1f} s; {theirs / ours:.1f} times faster"


@numba.njit(parallel=True, fastmath=True)
def _read(values: np.ndarray) -> float:
    total = 0.0
    for i in numba.prange(len(values)):
        total += values[i]
    return total


def step() -> Iterator[str]:
    """One step of Example 2's finest level, in turns with a sum over an array of the same size."""
    (case,) = load_study(ROOT / "configs/example2.yaml").cases
    discretisation, clock = discretise(case.problem, case.options, case.levels[-1], case.steps[-1])
    method = case.options.build(discretisation, clock)
    with mock.patch.object(row_table, "ELIMINATE_ABOVE", math.inf):  # so that every row is read
        sweep, old = ExplicitStep(method), np.ones(len(discretisation.mesh.points))
    new, no_policy = old.copy(), None
    # For each row its indices, weights and two source terms; for each node its column and the two layers.
    size = len(discretisation.mesh.interior) * (len(discretisation.controls) * (12 * method.width + 16) + 20)
    ballast = np.ones(size // 8)
    times = {}
    for threads in (1, 2):
        numba.set_num_threads(threads)
        with using_threads(threads):
            actions = (lambda: sweep.advance(0, old, new, no_policy), lambda: _read(ballast))
            times[threads], read = alternating([lambda action=action: _seconds(action) for action in actions], 101)
        yield (
            f"Step on {threads} thread{'s' * (threads > 1)}: {1e3 * times[threads]:.1f} ms for {size / 1e6:.0f} MB, "
            f"{size / times[threads] / 1e9:.1f} GB/s; reading alone {size / read / 1e9:.1f} GB/s; "
            f"{read / times[threads]:.0%} of read bandwidth"
        )
    one, two = alternating([lambda k=k: level("example2", 192, threads=k, steps=203)[1] for k in (1, 2)])
    yield f"Example 2, n = 192: {one:.2f} s on one thread, {two:.2f} s on two; {one / two:.2f} times faster"


def start_up() -> Iterator[str]:
    small = ("configs/example2.yaml", "--levels", "3")
    helped, warm = alternating([lambda: python("-m", "hjbstop", "--help").seconds, lambda: command(*small).seconds], 5)
    with tempfile.TemporaryDirectory() as empty:
        cold = command(*small, NUMBA_CACHE_DIR=empty)
    said = "saying so" if "compiling" in cold.output else "WITHOUT saying so"
    yield f"--help: {helped:.2f} s; three levels: {warm:.2f} s, or {cold.seconds:.1f} s compiling, {said}"
