"""Problems on which the levels agreed on a wrong number, or a sound one was refused. Each has its true value."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from conftest import read_rows

import hjbstop
from hjbstop import InputError, RunError, Solution
from hjbstop.study import deadline

REAL = {"from": "-infinite", "to": "infinite"}
LINE = {"coordinates": ["x"], "domain": {"type": "box", "bounds": [["-infinite", "infinite"]]}}
HEAT = LINE | {"coefficients": {"sigma": 1}, "terminal": "100*cos(x)", "time": {"horizon": 1}}
SAVER = LINE | {
    "controls": {"q": REAL},
    "coefficients": {"sigma": "q", "drift": "0.4*q"},
    "terminal": "(x - 5)^2",
    "time": {"horizon": 15},
    "probes": {"p": 1},
}


def assert_holds(answer, truth, tolerance):
    assert abs(answer.value - truth) <= answer.uncertainty <= tolerance


def test_a_saved_solution_is_sound_or_refuses(tmp_path):
    hjbstop.solve(SAVER, tolerance=5e-3).save(tmp_path / "saver.npz")
    solution = Solution.load(tmp_path / "saver.npz")
    x = solution.points[:, 0]
    is_given = np.isfinite(solution.values[0])
    truth = math.exp(-0.16 * 15) * (x - 5) ** 2
    assert solution.values[0][is_given] == pytest.approx(truth[is_given], rel=0.05, abs=0.07)
    assert x[is_given].min() < -3 and x[is_given].max() > 1.5
    with pytest.raises(InputError, match="depends on where the far field was cut off"):
        solution(x.max())


def test_queues_in_series_have_their_product_form():
    """Harrison and Williams (1987): the queues are independent and exponential, with the means 2 and 1."""
    spec = {
        "coordinates": ["x", "y"],
        "domain": {"type": "box", "bounds": [[0, "infinite"]] * 2},
        "coefficients": {"sigma": [[2, -2, 0], [0, 2, -2]], "drift": [-2, -2], "discount": 1},
        "boundary": {"x_min": {"type": "neumann", "direction": [-1, 1]}, "y_min": {"type": "neumann"}},
        "time": {"horizon": "infinite"},
        "distribution": "stationary",
    }
    answers = hjbstop.solve(spec, tolerance=0.02, probes={"first": {"mean": "x"}, "second": {"mean": "y"}}).answers
    assert_holds(answers["first"], 2, 1e-3)
    assert_holds(answers["second"], 1, 0.02)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_the_mesh_does_not_depend_on_the_units(unit):
    """u = x^2 + 1, for a state that is measured in this unit."""
    coefficients = {"sigma": unit, "drift": f"{unit}*a", "discount": 1, "source": f"2*(x/{unit})^2 + a^2"}
    spec = LINE | {"controls": {"a": REAL}, "coefficients": coefficients, "time": {"horizon": "infinite"}}
    solution = hjbstop.solve(spec, tolerance=1e-4, probes={"p": 0})
    assert_holds(solution.answers["p"], 1, 1e-4)
    assert 2 < solution.points.max() / unit < 100


def test_a_store_that_is_refilled_long_before_the_discount_tells():
    """With next to no noise or discount, the best order is that of Wilson's formula: sqrt(2 * 50 * 100 / 1) = 100."""
    spec = LINE | {
        "coefficients": {"sigma": 3, "drift": -100, "discount": 0.01, "source": "max(x, 0) + 1000*max(-x, 0)"},
        "impulses": [{"to": {"x": "x + Q"}, "choose": {"Q": {"from": 0, "to": 400}}, "add": 50}],
        "time": {"horizon": "infinite"},
    }
    level = hjbstop.solve(spec, tolerance=1, probes={"p": {"frontier": "diff(u, x)", "between": [20, 300]}})
    assert level.answers["p"].value == pytest.approx(100, abs=2)


def test_relative_tolerances_and_one_for_each_probe():
    probes = {"rough": 0, "fine": {"at": 1, "tolerance": 1e-6}}
    answers = hjbstop.solve(HEAT, tolerance="0.1%", probes=probes).answers
    assert_holds(answers["rough"], 100 * math.exp(-0.5), 0.06)
    assert_holds(answers["fine"], 100 * math.exp(-0.5) * math.cos(1), 1e-6)
    assert hjbstop.solve(HEAT, tolerance="1%", probes={"p": 0}).answers["p"].uncertainty > 1e-5


def test_the_budget_adds_up_to_the_uncertainty(cli, spec):
    short = HEAT | {"domain": {"type": "box", "bounds": [[-3, 3]]}, "boundary": {"type": "free"}, "method": "lattice"}
    short |= {"probes": {"p": 0}, "tolerance": 1}
    solution = hjbstop.solve(short)
    budget = solution.budget
    assert budget["size"].sum() == pytest.approx(solution.answers["p"].uncertainty) and len(budget) > 1
    assert budget[budget.cause.str.contains("far field")].advice.tolist() == ["make the domain wider"]
    assert "advice" in cli("run", spec(base=yaml.safe_dump(short)), "--verbose").stdout


@pytest.mark.parametrize("probes", [{}, {"p": [0, 0]}], ids=["without probes", "with one"])
def test_there_is_no_answer_if_the_process_leaves_through_a_free_edge_that_cannot_move(probes):
    disk = {"domain": {"type": "disk"}, "boundary": {"type": "free"}, "time": {"horizon": 4}, "probes": probes}
    with pytest.raises(RunError, match="cuts off a far field"):
        hjbstop.solve(disk | {"coefficients": {"sigma": 1}, "terminal": "x1^2 + x2^2"}, 16)


def test_under_a_time_limit_a_sweep_finishes_the_cases_that_it_reaches(cli, spec, monkeypatch):
    """The clock goes on by a second whenever it is read."""
    sweep = HEAT | {"define": {"s": 1}, "coefficients": {"sigma": "s"}, "probes": {"p": 0}, "tolerance": 1e-2}
    path = spec(base=yaml.safe_dump(sweep | {"sweep": {"s": np.linspace(0.5, 1.5, 30).tolist()}}))
    ticks = itertools.count()
    monkeypatch.setattr(deadline, "time", SimpleNamespace(time=lambda: next(ticks)))
    cli("run", path, "--max-seconds", 3000, status=1)
    rows = read_rows("results/heat/answers.csv")
    known = [row for row in rows if row["uncertainty(p)"]]
    assert 2 < len(known) < 30 and known == rows[: len(known)]
    for row in known:
        assert abs(float(row["best(p)"]) - 100 * math.exp(-(float(row["s"]) ** 2) / 2)) <= float(row["uncertainty(p)"])


def test_a_rare_escape_is_not_lost_to_rounding():
    from scipy.integrate import dblquad

    mean_time = 8 * dblquad(lambda z, y: math.exp(6 * (y * y - z * z)), 0, 2, -3, lambda y: y)[0]
    spec = LINE | {"domain": {"type": "box", "bounds": [[-3, 2]]}, "time": {"horizon": "infinite"}}
    spec |= {"coefficients": {"sigma": 0.5, "drift": "-1.5*x", "source": 1e-10}}
    spec |= {"boundary": {"x_min": {"type": "neumann"}, "x_max": 0}}
    assert_holds(hjbstop.solve(spec, tolerance=1e-3, probes={"p": 0}).answers["p"], 1e-10 * mean_time, 1e-3)


def test_a_household_rests_at_the_kink_between_two_rates():
    coefficients = {"drift": "1.3 + where(x < 0, 0.12, 0.02)*x - c", "discount": 0.05, "source": "-1/c"}
    spec = LINE | {"domain": {"type": "box", "bounds": [[-2.2, 7]]}, "boundary": {"type": "constrained"}}
    spec |= {"controls": {"c": {"from": 0, "to": "infinite"}}, "optimize": "sup", "time": {"horizon": "infinite"}}
    solution = hjbstop.solve(spec | {"coefficients": coefficients}, tolerance=1e-3, probes={"p": {"at": 0, "of": "c"}})
    assert_holds(solution.answers["p"], 1.3, 1e-3)


def test_steps_land_on_every_row_of_a_table_in_time(tmp_path):
    times = np.linspace(0, 1, 101) ** 1.3
    rates = 50 + 20 * np.random.default_rng(1).normal(size=len(times))
    np.savetxt(tmp_path / "rate.csv", np.column_stack([times, rates]), delimiter=",", header="t,rate", comments="")
    table = {"file": str(tmp_path / "rate.csv"), "arguments": ["t"], "outside": "constant"}
    spec = HEAT | {"tables": {"rate": table}, "coefficients": {"sigma": 1, "source": "rate(t)"}, "terminal": 0}
    assert_holds(hjbstop.solve(spec, tolerance=1e-3, probes={"p": 0}).answers["p"], np.trapezoid(rates, times), 1e-3)


@pytest.mark.slow
def test_an_equilibrium_with_no_upper_limit_on_wealth_is_that_with_a_far_one():
    rate = "0.3*K^-0.7 - 0.06"
    coefficients = {"drift": f"0.7*K^0.3*z + ({rate})*x - c", "discount": 0.05, "source": "log(c)"}
    spec = LINE | {"coefficients": coefficients, "define": {"K": 4.5}, "boundary": {"type": "constrained"}}
    spec |= {"regimes": {"states": {"z": [0.5, 1.5]}, "rates": [[-0.2, 0.2], [0.2, -0.2]]}, "optimize": "sup"}
    spec |= {"controls": {"c": {"from": 0, "to": "infinite"}}, "time": {"horizon": "infinite"}, "tolerance": 2e-2}
    spec |= {"distribution": "stationary", "calibrate": {"K": {"from": 4.25, "to": 7}}}
    spec |= {"probes": {"assets": {"mean": "x", "target": "K"}}}
    endless, bounded = (
        hjbstop.solve(spec | {"domain": {"type": "box", "bounds": [[0, end]]}}).answers["K"] for end in ("infinite", 80)
    )
    assert abs(endless.value - bounded.value) <= endless.uncertainty + bounded.uncertainty


@pytest.mark.parametrize(("to", "mean"), [("x/3", 1 - 0.02 - 0.1 * math.log(3)), (0, 0)], ids=["a loss", "extinction"])
def test_a_stock_dies_out_only_if_a_jump_can_end_it(to, mean):
    """In the long run log(x) does not grow, which gives the mean."""
    spec = LINE | {"domain": {"type": "box", "bounds": [[0, "infinite"]]}, "boundary": {"type": "free"}}
    spec |= {"coefficients": {"sigma": "0.2*x", "drift": "x*(1 - x)", "discount": 1}, "time": {"horizon": "infinite"}}
    spec |= {"jumps": [{"rate": 0.1, "to": {"x": to}}], "distribution": "stationary"}
    answer = hjbstop.solve(spec, tolerance=1e-3, probes={"p": {"mean": "x"}}).answers["p"]
    assert_holds(answer, mean, 1e-3)


@pytest.mark.slow
def test_a_near_wall_does_not_hide_the_error_of_another():
    """y follows x, which is steered slowly toward 9. A cut in y makes u linear in x too."""
    from scipy.linalg import solve_continuous_are

    motion = np.array([[0, 0], [0.1, -0.1]]) - 0.01 * np.eye(2)
    riccati = solve_continuous_are(motion, [[0.01], [0]], np.diag([0, 0.5]), 4)
    spec = {"coordinates": ["x", "y"], "domain": {"type": "box", "bounds": [["-infinite", "infinite"]] * 2}}
    spec |= {"controls": {"a": REAL}, "time": {"horizon": "infinite"}, "regimes": {"states": {"z": [1, 1]}}}
    spec["regimes"]["rates"] = [[-1, 1], [1, -1]]  # which leave the answer to the grid
    spec["coefficients"] = {"drift": ["0.01*a", "0.1*(x - y)"], "discount": 0.02, "source": "0.5*(y - 9)^2 + 4*a^2"}
    assert_holds(hjbstop.solve(spec, tolerance=0.1, probes={"p": [1, 1]}).answers["p"], 64 * riccati.sum(), 0.1)


def test_an_infinite_utility_at_no_capital_does_not_end_the_iteration_elsewhere():
    """At the steady state it pays to stay. The second axis has no effect."""
    alpha, delta, rho = 0.5, 0.1, 0.05
    spec = {
        "coordinates": ["k", "z"],
        "domain": {"type": "box", "bounds": [[0, 40], [-1, 1]]},
        "controls": {"c": {"from": 0, "to": "infinite"}},
        "optimize": "sup",
        "coefficients": {"sigma": [0, 0.1], "drift": [f"k^{alpha} - {delta}*k - c", "-z"], "discount": rho},
        "boundary": {"k_min": {"type": "constrained"}, "default": {"type": "free"}},
        "time": {"horizon": "infinite"},
    }
    spec["coefficients"]["source"] = "-1/c"
    steady = (alpha / (rho + delta)) ** (1 / (1 - alpha))
    truth = -1 / (steady**alpha - delta * steady) / rho
    assert hjbstop.solve(spec, (96, 8), method="lattice")([steady, 0]) == pytest.approx(truth, abs=2e-3)


def test_data_that_jump_along_a_wall():
    """The chance to leave a strip by the middle of its end; the series is Fourier's."""
    spec = {
        "coordinates": ["x", "y"],
        "domain": {"type": "box", "bounds": [[0, 2], [0, 3]]},
        "coefficients": {"sigma": 1},
        "boundary": {"x_max": "abs(y - 1.5) < 0.5", "default": 0},
        "time": {"horizon": "infinite"},
        "probes": {"p": [1.5, 2.2]},
    }
    k = np.arange(1, 80) * np.pi / 3
    truth = (2 / 3 / k * (np.cos(k) - np.cos(2 * k)) * np.sin(2.2 * k) * np.sinh(1.5 * k) / np.sinh(2 * k)).sum()
    assert_holds(hjbstop.solve(spec, tolerance=2e-2).answers["p"], truth, 2e-2)


@pytest.mark.parametrize(("x", "slope", "horizon"), [(-0.96, 1.055, 0.77), (0.032, 0.646, 0.83), (-1.17, 1.17, 1.48)])
def test_a_kink_that_no_noise_smooths(x, slope, horizon):
    """Hopf and Lax's formula."""
    spec = {"domain": {"type": "box", "bounds": [[-5, 5]]}, "controls": {"a": REAL}, "boundary": {"type": "free"}}
    spec |= {"coefficients": {"drift": "a", "source": "a^2/2"}, "terminal": f"{slope}*abs(x1 - 0.1)"}
    truth = x**2 / (2 * horizon) if abs(x) < slope * horizon else slope * abs(x) - slope**2 * horizon / 2
    solution = hjbstop.solve(spec | {"time": {"horizon": horizon}}, tolerance=2e-4, probes={"p": x + 0.1})
    assert_holds(solution.answers["p"], truth, 2e-4)
