"""The operator on boxes: what a node and a step cost, against the last release and from case to case."""

import json
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import yaml

import hjbstop
from benchmarks.measure import ROOT, alternating, python
from benchmarks.release import RELEASE, released_source, whole_solves_against_the_release

Spec = dict[str, Any]

# The second run has its code compiled.
LEVEL = """
import json, sys, hjbstop
row = [hjbstop.run(json.loads(sys.argv[1])) for _ in range(2)][-1].iloc[-1]
print(1e9 * row.seconds / row.nodes / row.steps, abs(row.filter(like="error(").sum()))
"""
FREE = {"type": "free"}


def _config(name: str, **keys: Any) -> Spec:
    spec = yaml.safe_load((ROOT / f"configs/{name}.yaml").read_text())
    return {key: value for key, value in spec.items() if key not in ("tolerance", "cases")} | keys


def heston_with_rates(has_second_variance: bool) -> Spec:
    """Vasicek's short rate, and perhaps a slow variance w beside v."""
    rows = {
        "S": ["S*sqrt(v)", 0, 0, "S*sqrt(w)", 0],
        "v": ["rho*xi*sqrt(v)", "xi*sqrt((1 - rho^2)*v)", 0, 0, 0],
        "r": [0, 0, 0.03, 0, 0],
        "w": [0, 0, 0, "-0.06*sqrt(w)", "0.2*sqrt(0.91*w)"],
    }
    count = 3 + has_second_variance
    reference = 7.15787716 if has_second_variance else 5.16239364
    return _config(
        "heston-put",
        coordinates=list(rows)[:count],
        domain={
            "type": "box",
            "bounds": [[0, "infinite"], [0, "infinite"], ["-infinite", "infinite"], [0, "infinite"]][:count],
        },
        define={"xi": 0.66, "rho": -0.8, "payoff": "max(100 - S, 0)"},
        coefficients={
            "sigma": [row[: 3 + 2 * has_second_variance] for row in rows.values()][:count],
            "drift": ["r*S", "2.5*(0.04 - v)", "0.2*(0.05 - r)", "0.03 - w"][:count],
            "discount": "r",
        },
        probes={"price": {"at": [100, 0.04, 0.05, 0.02][:count], "reference": reference}},
    )


FISHING = {
    "coordinates": ["prey", "predators"],
    "domain": {"type": "box", "bounds": [[0, 3], [0, 3]]},
    "controls": {"effort": {"from": 0, "to": 1}},
    "coefficients": {
        "drift": ["prey*(1 - predators - 0.4*effort)", "predators*(prey - 1 - 0.2*effort)"],
        "source": "(prey - 1)^2 + (predators - 1)^2",
    },
    "terminal": 0,
    "boundary": FREE,
    "time": {"horizon": 12},
    "probes": {"cost": {"at": [0.5, 0.7], "reference": 1.344067}},
}
CAR = {
    "coordinates": ["x", "y", "heading", "speed"],
    "domain": {
        "type": "box",
        "bounds": [[-4, 4], [-4, 4], ["-pi", "pi"], [0, 2]],
        "periodic": [False, False, True, False],
    },
    "controls": {"steering": [-1, 1], "throttle": [-1, 0, 1]},
    "optimize": "sup",
    "coefficients": {"drift": ["speed*cos(heading)", "speed*sin(heading)", "steering", "throttle"]},
    "terminal": "hypot(x, y) - 1",
    "obstacle": {"upper": "hypot(x, y) - 1"},
    "boundary": {"default": FREE, "speed_min": {"type": "constrained"}, "speed_max": {"type": "constrained"}},
    "time": {"horizon": 2},
}


def on_cells(spec: Spec, cells: Any, stepping: str, steps: int | None = None) -> Spec:
    transport = "high-order" if stepping == "explicit" else "upwind"
    time = spec["time"] | {"stepping": stepping} | ({"steps": steps} if steps else {})
    return spec | {"method": "lattice", "transport": transport, "mesh": {"levels": [cells]}, "time": time}


def _against_the_release(name: str, spec: Spec, released: Spec) -> str:
    errors = {}

    def nanoseconds(source: str, own: Spec) -> float:
        found = python("-P", "-c", LEVEL, json.dumps(own), PYTHONPATH=source).output.split()
        errors[source] = float(found[-1])
        return float(found[-2])

    now, then = alternating([partial(nanoseconds, str(ROOT), spec), partial(nanoseconds, released_source(), released)])
    ours, theirs = errors.values()
    return f"{name}: {now:.0f} ns, error {ours:.1e}; at {RELEASE} {then:.0f} ns, error {theirs:.1e}; x{then / now:.1f}"


def split_steps() -> Iterator[str]:
    for name, spec, cells, steps in (
        ("Heston put", _config("heston-put"), [384, 192], 96),
        ("with a random rate", heston_with_rates(False), [96, 48, 24], 48),
        ("and a second variance", heston_with_rates(True), [40, 20, 12, 12], 32),
        ("two uncertain volatilities", _config("two-factor-volatility"), 208, 104),
    ):
        yield _against_the_release(
            f"{name}, {cells}", on_cells(spec, cells, "split", steps), on_cells(spec, cells, "bdf2", steps)
        )


def random_rate() -> Iterator[str]:
    spec = heston_with_rates(False) | {"tolerance": 1e-3}
    yield whole_solves_against_the_release("Heston with a random rate, to 1e-3", spec, 1)


def explicit_stages() -> Iterator[str]:
    for name, spec, cells in (("fishing", FISHING, 64), ("car with a speed limit", CAR, [20, 20, 16, 11])):
        own = on_cells(spec, cells, "explicit")
        yield _against_the_release(f"{name}, {cells}", own, own)


def _drifting(dimension: int, **keys: Any) -> Spec:
    """About a million nodes, or fewer on a line; and about twenty steps."""
    n = min(round(10 ** (6 / dimension)) - 1, 20_000)
    spec = {
        "domain": {"type": "box", "bounds": [[-1, 1]] * dimension},
        "controls": {"a": [-1, 1]},
        "coefficients": {"drift": [f"a*cos(x{k + 1}) - x{(k + 1) % dimension + 1}/4" for k in range(dimension)]},
        "terminal": "sin(" + " + ".join(f"x{k + 1}" for k in range(dimension)) + ")",
        "boundary": FREE,
        "time": {"horizon": (40 if dimension > 1 else 400) / n / dimension},
    }
    return on_cells(spec | keys, n, "explicit")


def _nanoseconds(spec: Spec) -> float:
    row = [hjbstop.run(spec) for _ in range(2)][-1].iloc[-1]
    return float(1e9 * row.seconds / row.nodes / row.steps)


def kinds_of_stage() -> Iterator[str]:
    """For a node, a step and an axis."""
    pushed = [f"a*cos(x{k + 1})" for k in range(3)]
    interval = {"a": {"from": -1, "to": 1}}
    cases = {f"{dimension} axes": _drifting(dimension) for dimension in (3, 1, 2, 4, 5, 6)}
    cases |= {
        "dirichlet": _drifting(3, boundary=0),
        "robin": _drifting(3, boundary={"type": "robin", "coefficient": 1, "value": "x1"}),
        "constrained": _drifting(
            3, boundary={"type": "constrained"}, controls={"a": [-1, 0, 1]}, coefficients={"drift": pushed}
        ),
        "game": _drifting(
            3,
            controls={"a": [-1, 1], "b": [0, 1]},
            optimize={"a": "inf", "b": "sup"},
            coefficients={"drift": ["a*b", *pushed[1:]]},
        ),
        "32 controls": _drifting(3, controls={"a": interval["a"] | {"points": 32}}),
        "closed form": _drifting(3, controls=interval, coefficients={"drift": ["a", "x1", "x2"], "source": "a^2"}),
        "search": _drifting(3, controls=interval, coefficients={"drift": ["a", "x1", "x2"], "source": "cosh(a)"}),
    }
    costs = {name: _nanoseconds(spec) / len(spec["domain"]["bounds"]) for name, spec in cases.items()}
    for name, cost in costs.items():
        yield f"{name}: {cost:.0f} ns, x{cost / costs['3 axes']:.1f}"


def size_of_boxes() -> Iterator[str]:
    bounded = heston_with_rates(True) | {"domain": {"type": "box", "bounds": [[0, 400], [0, 1], [-0.1, 0.2], [0, 0.2]]}}
    for stepping, spec, steps in (("explicit", CAR | {"time": {"horizon": 0.5}}, 24), ("split", bounded, 12)):
        small, large = (on_cells(spec, [n] * 4, stepping, steps) for n in (17, 31))
        ratio = _nanoseconds(large) / _nanoseconds(small)
        tracemalloc.start()
        nodes = hjbstop.run(large).nodes.iloc[-1]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{stepping}, four axes: {peak / nodes:.0f} bytes a node; ten times the nodes take x{10 * ratio:.1f}"
