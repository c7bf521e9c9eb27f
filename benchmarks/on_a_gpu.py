"""A GPU: against hj_reachability on the same one, and against two cores."""

import math
from collections.abc import Iterator
from typing import Any

import yaml

import hjbstop
from benchmarks.boxes import Spec, heston_with_rates, on_cells
from benchmarks.measure import ROOT
from hjbstop.gpu.card import gpu

# It starts level, 3 below a disk of radius 1, and climbs at the net acceleration 2 x 7 - 10 for half a second.
QUADROTOR = {
    "coordinates": ["x", "z", "vx", "vz", "tilt", "spin"],
    "domain": {
        "type": "box",
        "bounds": [[-3, 3], [-4, 2], [-4, 4], [-4, 4], ["-pi", "pi"], [-4, 4]],
        "periodic": [False, False, False, False, True, False],
    },
    "controls": {"left": [0, 7], "right": [0, 7]},
    "coefficients": {
        "drift": ["vx", "vz", "-(left + right)*sin(tilt)", "(left + right)*cos(tilt) - 10", "spin", "right - left"]
    },
    "terminal": "hypot(x, z) - 1",
    "obstacle": {"upper": "hypot(x, z) - 1"},
    "boundary": {"type": "free"},
    "time": {"horizon": 0.5},
    "probes": {"below": {"at": [0, -3, 0, 0, 0, 0], "reference": 1.5}},
}


def _config(name: str) -> Spec:
    return yaml.safe_load((ROOT / f"configs/{name}.yaml").read_text()) | {"tolerance": None}


def _second_run(spec: Spec, **options: Any) -> Any:
    """The row of its one level, with the kernels compiled."""
    return [hjbstop.run(spec, **options) for _ in range(2)][-1].iloc[-1]


def against_the_peer(name: str, spec: Spec, nodes: list[int], device: str = "gpu") -> str:
    from benchmarks import reachability  # JAX starts threads, which later forks would not survive

    cells = [count - (not periodic) for count, periodic in zip(nodes, spec["domain"]["periodic"], strict=True)]
    row = _second_run(on_cells(spec, cells, "explicit"), device=device)
    error, seconds = reachability.reachable_set(name, nodes, "very_high")
    return (
        f"{name}, {math.prod(nodes):,} nodes: {row.seconds:.2f} s, error {row.filter(like='error(').sum():.1e}; "
        f"hj_reachability {seconds:.2f} s, error {error:.1e}; x{seconds / row.seconds:.1f}"
    )


def on_a_gpu() -> Iterator[str]:
    try:
        yield f"The GPU is the {gpu().name}."
    except hjbstop.InputError as error:
        yield f"No GPU is timed: {error.cause}"
        return
    row = hjbstop.run(on_cells(QUADROTOR, [21, 21, 21, 21, 22, 21], "explicit"), device="gpu").iloc[-1]
    yield f"quadrotor, {row.nodes:,} nodes: {row.seconds:.1f} s"

    finest = _config("example2") | {"mesh": {"levels": [384]}, "time": {"horizon": 0.25, "steps": 546}}
    variances = on_cells(heston_with_rates(True), [119, 59, 37, 37], "split", 60)
    for name, spec in (("Example 2, n = 384", finest), ("two variances", variances)):
        cpu, own = hjbstop.run(spec, threads=2).iloc[-1], _second_run(spec, device="gpu")
        yield f"{name}: {own.seconds:.2f} s; on two cores {cpu.seconds:.2f} s; x{cpu.seconds / own.seconds:.1f}"
        yield f"{name}: the errors differ by {abs(own.filter(like='error').sum() - cpu.filter(like='error').sum()):.1e}"

    # JAX takes most of the GPU's memory for good, so it comes last.
    yield against_the_peer("two-aircraft", _config("two-aircraft"), [187] * 3)
    yield against_the_peer("car", _config("car"), [75] * 4)
    yield against_the_peer("quadrotor", QUADROTOR, [17] * 6)
