import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from conftest import HEAT, wait_for

from hjbstop.cli import progress

DAYS = """\
domain: {type: disk}
controls: {a: {from: 0, to: 1, points: 30}}
coefficients: {sigma: 1 + a*t*x1/2, source: a}
terminal: 0
boundary: 0
method: lattice
mesh: {levels: [700]}
time: {horizon: 2}
"""
SOLID = "coefficients: {sigma: 1}\nterminal: x1\nboundary: 0\ntime: {horizon: 1}\n"


def started(path):
    return subprocess.Popen(
        [sys.executable, "-m", "hjbstop", "run", path],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.slow
def test_a_long_run_says_so_before_it_starts(cli, spec):
    with started(spec(base=DAYS)) as run:
        said = next(line for line in run.stderr if "compiling kernels" not in line)
        run.kill()
    assert "this will take roughly" in said and " days: n = 700 has about 1," in said


@pytest.mark.slow
def test_check_solves_a_level_that_is_quick(cli, spec):
    report = cli("check", spec(base=DAYS)).stdout
    assert "A level that is quick to solve" in report and "steps, and roughly" in report and "stability bound" in report


def test_without_a_terminal_there_is_a_line_now_and_then(cli, spec, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.002)
    path = spec(base=HEAT + "  steps: 200*n")
    assert "of the run is done" in cli("run", path).stderr
    assert "is done" not in cli("run", path, "--quiet").stderr


@pytest.mark.parametrize(
    "text",
    [
        "domain: {type: ball}\nmesh: {levels: [4, 110]}",
        "domain: {type: box, bounds: [[0, 1], [0, 1], [0, 1]]}\nmesh: {levels: [4, 48]}\n"
        "method: lisl-cn\nlinear_solver: lu",
    ],
    ids=["mesher", "lu"],
)
@pytest.mark.slow
def test_ctrl_c_ends_a_library_call_that_would_take_minutes(cli, spec, text):
    with started(spec(text, SOLID)) as run:
        try:
            wait_for(lambda: list(Path("results/heat/levels").glob("[0-9a-f]*.json")))
            time.sleep(3)
            run.send_signal(signal.SIGINT)
            said = run.communicate(timeout=15)[1]
        finally:
            run.kill()
    assert run.returncode == 130 and said.count("interrupted") == 1 and "Traceback" not in said
    for folder in ("results", "results/heat"):
        assert "has stored 1 level; `hjbstop run SPEC --resume`" in cli("table", folder, status=2).stderr
    cli("run", spec(base=HEAT, name="other.yaml"))
    assert "--resume" in cli("table", "results").stderr
