"""Nothing is lost."""

import errno
import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from conftest import HEAT, ROOT, numbers_of, read_rows, wait_for

import hjbstop
from hjbstop.results.files import read_results
from hjbstop.study import task

TABLE = Path("results/heat/convergence.csv")
COMMAND = [sys.executable, "-m", "hjbstop", "run"]
SLOW_LAST_LEVEL = HEAT.replace("[8, 16]", "[8, 16, 2000]") + "  steps: [4, 8, 30000]\n"


@pytest.mark.parametrize(("how", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
@pytest.mark.slow
def test_a_run_killed_in_mid_level_resumes_to_the_same_numbers(cli, spec, how, status):
    path = spec(base=SLOW_LAST_LEVEL)
    cli("run", path, "--levels", 1)
    earlier = TABLE.read_bytes()
    with subprocess.Popen(
        [*COMMAND, path],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        wait_for(lambda: len(list(Path("results/heat/levels").glob("[0-9a-f]*.json"))) == 2)
        time.sleep(0.1)
        run.send_signal(how)
        assert b"Traceback" not in run.communicate()[1]
    assert run.returncode == status and TABLE.read_bytes() == earlier
    resumed = cli("run", path, "--resume")
    assert resumed.stderr.count("reused") == 2 and "n = 2000: 30000 steps" in resumed.stderr
    cli("run", path, "--out", "whole")
    assert numbers_of(TABLE) == numbers_of("whole/heat/convergence.csv")


def test_a_quick_run_keeps_the_finer_levels(cli, spec):
    path = spec(
        base=HEAT.replace("exact:", "boundary: 0\nterminal:").replace("manufactured", "1").replace("16]", "16, 32]")
    )
    cli("run", path, "--save")
    whole = numbers_of(TABLE)
    assert "32" not in cli("run", path, "--levels", 1).stdout.split()
    assert numbers_of(TABLE) == whole and len(hjbstop.Solution.load("results/heat/solution.npz").points) == 33
    assert "the saved solution is now that of n = 8" in cli("run", path, "--levels", 1, "--save").stderr
    cli("run", path)
    assert cli("run", path, "--resume", "--save").stderr.count("reused") == 3
    assert len(hjbstop.Solution.load("results/heat/solution.npz").points) == 33
    assert cli("run", path, "--resume", "--save-times", 0.1).stderr.count("reused") == 2
    assert numbers_of(TABLE) == whole and not Path("results/heat/earlier").exists()


@pytest.mark.parametrize(
    ("setting", "reused"),
    [
        ("title=Another", 2),
        ("mesh.levels=[8,16,32]", 2),
        ("nu=0.50", 2),
        ("nu=0.6", 0),
        ("time.horizon=1", 0),
        ("time.dt=h", 0),
        ("cubature=gauss-hermite", 0),
        ("error.times=initial", 0),
        ("probes.p=0.5", 0),
        ("domain.bounds=[[0, 2]]", 0),
    ],
)
def test_resume_reuses_just_what_a_change_leaves_alone(cli, spec, setting, reused):
    cli("run", spec())
    assert cli("run", spec(), "--resume", "--set", setting).stderr.count("reused") == reused


def test_resume_distrusts_another_version_and_a_damaged_level(cli, spec, monkeypatch):
    cli("run", spec())
    next(Path("results/heat/levels").glob("*.json")).write_text('{"h": 0.')
    assert cli("run", spec(), "--resume").stderr.count("reused") == 1
    monkeypatch.setattr(task, "code_version", lambda: "9.9")
    assert "reused" not in cli("run", spec(), "--resume").stderr


def test_tables_of_a_changed_spec_are_set_aside(cli, spec):
    cli("run", spec(), "--save")
    earlier = TABLE.read_bytes()
    assert "they are kept in" in cli("run", spec(), "--set", "nu=1").stderr
    (kept,) = Path("results/heat/earlier").iterdir()
    assert (kept / "convergence.csv").read_bytes() == earlier != TABLE.read_bytes()
    assert (kept / "solution.npz").exists() and not Path("results/heat/solution.npz").exists()


def test_two_specs_with_one_stem_do_not_replace_each_other(cli, spec):
    first, second = spec(name="a/heat.yaml"), spec("method: endpoint", name="b/heat.yaml")
    assert "the same name" in cli("run", first, second, status=2).stderr
    cli("run", first)
    earlier = TABLE.read_bytes()
    assert "another spec with the same name" in cli("run", second, status=2).stderr
    assert TABLE.read_bytes() == earlier


def test_two_runs_in_one_folder_take_turns(cli, spec):
    path = spec("cases: {a: {}, b: {method: endpoint}}", base=SLOW_LAST_LEVEL)
    with subprocess.Popen([*COMMAND, path, "--case", "a", "--quiet"], stdout=subprocess.DEVNULL) as other:
        wait_for(lambda: list(Path("results/heat/levels").glob("[0-9a-f]*.json")))
        assert "waiting for it" in cli("run", path, "--case", "b", "--levels", 1).stderr
    assert other.returncode == 0
    assert [(row["case"], row["n"]) for row in read_rows(TABLE)] == [
        ("a", "8"),
        ("a", "16"),
        ("a", "2000"),
        ("b", "8"),
    ]


def test_one_failing_case_leaves_the_others(cli, spec):
    ran = cli("run", spec("cases:\n  bad: {coefficients: {drift: sqrt(x1 - 0.1)}}\n  good: {}"), status=1)
    rows = read_rows(TABLE)
    assert [(row["case"], bool(row["error"])) for row in rows] == [
        ("bad", True),
        ("bad", False),
        ("good", True),
        ("good", True),
    ]
    for text in (ran.stderr, ran.stdout, rows[1]["failure"], cli("table", "results").stdout):
        assert "heat.yaml:13: coefficients.drift: is NaN" in text


@pytest.mark.parametrize("full_at", range(5))
def test_a_full_disk_leaves_the_earlier_tables_whole(cli, spec, monkeypatch, full_at):
    cli("run", spec(), "--levels", 1)
    earlier = {path: path.read_bytes() for path in Path("results/heat").glob("*.*")}
    path, writes, write_bytes = spec(), iter(range(99)), Path.write_bytes

    def fill_up(file, data):
        if next(writes) >= full_at:
            write_bytes(file, data[:5])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_bytes(file, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        assert "No space left" in cli("run", path, status=1).stderr
    assert {path: path.read_bytes() for path in Path("results/heat").glob("*.*")} == earlier
    assert cli("run", path, "--resume").stderr.count("reused") == (1 if full_at < 2 else 2)


def test_an_unwritable_folder_is_reported_before_the_work(cli, spec):
    ran = cli("run", spec(), "--out", spec() / "below", status=2)
    assert "cannot write to the output folder" in ran.stderr and "steps" not in ran.stderr


def test_an_unwritable_compile_cache_only_costs_time(tmp_path):
    """Files stand where numba would make its folders, which stops even root."""
    (tmp_path / "sums.py").write_text("from hjbstop.base.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n")
    (blocked := tmp_path / "__pycache__").touch()
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    program = "import logging, sums; logging.basicConfig(level='INFO'); print(sums.twice(21))"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout == "42\n" and "compiling" in done.stderr


def test_repeats_alternate_and_report_the_median(cli, spec):
    said = cli("run", spec("cases: {a: {}, b: {method: endpoint}}"), "--levels", 1, "--repeat", 3).stderr
    assert [line[0] for line in said.splitlines() if "steps on" in line] == list("ababab")
    assert len(read_rows(TABLE)) == 2


def test_a_terminal_gets_a_progress_bar_with_the_time_left(spec, tmp_path):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, spec(base=SLOW_LAST_LEVEL)],
        cwd=tmp_path,
        stderr=terminal,
        stdout=subprocess.PIPE,
        env=environment,
    ) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert b"\x1b" not in run.stdout.read()
    os.close(screen)
    assert b"%" in shown and b"left" in shown


def test_results_of_format_1_open_whole(cli):
    stored = shutil.copytree(ROOT / "tests/format1", "stored")
    for folder in sorted(Path(stored).glob("*/")):
        assert cli("table", folder, "--format", "csv").stdout == (folder / "convergence.csv").read_text()
        for row in {row["case"]: row for row in read_rows(folder / "convergence.csv")}.values():
            (found,) = cli("eval", folder, "--case", row["case"], "--at", "0.55,0.3").stdout.splitlines()[1:]
            assert float(found.split(",")[3]) == pytest.approx(float(row["u(p)"]), rel=1e-12)
    assert "Stored results" in cli("table", stored).stdout
    (results,) = read_results(Path("stored/shapes/convergence.csv"))
    assert "quadratic" in results.caveats and len(results.histories["disk"]["3"]) == 3


def test_a_later_format_is_refused_and_left_alone(cli, spec):
    cli("run", spec())
    manifest = Path("results/heat/run.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 2}))
    for command in (["table", "results"], ["run", spec()]):
        assert "format version 2" in cli(*command, status=2).stderr
