"""What a run to a tolerance and a check print, and what they keep for --verbose."""

import json
import re
from pathlib import Path

import pytest
from conftest import CONFIGS, read_rows

import hjbstop
from hjbstop.report.repeats import once_each
from hjbstop.study.fits import Fits

PUT = CONFIGS / "american-put.yaml"


def test_a_tolerance_prints_the_answer_and_its_own_changes(cli):
    ran = cli("run", PUT)
    lines = ran.stdout.splitlines()
    assert lines[2].split() == ["n", "price", "change", "error", "seconds"]
    before, last = (float(row["u(price)"]) for row in read_rows("results/american-put/convergence.csv")[-2:])
    assert float(lines[-3].split()[2]) == pytest.approx(last - before, rel=0.05)
    assert re.fullmatch(r"price = 9\.569\d+ ± 0\.0000\d+", lines[-1])
    assert not re.search("monotone|theorem|order|limit|steps on", ran.output)
    assert "not monotone" in json.loads(Path("results/american-put/run.json").read_text())["caveats"][""]
    verbose = cli("run", PUT, "--verbose").output
    assert all(words in verbose for words in ("not monotone", "order", "steps on"))


def test_a_tolerance_that_is_not_met_is_said_once(cli):
    assert cli("run", PUT, "--levels", 3, status=1).output.count("is not met") == 1


def test_check_sums_up_what_it_did_not_test(cli):
    short, full = (cli("check", PUT, *flags).stdout for flags in ((), ("--verbose",)))
    (summary,) = (line for line in short.splitlines() if "not checked" in line.lower())
    assert sum(map(int, re.findall(r"\d+", summary))) == full.count("  not checked  ") > 10


@pytest.mark.parametrize("options", [{"tolerance": 0.1}, {"n": 16, "method": "lattice", "stepping": "bdf2"}])
def test_python_logs_a_caveat_once(caplog, options):
    problem = hjbstop.Problem(hjbstop.Box([[0, 1]]), 1, sigma=1, terminal="x1^2", boundary="x1")
    for _ in range(3):
        hjbstop.solve(problem, **options)
    assert caplog.text.count("not monotone") == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("dates: [{at: {from: 0, to: 0.5, points: 200000}}]", "too many dates: 200,000, and the limit is 20,000"),
        ("regimes: {states: {z: {from: 0, to: 1, points: 200000}}}", "too many regimes: 200,000, and the limit is 256"),
        (f"dates: [{'{at: [0.1]}, ' * 257}]", "too many entries under `dates`: 257"),
    ],
    ids=["dates", "regimes", "entries"],
)
def test_a_limit_names_what_there_is_too_much_of(cli, spec, keys, message):
    assert message in cli("run", spec(keys), status=2).stderr


def test_a_setting_adds_to_a_probe_that_is_only_a_point(cli, spec):
    cli("run", spec("probes: {v: 0.5}"), "--set", "probes.v.reference=2")
    last = read_rows("results/heat/convergence.csv")[-1]
    assert float(last["error(v)"]) == pytest.approx(2 - 0.997, abs=0.05)


def test_a_sweep_says_each_trouble_once(cli):
    sweep = "sweep={v: {from: 0.2, to: 0.7, points: 6}}"
    (error,) = cli("run", PUT, "--set", sweep, "--levels", 3, status=1).stderr.splitlines()
    assert "v=0.2: the tolerance" in error and error.endswith("(likewise v=0.3 / v=0.4 / v=0.5 and 2 more)")
    assert cli("table", "results", "--answers").stdout.count("is not met") == 1


def test_only_lines_that_say_the_same_are_summed_up():
    lines = [(case, f"{case}: x1 is known to {k + 1}e-3") for k, case in enumerate(("a", "b", "c"))]
    others = [("d", "d: x2 is known to 1e-3"), ("e", "e: x2 is known to 2e-3")]
    assert once_each(lines + others) == ["a: x1 is known to 1e-3 (likewise b / c)", *(line for _, line in others)]
    assert once_each([("a", "at x = 1"), ("a", "at x = 2"), ("b", "at x = 1")]) == ["at x = 1", "at x = 2"]


def test_a_table_of_answers_says_nothing_of_orders(cli, spec):
    cli("run", spec("probes: {v: 0.5}\ntolerance: 1e-3"), "--set", "exact=x1 + 2")
    assert "no order to observe" in cli("table", "results").stdout
    assert re.search(r" 2\.5 ± 2\.\de-11\n$", cli("table", "results", "--answers").stdout)
    latex = cli("table", "results", "--answers", "--format", "latex").stdout
    assert re.search(r"\$2\.5 \\pm 2\.\d\\mathrm\{e\}\{-11\}\$", latex)


def test_the_trials_leave_the_levels_their_share_of_the_time(cli, monkeypatch):
    deadlines = []
    monkeypatch.setattr(Fits, "find", lambda self, case, deadline, **_: deadlines.append(deadline))
    cli("run", PUT, "--set", "sweep={v: [0.2, 0.3]}", "--max-seconds", 1000, "--tolerance", 1)
    assert deadlines[0].left < deadlines[1].left < 600


def test_check_sizes_the_levels_that_a_run_takes():
    findings = hjbstop.check(PUT)
    assert [finding for finding in findings if finding.status == "fails"] == []
    sized = [finding.name for finding in findings if finding.section == "Levels"]
    assert sized == [f"n = {n} fits" for n in hjbstop.run(PUT, levels=4)["n"]]


def test_a_target_is_not_printed_as_an_answer(cli):
    asked = "--set", "calibrate={v: {from: 0.1, to: 1}}", "--set", "probes.price.target=9", "--tolerance", 1e-2
    printed = cli("run", PUT, *asked).stdout
    assert "v = 0.23" in printed and "price" not in printed
