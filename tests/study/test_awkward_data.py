"""Data that levels can agree on and still get wrong. Each answer has a closed form."""

import math

import numpy as np
import pytest
from answers import assert_covered, on_a_line
from conftest import read_rows
from known_answers import order_on_fine_levels
from scipy.special import i0, i1, ndtr

import hjbstop
from hjbstop import Box, Disk, Polygon, Problem
from hjbstop.problem.start import Start
from hjbstop.problem.survey.bound import best_possible
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.problem.survey.sharpness import has_sharp_obstacle, snaps_to_nodes
from hjbstop.scheme.time import schedule
from hjbstop.simulation.follow import follow, repeated

pytestmark = pytest.mark.slow

LINE = Box([[0, 200]])


def put_price(variance):
    """At the money, with the strike 100 and no interest."""
    return 100 * (2 * ndtr(math.sqrt(variance) / 2) - 1)


@pytest.mark.parametrize(
    ("formula", "breaks"),
    [
        ("where(t < 0.26, 1, 2)", [0.26]),
        ("1 + (T - t >= 0.3) + x1*(t > 0.7001)", [0.7, 0.7001]),
        ("1 + floor(4*t)", [0.25, 0.5, 0.75]),
        ("mod(t, 0.4)", [0.4, 0.8]),
        ("1 + (x1 > t)", []),
        ("1 + abs(t - 0.5)", [0.5]),
    ],
)
def test_the_times_at_which_data_jump_or_kink(formula, breaks):
    assert time_breaks(Problem(LINE, 1, sigma=formula, terminal=0, boundary=0)) == pytest.approx(breaks, abs=1e-12)


def test_a_volatility_from_a_table_with_one_wild_day_keeps_order_two(tmp_path):
    (tmp_path / "vol.csv").write_text("time,vol\n0,0.3\n0.263,2\n0.266,0.2\n")
    table = {
        "file": str(tmp_path / "vol.csv"),
        "arguments": ["time"],
        "interpolation": "previous",
        "outside": "constant",
    }
    spec = on_a_line(
        0, 800, 100, tables={"vol": table}, coefficients={"sigma": "vol(t)*x"}, terminal="max(100 - x, 0)"
    ) | {"boundary": {"x_min": 100, "x_max": 0}}
    price = put_price(0.09 * 0.263 + 4 * 0.003 + 0.04 * 0.734)
    assert assert_covered(spec, price, 2e-3).steps.iloc[-1] < 1000
    assert order_on_fine_levels(spec | {"probes": {"v": {"at": 100, "reference": price}}}, "v") > 1.7


@pytest.mark.parametrize(
    ("side", "formula", "is_sharp"),
    [
        ("lower", "max(100 - x1, 0)", False),
        ("lower", "max(10 - abs(x1 - 100), 0)", True),
        ("lower", "x1 > 120", True),
        ("upper", "max(100 - x1, 0) + 10", True),
        ("upper", "min(x1, 50)", False),
        ("lower", "sqrt(1 + x1)", False),
    ],
)
def test_which_obstacles_are_sharp(side, formula, is_sharp):
    assert has_sharp_obstacle(Problem(LINE, 1, sigma=1, terminal=0, boundary=0, obstacle={side: formula})) == is_sharp


@pytest.mark.parametrize(("source", "snaps"), [("x1^2 + x2^2 < 0.3", True), ("where(x1 > 0, x1, 0)", False)])
def test_a_source_that_jumps_snaps_to_the_nodes(source, snaps):
    assert snaps_to_nodes(Problem(Disk(), 1, sigma=1, source=source, terminal=0, boundary=0), False) == snaps


def one_touch(barrier):
    """It pays 1 when a Brownian motion from 0 first reaches the barrier, within the time 1."""
    pays = f"x >= {barrier}"
    spec = on_a_line(-5, 5, 0, coefficients={"sigma": 1}, terminal=pays, obstacle={"lower": pays})
    return spec | {"boundary": {"x_min": 0, "x_max": 1}}, 2 * ndtr(-barrier)


@pytest.mark.parametrize("barrier", [0.995, 1, 0.61, 1.37])
def test_a_barrier_is_not_taken_for_the_nearest_node(barrier):
    assert_covered(*one_touch(barrier), 0.02)


@pytest.mark.parametrize("step", [0.199, 0.2, 0.47, 0.83])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_a_step_in_the_source_is_not_taken_for_the_nearest_node(step, tolerance):
    coefficients = {"sigma": 1, "discount": 2, "source": f"x > {step}"}
    spec = on_a_line(-5, 5, 0, "infinite", coefficients=coefficients, boundary={"x_min": 0, "x_max": 0.5})
    assert_covered(spec, math.exp(-2 * step) / 4, tolerance)


def test_paths_stop_at_a_barrier_and_not_beside_it():
    problem = Problem(Box([[-5, 5]]), 1, sigma=1, terminal="x1 >= 1", obstacle={"lower": "x1 >= 1"}, boundary="x1 > 0")
    solution = hjbstop.solve(problem, 100, method="auto")._snapshots
    totals = follow(problem, solution, *repeated(Start(np.zeros(1)), 20_000), np.random.default_rng(0)).total
    assert abs(totals.mean() - 2 * ndtr(-1)) < 3 * totals.std() / math.sqrt(len(totals))


def test_a_payoff_between_the_nodes_is_not_taken_for_zero():
    spec = on_a_line(-5, 5, 0, coefficients={"sigma": 1}, terminal="x > 0.328 and x < 0.336", boundary=0)
    assert_covered(spec, ndtr(0.336) - ndtr(0.328), 1e-4)


def test_a_robin_edge_on_a_disk_is_of_first_order():
    spec = {
        "domain": {"type": "disk"},
        "coefficients": {"sigma": 1, "discount": 1, "source": 1},
        "boundary": {"type": "robin", "coefficient": 2},
        "time": {"horizon": "infinite"},
        "probes": {"v": [0.6, 0.8]},
    }
    k = math.sqrt(2)
    assert_covered(spec, 1 - 2 * i0(k) / (k * i1(k) + 2 * i0(k)), 1e-3)


def test_a_leap_in_the_first_step_is_not_taken_for_a_speed():
    """The best chance to double a fortune, with stakes of any size, is ndtr(0.4) by Browne's formula."""
    stakes = {"p": {"from": 0, "to": "infinite"}}
    problem = Problem(
        Box([[0, 1]]),
        1,
        controls=stakes,
        optimize="sup",
        sigma="0.2*p",
        drift="0.08*p",
        terminal="x1 >= 1",
        boundary="x1",
    )
    assert hjbstop.solve(problem, 50, method="auto")(0.5) == pytest.approx(ndtr(0.4), abs=2e-3)


REGULATOR = {"sigma": 0.4, "drift": "0.3*x + a", "discount": 0.1, "source": "x^2 + a^2/2"}


@pytest.fixture
def poor_start(monkeypatch):
    """From zero, policy iteration finds the solution in which the state flees through a free edge."""
    monkeypatch.setattr(schedule, "walled", lambda problem: [])


def test_a_gain_that_a_free_edge_invents_is_not_an_answer(caplog, poor_start):
    controls = {"a": {"from": -20, "to": 20}}
    spec = on_a_line(-5, 5, 1, "infinite", controls=controls, coefficients=REGULATOR, boundary={"type": "free"})
    table = hjbstop.run(spec, tolerance=100)
    assert table["uncertainty(v)"].isna().all() and "cannot be trusted" in table.attrs["unmet"][""]
    assert "no control does better than 0" in caplog.text


@pytest.mark.parametrize(("sigma", "wall"), [(0, "constrained"), (0.4, "neumann")])
def test_the_advice_on_such_a_gain_mends_it(sigma, wall, caplog, poor_start):
    keys = {"controls": {"a": {"from": -20, "to": 20}}, "coefficients": REGULATOR | {"sigma": sigma}}
    hjbstop.run(on_a_line(-5, 5, 1, "infinite", boundary={"type": "free"}, **keys), tolerance=100)
    assert f"make that `{wall}`" in caplog.text
    curvature = np.roots([-2, 0.5, 1]).max()  # Riccati's equation
    spec = on_a_line(-5, 5, 1, "infinite", boundary={"type": wall}, **keys)
    assert_covered(spec, curvature * (1 + sigma**2 / 0.1), 1e-3)


def test_the_bound_follows_the_data_past_a_free_edge():
    def bound(edge):
        controls = {"a": [-1, 1]}
        return best_possible(
            Problem(Box([[0, 1]]), 2, controls=controls, drift="a", source=-3, terminal="x1 - 1", boundary=edge)
        )

    assert bound(0) == pytest.approx(-7) and bound({"type": "free"}) < -400 and bound({"type": "neumann"}) == -np.inf


def test_paths_follow_a_stiff_feedback():
    controls = {"a": {"from": "-infinite", "to": "infinite"}}
    problem = Problem(
        Box([[-5, 5]]), math.inf, coordinates=["x"], controls=controls, boundary={"type": "constrained"}, **REGULATOR
    )
    solution = hjbstop.solve(problem, 400, method="auto")._snapshots
    totals = follow(problem, solution, *repeated(Start(np.ones(1)), 2000), np.random.default_rng(0)).total
    p = (0.5 + math.sqrt(8.25)) / 4  # u = p (x^2 + 1.6), by Riccati's equation
    assert abs(totals.mean() - 2.6 * p) < 3.5 * totals.std() / math.sqrt(len(totals))


def test_a_stationary_level_can_be_stopped():
    from hjbstop.auto.choice import choose_options
    from hjbstop.solution.solve import solve_level

    def stop(share):
        raise TimeoutError(share)

    problem = Problem(Disk(), math.inf, sigma=1, source=1, boundary=0)
    with pytest.raises(TimeoutError, match=r"^0\.0$"):
        solve_level(problem, choose_options(problem, "auto"), 16, on_progress=stop)


@pytest.mark.parametrize(
    "source", ["a*(x1 > 20)", "(1 - a)*(x1 > 20)", "(t < 0.4)*(x1 > 20)", "(t > 0.1 and t < 0.2)*(x1 > 20)"]
)
def test_a_jump_for_one_control_or_for_a_while_snaps_too(source):
    problem = Problem(LINE, 1, controls={"a": [0, 1]}, drift="a", source=source, terminal=0, boundary=0)
    assert snaps_to_nodes(problem, False)


@pytest.mark.parametrize("n", [8, 64])
@pytest.mark.parametrize(
    "square", [Box([[0, 1]] * 2), Polygon([[0, 0], [1, 0], [1, 1], [0, 1]])], ids=["box", "polygon"]
)
def test_a_thin_source_is_not_passed_over(square, n, caplog):
    problem = Problem(square, math.inf, sigma=1, source="x1 > 0.346 and x1 < 0.356", boundary=0)
    assert hjbstop.solve(problem, n, method="auto").values.max() == 0
    assert "`source` has a feature that falls between the nodes" in caplog.text


def test_a_law_for_points_need_hold_only_on_the_levels_that_are_solved():
    controls = {"a": {"from": -1, "to": 1, "points": "n - 30"}}
    problem = Problem(Box([[0, 1]]), 0.1, controls=controls, drift="a", sigma=1, terminal="x1", boundary="x1")
    assert 0.4 < hjbstop.solve(problem, 32)(0.5) < 0.5


@pytest.mark.parametrize(
    ("source", "dates", "truth"),
    [("t > 0.5", [{"at": 0.5, "add": 1}], 1.5), ("t >= 0.5", [{"at": 0.5, "add": 1}], 1.5), ("ceil(2*t)", [], 1.5)],
)
def test_a_source_that_steps_in_time_is_summed_exactly(source, dates, truth):
    problem = Problem(LINE, 1, sigma=1, source=source, terminal=0, boundary={"type": "neumann"}, dates=dates)
    assert hjbstop.solve(problem, 50, method="auto")(100) == pytest.approx(truth, abs=1e-7)


def test_edges_and_moves_have_breaks_too():
    edge, jump = {"type": "robin", "coefficient": "1 + (t < 0.2)"}, {"rate": 1, "add": "t < 0.7"}
    assert time_breaks(Problem(LINE, 1, sigma=1, terminal=0, boundary=edge, jumps=[jump])) == pytest.approx([0.2, 0.7])


def test_the_bound_reads_exact_data_at_all_times_and_survives_a_function_with_a_range():
    def within(x1):
        if x1.min() < -1:
            raise ValueError("out of range")
        return x1

    keys = {"controls": {"a": [2, 3]}, "sigma": "a"}
    assert best_possible(Problem(Box([[-1, 1]]), 1, exact="-x1^2 - 9*(1 - t)", **keys)) == pytest.approx(-10, abs=0.1)
    assert best_possible(Problem(Box([[0, 1]]), 1, terminal=within, boundary={"type": "free"}, **keys)) == -np.inf


def test_a_wrong_case_stays_marked_when_another_is_run(tmp_path, poor_start):
    controls = {"a": {"from": -20, "to": 20}}
    spec = on_a_line(
        -5, 5, 1, "infinite", controls=controls, coefficients=REGULATOR, mesh={"levels": [25, 50, 100, 200]}
    )
    spec |= {"method": "auto", "cases": {kind: {"boundary": {"type": kind}} for kind in ("free", "neumann")}}
    assert list(hjbstop.run(spec, out=tmp_path).attrs["unmet"]) == ["free"]
    assert not hjbstop.run(spec, out=tmp_path, case="neumann").attrs["unmet"]
    (table,) = tmp_path.glob("*/convergence.csv")
    assert {row["uncertainty(v)"] for row in read_rows(table) if row["case"] == "free"} == {""}
    assert "no control does better" in table.with_name("run.json").read_text()


@pytest.mark.parametrize(
    "keys",
    [
        {"impulses": [{"to": {"x1": 0}, "add": "where(x1 > 0.4, 1, 2)"}]},
        {"jumps": [{"rate": "x1 < 0.5", "add": 1}]},
        {"jumps": [{"rate": 1, "add": "x1 < 0.5"}]},
        {"boundary": {"x2_max": "x1 > 0.245", "default": 0}},
        {"boundary": {"x2_max": {"type": "neumann", "value": "x1 > 0.245"}, "default": 0}},
        {"terminal": "x1 > 0.3", "controls": {"a": [1, 2]}, "sigma": "a"},
    ],
    ids=str,
)
def test_moves_edges_and_a_controlled_digital_snap(keys):
    plain = {"sigma": 1, "terminal": "x1 > 0.3", "boundary": 0}
    assert snaps_to_nodes(Problem(Box([[0, 1]] * 2), 1, **plain | keys), False)
    assert not snaps_to_nodes(Problem(Box([[0, 1]] * 2), 1, **plain), False)


def test_the_last_instant_of_an_exercise_window_is_saved_within_it():
    problem = Problem(LINE, 1, sigma=1, terminal=0, boundary={"type": "neumann"}, obstacle={"lower": "2*(t <= 0.5)"})
    assert hjbstop.solve(problem, 50, method="auto", times=[0.5])(100, t=0.5) == 2


def test_a_step_may_be_tested_for_equality():
    problem = Problem(Box([[0, 1]], True), 1, source="floor(4*t) == 1", terminal=0)
    assert hjbstop.solve(problem, 8, method="auto")(0) == pytest.approx(0.25)
