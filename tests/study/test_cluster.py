"""Real schedulers and workers, on loopback."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import distributed
import meshio
import pytest
from conftest import numbers_of, wait_for
from shapes import cubes

from hjbstop.base import machine

SPEC = """
domain: {type: mesh, file: solid.vtu}
define: {nu: 1}
sweep: {nu: [0.5, 1]}
coefficients: {sigma: nu, source: 1}
terminal: 0
boundary: x1*t
mesh: {levels: [2, 4, 6]}
time: {horizon: 1, steps: [4, 8, 20000]}
probes: {p: [0.5, 0.5, 0.5]}
"""
DASK = [sys.executable, "-m", "dask"]


@pytest.fixture
def study(cli, spec, tmp_path):
    points, cells = cubes([(0, 0, 0), (1, 0, 0)])
    meshio.write(tmp_path / "solid.vtu", meshio.Mesh(points, [("tetra", cells)]))
    spec(base=SPEC)
    cli("run", "heat.yaml", "--out", "here")
    return "heat.yaml"


@pytest.mark.slow
def test_a_study_survives_the_death_of_a_worker(study, tmp_path):
    (elsewhere := tmp_path / "no-shared-files").mkdir()
    with ExitStack() as stack:

        def start(*command, cwd=elsewhere):
            process = stack.enter_context(
                subprocess.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        start(*DASK, "scheduler", *local, "--port", "0", "--scheduler-file", "address.json")
        wait_for(
            lambda: (elsewhere / "address.json").exists() and (elsewhere / "address.json").read_text().endswith("}")
        )
        address = json.loads((elsewhere / "address.json").read_text())["address"]
        workers = [start(*DASK, "worker", address, *local, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(distributed.Client(address))
        client.wait_for_workers(2, timeout=120)
        run = start(sys.executable, "-m", "hjbstop", "run", study, "--scheduler", address, "--save", cwd=tmp_path)
        wait_for(lambda: all(client.processing().values()) or run.poll() is not None)
        workers[0].kill()
        assert not Path("results/heat/convergence.csv").exists(), "the worker died too late"
        assert run.wait(timeout=120) == 0
    assert numbers_of("results/heat/convergence.csv") == numbers_of("here/heat/convergence.csv")
    assert Path("results/heat/solution-nu-1.vtu").exists()


def test_local_starts_a_cluster(cli, study):
    cli("run", study, "--scheduler", "local", "--levels", 2)
    assert numbers_of("results/heat/convergence.csv") == [
        row for row in numbers_of("here/heat/convergence.csv") if row["n"] != "6"
    ]


def test_an_unreachable_scheduler_is_reported(cli, spec):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert f"no Dask scheduler answered at {address}" in cli("run", spec(), "--scheduler", address, status=1).stderr


def test_without_the_extra_the_flag_says_what_to_install(cli, spec, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "the extra `cluster`" in cli("run", spec(), "--scheduler", "local", status=2).stderr


@pytest.mark.slow
def test_local_levels_share_the_memory_and_leave_the_dashboards_port_alone(cli, study, monkeypatch):
    submit, futures, at_once, ports = distributed.Client.submit, [], [], set()

    def watching(client, *arguments, **options):
        at_once.append(1 + sum(not future.done() for future in futures))
        ports.add(client.cluster.scheduler.http_server.port)
        futures.append(submit(client, *arguments, **options))
        return futures[-1]

    monkeypatch.setattr(distributed.Client, "submit", watching)
    monkeypatch.setattr(machine, "memory", lambda: 300_000_000)  # room for one level, and not for two
    cli("run", study, "--scheduler", "local", "--levels", 2)
    assert at_once == [1] * 4 and 8787 not in ports
