"""Python gets what the command line gets."""

import math
import pickle

import numpy as np
import pytest
import yaml
from conftest import HEAT, read_rows
from matplotlib.figure import Figure

import hjbstop
from hjbstop import Box, InputError, Problem, RunError, simulate, solve

PUT = """\
coordinates: [S]
domain: {type: box, bounds: [[0, 400]]}
coefficients: {sigma: 0.25*S, drift: 0.05*S, discount: 0.05}
terminal: max(100 - S, 0)
boundary: {S_min: {type: free}, S_max: 0}
time: {horizon: 1}
probes: {price: 100}
tolerance: 1e-4
"""
BLACK_SCHOLES = 7.458941380


def put(**more):
    spec = yaml.safe_load(PUT)
    keys = {key: spec[key] for key in ("coordinates", "terminal", "boundary")}
    return Problem(Box([[0, 400]]), 1, **spec["coefficients"], **keys, **more)


def test_a_problem_a_path_a_dict_and_the_command_give_one_answer(cli, spec):
    path = spec(base=PUT)
    printed = cli("run", path, "--verbose").stdout
    last = read_rows("results/heat/convergence.csv")[-1]
    solutions = [solve(path), solve(yaml.safe_load(PUT)), solve(put(), tolerance=1e-4, probes={"price": 100})]
    for solution in solutions:
        answer = solution.answers["price"]
        assert answer == (float(last["best(price)"]), float(last["uncertainty(price)"]))
        assert abs(answer.value - BLACK_SCHOLES) <= answer.uncertainty <= 1e-4
        assert f"price = {answer}" in printed and f"price = {answer}" in repr(solution)
        assert solution.notes and all(note in printed for note in solution.notes)
        assert solution.table.n.iloc[-1] == int(last["n"]) == len(solution.points) - 1
    table = hjbstop.run(put(), tolerance=1e-4, probes={"price": 100})
    assert table.drop(columns="seconds").equals(solutions[0].table.drop(columns="seconds"))


def test_arguments_win_over_the_spec_and_defaults_do_not(spec):
    path = spec("method: lattice\nprobes: {middle: 0.5}\nsweep: {nu: [0.5, 1]}")
    with pytest.raises(InputError, match=r"one case, and there are 'nu=0.5' and 'nu=1'"):
        solve(path)
    own = solve(path, case="nu=1")
    assert own.table.n.tolist() == [8, 16] and own.table.steps.iloc[-1] == 128
    other = solve(path, 10, method="stopped", steps=3, probes={"left": 0.25}, settings={"nu": 2})
    assert other.table[["n", "steps"]].values.tolist() == [[10, 3]]
    assert other.answers == {"left": (other(0.25), None)}


def test_levels_of_a_problem_are_never_taken_for_those_of_another(tmp_path):
    for terminal, levels in ((1, [4, 8]), (2, [4])):
        problem = Problem(Box([[0, 1]]), 1, terminal=terminal, boundary=terminal)
        settings = {"mesh.levels": [4, 8], "time.steps": lambda n: n}
        hjbstop.run(problem, settings=settings, levels=len(levels), probes={"u": 0.5}, out=tmp_path)
    assert [row["u(u)"] for row in read_rows(tmp_path / "study/convergence.csv")] == ["2.0"]


@pytest.mark.parametrize("probes", [None, {"cost": 0.5}])
def test_values_that_cannot_be_trusted_are_not_returned(probes, monkeypatch):
    problem = Problem(Box([[0, 1]]), 1, controls={"a": [1, 2]}, source="-a", terminal=0, boundary={"type": "free"})
    assert solve(problem, 8, probes=probes)(0.5) == pytest.approx(-2)
    monkeypatch.setattr("hjbstop.study.accuracy.cross_checks.best_possible", lambda problem: -1.0)
    with pytest.raises(RunError, match=r"cannot be trusted: .* cannot be -2: no control does better than -1"):
        solve(problem, 8, probes=probes)


def test_a_tolerance_that_is_out_of_reach():
    solution = solve(put(), tolerance=1e-14, probes={"price": 100}, max_seconds=1)
    assert "is not met" in solution.notes[-1]
    assert abs(solution.answers["price"].value - BLACK_SCHOLES) < 0.1
    with pytest.raises(RunError, match=r"is not met: .* there are no more levels"):
        solve(yaml.safe_load(PUT), settings={"mesh.levels": [8, 16], "time.steps": [4, 8]})


def test_check_returns_the_findings():
    wrong = yaml.safe_load(HEAT.replace("source: manufactured", "source: 1"))
    assert [finding.section for finding in hjbstop.check(wrong) if finding.is_fatal] == ["Exact solution"]
    findings = hjbstop.check(put())
    assert {"holds", "not checked"} <= {finding.status for finding in findings}
    assert not any(finding.is_fatal for finding in findings)


def test_paths_have_the_law_of_the_process():
    paths = simulate(solve(put(), 200, method="auto"), 100, paths=4000, seed=1)
    assert abs(paths.mean - BLACK_SCHOLES) < 3 * paths.standard_error < 0.6
    assert paths.states.shape == (4000, 101, 1) and (paths.states[:, 0] == 100).all()
    for column in (20, 100):
        t, logs = paths.times[column], np.log(paths.states[:, column, 0] / 100)
        assert logs.mean() == pytest.approx((0.05 - 0.25**2 / 2) * t, abs=0.012 * math.sqrt(t))
        assert logs.std() == pytest.approx(0.25 * math.sqrt(t), rel=0.04)


def test_paths_follow_the_control_as_those_of_the_command_do(cli, spec):
    text = PUT.replace("tolerance: 1e-4", "mesh: {levels: [200]}\nmethod: auto\nobstacle: {lower: max(100 - S, 0)}")
    printed = cli("simulate", spec(base=text), "--paths", 500, "--seed", 3, "--format", "csv").stdout
    paths = simulate(solve("heat.yaml"), 100, paths=500, seed=3)
    assert repr(paths.mean) in printed
    stopped = paths.end_times < 0.9
    assert 0.1 < stopped.mean() < 0.6
    assert paths.payoffs[stopped] == pytest.approx(
        np.exp(-0.05 * paths.end_times[stopped]) * (100 - paths.states[stopped, -1, 0])
    )


def test_paths_of_a_stationary_problem_end_on_the_boundary():
    problem = Problem(Box([[-1, 1]]), math.inf, sigma=1, source=1, boundary=0)
    paths = simulate(solve(problem, 20, method="lattice"), 0, paths=300, times=[0, 0.1, 50])
    assert abs(paths.states[:, -1]) == pytest.approx(1) and paths.payoffs == pytest.approx(paths.end_times)
    assert 1.5 < simulate(solve(problem, 20, method="lattice"), 0, paths=2).times[-1] < 4


def test_plots_go_onto_the_callers_axes():
    solution, figure = solve(put(controls={"a": [0, 1]}, source="a*(S - 100)"), 40), Figure()
    one, two, three = figure.subplots(1, 3)
    assert solution.plot(ax=one) is figure and solution.plot(ax=[two, three], t=0.5) is figure
    assert one.lines[0].get_ydata() == pytest.approx(solution.values[0]) and len(figure.axes) == 3
    assert three.get_title().startswith("control a")
    solve(Problem(hjbstop.Disk(), 1, exact="x1"), 4).plot(ax=(plane := Figure().subplots()))
    assert len(plane.images) == 1


def test_what_is_printed_and_what_is_pickled():
    problem = put(controls={"a": [0, 1]}, source=lambda a: a, obstacle={"lower": 0})
    assert repr(problem) == "<Problem: box in (S); T = 1; inf over a; lower obstacle>"
    solution = solve(problem, 8, probes={"far": 400})
    assert repr(solution) == "<Solution: n = 8, 9 nodes; 5 times to 1; far = 0, with no uncertainty yet>"
    assert pickle.loads(pickle.dumps(solution)).answers == solution.answers


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: solve(3, 8), "expected a Problem, or a spec"),
        (lambda _: solve(put(), "many"), "unknown name 'many'"),
        (lambda _: solve(put(), tolerance=[1]), "tolerance: expected a number"),
        (lambda _: solve(put(), 8, probes=[100]), "probes: expected a mapping"),
        (lambda _: solve(put(), 8, probes={"p": {"at": 1, "off": "u"}}), "unknown key 'off'"),
        (lambda _: solve(put(), 8, probes={"p": 500}), "outside the domain"),
        (lambda _: solve(put(), 8, method=None, stepping=2), "unknown stepping"),
        (lambda _: solve(put(), 8, times="soon"), "times: expected one time"),
        (lambda _: solve(put(), 8, threads=1.5), "threads: expected a whole number"),
        (lambda _: solve(put(), 8, max_seconds=-1), "max_seconds: expected a positive number"),
        (lambda _: solve(put(), 8, settings={"terminal": 0}), "terminal: is part of the problem"),
        (lambda _: hjbstop.run(put()), "mesh: is required, unless there is a `tolerance`"),
        (lambda _: hjbstop.run(put(), settings=["nu=1"]), "settings: expected a dict"),
        (lambda _: put(define=["r"]), "define: expected a dict"),
        (lambda _: put(obstacle="S"), "obstacle: expected a dict"),
        (lambda solution: solution("here"), "points: expected numbers"),
        (lambda solution: solution.plot(ax="left"), "ax: expected matplotlib axes"),
        (lambda solution: solution.plot("u.xyz"), "unknown type of picture"),
        (lambda solution: solution.plot(t="now"), "expected one time"),
        (lambda solution: solution.save(7), "path: expected a path"),
        (lambda solution: simulate(solution, [1, 2]), "start: the point needs 1 coordinates"),
        (lambda solution: simulate(solution, 100, paths=1), "paths: expected a whole number of at least 2"),
        (lambda solution: simulate(solution, 100, times=[0.5, 0.2]), "times: they must rise"),
        (lambda solution: simulate(pickle.loads(pickle.dumps(solution)), 100), "does not know its problem"),
        (lambda _: simulate(put(), 100), "solution: expected what `solve` returns"),
    ],
)
def test_a_wrong_argument_is_an_input_error(call, message):
    with pytest.raises(InputError, match=message):
        call(solve(put(), 8))
