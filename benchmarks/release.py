"""The same work in this checkout and in the last release, which comes from git's history."""

import io
import subprocess
import tarfile
from collections.abc import Iterator
from functools import cache, partial

from benchmarks.measure import ROOT, alternating, python

RELEASE = "db154a2"
LEVEL = """
import statistics, sys, hjbstop
config, n, steps, repeats = sys.argv[1:]
settings = {"mesh.levels": [int(n)], "time.steps": int(steps) or None, "tolerance": None}
if config.endswith("put.yaml"):
    settings["method"] = "auto"
print(statistics.median(hjbstop.run(config, settings=settings).seconds[0] for _ in range(int(repeats))))
"""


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
