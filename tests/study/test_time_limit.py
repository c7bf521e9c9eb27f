"""--max-seconds, and forecasts of time. Work that is cut short here would otherwise take hours."""

import logging
import threading

import pytest
from conftest import HEAT, read_rows

from hjbstop import RunError, solve
from hjbstop.base.errors import OutOfTimeError
from hjbstop.base.heartbeat import has_abandoned_work, listening, while_beating
from hjbstop.spec.load import load_study
from hjbstop.study import forecast
from hjbstop.study.deadline import Deadline
from hjbstop.study.task import Task

ENDLESS = HEAT.replace("[8, 16]", "[100000]") + "  steps: 9000000\n"
QUICK_THEN_ENDLESS = HEAT.replace("[8, 16]", "[8, 100000]") + "  steps: [4, 9000000]\n"


@pytest.mark.parametrize("more", ["", "tolerance: 1e-3"])
def test_the_first_level_is_cut_short(cli, spec, more):
    path = spec(more, ENDLESS)
    assert "n = 100000 would not end within 0.5 s" in cli("run", path, "--max-seconds", 0.5, status=1).stderr
    with pytest.raises(RunError, match=r"n = 100000 would not end within 0.5 s"):
        solve(path, max_seconds=0.5)


@pytest.mark.parametrize(
    "options",
    [("--max-seconds", 2), pytest.param(("--max-seconds", 15, "--scheduler", "local"), marks=pytest.mark.slow)],
)
def test_levels_that_did_finish_are_kept(cli, spec, options):
    cli("run", spec(base=HEAT), "--out", "warm")  # workers do not report the time that they take to compile
    ran = cli("run", spec(base=QUICK_THEN_ENDLESS), *options, status=1)
    assert "n = 100000 would not end" in ran.stderr
    assert [row["n"] for row in read_rows("results/heat/convergence.csv")] == ["8"]


@pytest.mark.slow
def test_simulate_keeps_to_the_limit(cli, spec):
    probe = "probes: {middle: 0.5}"
    assert "would not end within" in cli("simulate", spec(probe, ENDLESS), "--max-seconds", 1, status=1).stderr
    ran = cli("simulate", spec(probe), "--paths", 10**8, "--max-seconds", 5)
    assert "paths from middle ended within 5 s" in ran.stderr and "middle" in ran.stdout


def test_a_forecast_follows_what_was_measured(spec, caplog):
    (case,) = load_study(spec(base=HEAT.replace("[8, 16]", "[4000, 8000]") + "  steps: 1000*n\n")).cases
    coarse, fine = ((task, task.needs()) for task in (Task(case, 0), Task(case, 1)))
    caplog.set_level(logging.INFO, "hjbstop")
    for seconds, said in ((1, []), (100, ["this will take roughly"])):
        seer = forecast.Forecast()
        seer.note(case, coarse[1], seconds)
        assert 2 * seconds < seer.seconds(case, fine[1]) < 4 * seconds
        seer.announce([fine])
        assert [record.getMessage()[:22] for record in caplog.records] == said


def test_a_call_that_cannot_be_stopped_is_left_behind():
    may_end = threading.Event()
    with pytest.raises(OutOfTimeError), listening(Deadline(1e-9).require_time):
        while_beating(may_end.wait)
    assert has_abandoned_work()
    may_end.set()
    assert while_beating(lambda: 7) == 7
