"""The same work in this checkout and in the last release, which comes from git's history."""

import io
import json
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

from benchmarks.measure import ROOT, alternating, python

RELEASE = "00d5414"
LEVEL = """
import statistics, sys, hjbstop
config, n, steps, repeats = sys.argv[1:]
settings = {"mesh.levels": [int(n)], "time.steps": int(steps) or None, "tolerance": None}
if config.endswith("put.yaml"):
    settings |= {"method": "lattice", "time.stepping": "bdf2", "domain.bounds": [[20, 400]], "boundary": "payoff"}
print(statistics.median(hjbstop.run(config, settings=settings).seconds[0] for _ in range(int(repeats))))
"""
WHOLE = """
import json, sys, time, hjbstop
spec = json.loads(sys.argv[1])
hjbstop.run(spec | {"sweep": None}, tolerance=10)
started = time.perf_counter()
table = hjbstop.run(spec, max_seconds=120)
print(time.perf_counter() - started if not table.attrs["unmet"] else "nan")
"""
AMERICAN_CHAIN = {
    "coordinates": ["S"],
    "domain": {"type": "box", "bounds": [[0, "infinite"]]},
    "define": {"K": 100, "vol": 0.25},
    "coefficients": {"sigma": "vol*S", "drift": "0.04*S", "discount": 0.05},
    "terminal": "max(K - S, 0)",
    "obstacle": {"lower": "max(K - S, 0)"},
    "boundary": {"type": "free"},
    "time": {"horizon": 0.25},
    "probes": {
        name: {"at": 100, "of": f"diff(u, {by})" if by else "u"}
        for name, by in {"price": "", "delta": "S", "gamma": "S, 2", "theta": "t", "vega": "vol"}.items()
    },
    "sweep": {"K": [80 + 0.6 * k for k in range(50)]},
    "tolerance": 0.01,
}


@cache
def released_source() -> str:
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE, "hjbstop"], cwd=ROOT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return str(folder)


def against_the_release() -> Iterator[str]:
    def seconds(source: str, *arguments: object) -> float:
        return float(python("-P", "-c", LEVEL, *map(str, arguments), PYTHONPATH=source).output.split()[-1])

    for config, n, steps, repeats in (("example2", 192, 203, 3), ("american-put", 1520, 0, 15)):
        arguments = f"configs/{config}.yaml", n, steps, repeats
        contenders = [partial(seconds, source, *arguments) for source in (str(ROOT), released_source())]
        now, then = alternating(contenders, 7)
        yield f"{config}, n = {n}: {now:.3f} s; at {RELEASE} {then:.3f} s; x{now / then:.2f}"


def start_up_against_the_release() -> Iterator[str]:
    """Whole commands on a few coarse levels. The second has a continuous control, and so compiles its formulas."""

    def seconds(source: str, config: str, is_first_use: bool) -> float:
        with tempfile.TemporaryDirectory() as scratch:
            cache = {"NUMBA_CACHE_DIR": scratch} if is_first_use else {}
            arguments = "run", f"configs/{config}.yaml", "--levels", "3", "--out", scratch
            if config == "huggett":
                arguments += "--set=tolerance=null", "--set=method=lattice", "--set=mesh.levels=[101,202,404]"
            return python("-P", "-m", "hjbstop", *arguments, PYTHONPATH=source, **cache).seconds

    for config in ("example2", "huggett"):
        for name, rounds in (("warm", 7), ("first use", 1)):
            sources = str(ROOT), released_source()
            now, then = alternating([partial(seconds, source, config, name != "warm") for source in sources], rounds)
            yield f"{config}, three levels, {name}: {now:.2f} s; at {RELEASE} {then:.2f} s; x{now / then:.2f}"


def whole_solves_against_the_release(name: str, spec: dict[str, Any], rounds: int) -> str:
    """All of `hjbstop.run`, after one that has loaded the kernels."""

    def seconds(source: str) -> float:
        return float(python("-P", "-c", WHOLE, json.dumps(spec), PYTHONPATH=source).output.split()[-1])

    now, then = alternating([partial(seconds, source) for source in (str(ROOT), released_source())], rounds)
    return f"{name}: {now:.2f} s; at {RELEASE} {then:.2f} s; x{now / then:.2f}"


def american_chain() -> Iterator[str]:
    yield whole_solves_against_the_release("fifty American puts with their Greeks", AMERICAN_CHAIN, 1)
