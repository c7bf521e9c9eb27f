"""The package as a guest in somebody else's program."""

import os
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl

from hjbstop import Disk, Problem, solve
from hjbstop.base import machine
from hjbstop.base.errors import interruptible
from hjbstop.base.jit import kernel
from hjbstop.base.work_sharing import next_item, share_out

HOST = """
import multiprocessing, numba, hjbstop
from concurrent.futures import ThreadPoolExecutor

def value(_=0):
    problem = hjbstop.Problem(hjbstop.Disk(), 1, sigma="1 + x1/9", source=1, terminal=0, boundary=0)
    return hjbstop.solve(problem, 70, steps=60)([0, 0])

first = value()
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(value, range(2)).get(100) == [first] * 2
numba.set_num_threads(1)
with ThreadPoolExecutor(3) as pool:
    assert list(pool.map(value, range(6))) == [first] * 6
value()
print(numba.get_num_threads())
"""


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_a_host_may_fork_and_use_threads_and_keeps_its_thread_count(layer):
    environment = os.environ | {"NUMBA_THREADING_LAYER": layer}
    done = subprocess.run([sys.executable, "-c", HOST], env=environment, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stdout) == (0, "1\n"), done.stderr


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


def test_blas_has_one_thread_while_solving_and_its_own_number_afterwards():
    seen = []

    def source(t, x1):
        seen.append(blas_threads())
        return x1

    problem = Problem(Disk(), 1, sigma=1, source=source, terminal=0, boundary=0)
    solve(problem, 3, method="lisl-cn")
    with threadpoolctl.threadpool_limits(2, "blas"):
        solve(problem, 3, steps=2, method="lisl-cn", threads=1)
        assert seen.count({1}) > 3 and blas_threads() == {2}


@kernel
def tally(counts, share):
    while True:
        item = next_item(share)
        if item < 0:
            return
        counts[item] += 1


@pytest.mark.parametrize("count", [0, 1, 5, 100_003])
def test_a_crew_does_each_item_once(count):
    counts = np.zeros(count)
    for threads in (1, 2, 3, 7) * 20:
        share_out(tally, (counts,), count, threads)
    assert (counts == 80).all()


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job7/step0",
            {"slurm/job7/memory.max": 5000, "slurm/job7/step0/memory.max": "max", "slurm/cpu.max": "50000 100000"},
        ),
        (
            "4:memory:/a/b\n2:cpu,cpuacct:/a/b\n0::/",
            {"memory/a/memory.limit_in_bytes": 5000, "cpu/a/b/cpu.cfs_quota_us": 9, "cpu/a/b/cpu.cfs_period_us": 10}
            | {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 10},
        ),
    ],
)
def test_the_limits_of_nested_control_groups_count(tmp_path, monkeypatch, groups, files):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "GROUPS", tmp_path)
    assert (machine.memory.__wrapped__(), machine.cores.__wrapped__()) == (5000, 1)


def test_an_interrupt_inside_a_kernel_is_still_an_interrupt():
    with pytest.raises(KeyboardInterrupt), interruptible():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()
    with pytest.raises(SystemError), interruptible():
        raise SystemError


FORKS = """
import faulthandler, itertools, os, threading, time
import hjbstop

def solve(k):
    source = "x1^2 + a^2 + a^4" + "".join(f" + {'sin' if k >> b & 1 else 'erf'}({b}*x1 + a)/99" for b in range(7))
    problem = hjbstop.Problem(
        hjbstop.Box([[-1, 1]]), float("inf"), controls={"a": {"from": -3, "to": 3}}, sigma=1, drift="a", discount=1,
        source=source, boundary={"type": "neumann"},
    )
    hjbstop.solve(problem, 16, method="lattice", distribution="stationary", probes={"m": {"mean": "x1"}})

hjbstop.Problem, hjbstop.solve
threading.Thread(target=lambda: list(map(solve, itertools.count())), daemon=True).start()
statuses = []
for k in range(8):
    time.sleep(0.023 * k)
    if not (child := os.fork()):
        faulthandler.dump_traceback_later(200, exit=True)
        solve(127 - k)
        os._exit(0)
    statuses.append(os.waitpid(child, 0)[1])
os._exit(any(statuses))
"""


@pytest.mark.slow
def test_a_fork_while_another_thread_imports_and_compiles():
    done = subprocess.run([sys.executable, "-c", FORKS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
