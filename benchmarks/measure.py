"""Timing commands and single levels."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import hjbstop

ROOT = Path(__file__).parents[1]
ROUNDS = 3


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def python(*arguments: str, **environment: str) -> Cost:
    """The wall time and peak memory of a Python process."""
    # A child's peak counts its parent's memory at the fork, so a small process stands between.
    launcher = (
        "import resource, subprocess, sys; status = subprocess.call([sys.executable, *sys.argv[1:]]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
    )
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", launcher, *arguments],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    seconds = time.perf_counter() - started
    if done.returncode:
        raise RuntimeError(done.stdout)
    *output, peak = done.stdout.splitlines()
    return Cost(seconds, int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024), "\n".join(output))


def command(*arguments: str, **environment: str) -> Cost:
    """`hjbstop run`, into a scratch folder."""
    with tempfile.TemporaryDirectory() as out:
        return python("-m", "hjbstop", "run", *arguments, "--out", out, **environment)


def level(
    config: str, n: int, case: str | None = None, threads: int | None = None, **settings: Any
) -> tuple[float, float]:
    """The error and the solve time of one level of a config. Without `steps`, the default law applies."""
    settings["time.steps"] = settings.pop("steps", None)
    row = hjbstop.run(
        ROOT / "configs" / f"{config}.yaml",
        case=case,
        threads=threads,
        settings={"mesh.levels": [n], **settings},
    ).iloc[0]
    return float(row.get("error(price)", row["error"])), float(row["seconds"])


def alternating(contenders: Sequence[Callable[[], float]], rounds: int = ROUNDS) -> list[float]:
    """The median of each contender's figure, over rounds in which they take turns."""
    figures = [[contender() for contender in contenders] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*figures, strict=True)]


Solver = Callable[[int], tuple[float, float]]  # from a level to its error and seconds


def _first_within(solver: Solver, target: float, levels: Sequence[int]) -> tuple[int, float]:
    for n in levels:
        if (error := solver(n)[0]) <= target:
            return n, error
    raise RuntimeError(f"no level reaches {target}")


def race(
    title: str, target: float, solvers: dict[str, tuple[Solver, Sequence[int]]], rounds: int = ROUNDS
) -> Iterator[str]:
    """Each solver climbs its ladder to the first level within the target; those are timed in turns."""
    reached = {name: _first_within(solver, target, levels) for name, (solver, levels) in solvers.items()}
    seconds = alternating([lambda name=name: solvers[name][0](reached[name][0])[1] for name in solvers], rounds)
    for (name, (n, error)), taken in zip(reached.items(), seconds, strict=True):
        yield f"{title} to {target:g}, {name}: n = {n}, error {error:.2e}, {taken:.3f} s, x{taken / seconds[0]:.1f}"
