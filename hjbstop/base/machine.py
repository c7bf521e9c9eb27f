"""What this process runs on: its source, and the cores and memory of its container, Slurm job or systemd unit."""

import hashlib
import math
import os
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

import hjbstop

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for the process's control group and each one around it. Versions 1 and 2."""
    folders = [GROUPS, GROUPS / controller]
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                folders += [GROUPS / (controllers and controller) / path for path in (own, *own.parents)]
    for folder in dict.fromkeys(folders):
        with suppress(OSError, ValueError):  # no such file, or the word "max"
            yield [int(word) for name in files for word in (folder / name).read_text().split()]


@cache
def memory() -> int:
    """In bytes."""
    limits = (found[0] for name in ("memory.max", "memory.limit_in_bytes") for found in _limits("memory", name))
    return min([int(psutil.virtual_memory().total), *limits])


def spare_memory() -> int:
    """What this process does not hold yet, in bytes."""
    return max(memory() - int(psutil.Process().memory_info().rss), 0)


def processor() -> str:
    """Python names it on every system but Linux."""
    with suppress(OSError):
        if found := re.search(r"(?m)^model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor()


@cache
def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = (*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min([count, *(math.ceil(quota / period) for quota, period in quotas if quota > 0)])


@cache
def code_version() -> str:
    """The package's version, with a digest of the source that computes: a checkout changes between versions."""
    root = Path(hjbstop.__file__).parent
    digest = hashlib.sha256()
    for layer in ("base", "expr", "geometry", "problem", "scheme", "solution", "answers", "spec", "study"):
        for path in sorted((root / layer).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{hjbstop.__version__}+{digest.hexdigest()[:12]}"
