"""Control problems as a newcomer writes them, each against a closed form, and beside its twin that has no solution."""

import math

import numpy as np
import pytest

from hjbstop import Box, InputError, Problem, Solution, simulate, solve

REAL, POSITIVE = {"from": "-infinite", "to": "infinite"}, {"from": 0, "to": "infinite"}
FREE, CONSTRAINED = {"type": "free"}, {"type": "constrained"}


def saver(unit, consumption=POSITIVE, utility="log(c)"):
    """The interest equals the discount, so it is best to consume the income for ever."""
    given = {"drift": f"{unit} + 0.04*x1 - c", "discount": 0.04, "source": utility, "boundary": CONSTRAINED}
    return Problem(Box([[0, 300 * unit]]), math.inf, controls={"c": consumption}, optimize="sup", **given)


@pytest.mark.parametrize("unit", [1e-4, 1, 6e4, 1e9])
@pytest.mark.parametrize("utility", ["log(c)", "-1/c", "-c^-3/3"])
def test_savings_in_any_currency(unit, utility):
    solution = solve(saver(unit, utility=utility), 60, method="lattice")
    c = 3 * unit
    expected = {"log(c)": math.log(c), "-1/c": -1 / c, "-c^-3/3": -(c**-3) / 3}[utility] / 0.04
    assert solution(50 * unit) == pytest.approx(expected, rel=1e-5)
    assert solution.control(50 * unit)["c"] == pytest.approx(c, rel=0.02)


def test_no_admissible_control_is_refused_at_its_place():
    with pytest.raises(InputError, match=r"x1 = 300 no control keeps the state inside"):
        solve(saver(1, {"from": 0, "to": 12}), 60, method="lattice")
    with pytest.raises(InputError, match=r"x1 = 0 no control keeps the state inside"):
        solve(saver(1, {"from": 2, "to": "infinite"}), 60, method="lattice")


def regulator(horizon, controls=None, **more):
    given = {"drift": "0.4*x1 + a", "source": "x1^2 + a^2", "boundary": FREE, "controls": controls or {"a": REAL}}
    return Problem(Box([[-4, 4]]), horizon, **given | more)


def riccati(discount, gain=1.0):
    """The positive root of discount P = 1 + 0.8 P - gain P^2."""
    return max(np.roots([gain, discount - 0.8, -1]))


@pytest.mark.parametrize(("method", "n", "error"), [("lattice", 800, 1e-6), ("stopped", 400, 0.03)])
def test_a_regulator_gains_nothing_by_a_free_edge(method, n, error):
    solution = solve(regulator(math.inf, sigma=0.5, discount=0.2), n, method=method)
    assert solution(1) == pytest.approx(riccati(0.2) * (1 + 0.25 / 0.2), rel=error)


@pytest.mark.parametrize(("method", "n", "error"), [("lattice", 800, 1e-6), ("stopped", 200, 0.06)])
def test_neither_does_a_player(method, n, error):
    game = {"drift": "0.4*x1 + a + w", "source": "x1^2 + a^2 - 5*w^2", "optimize": {"a": "inf", "w": "sup"}}
    solution = solve(regulator(math.inf, {"a": REAL, "w": REAL}, sigma=0.5, discount=0.2, **game), n, method=method)
    assert solution(1) == pytest.approx(riccati(0.2, 0.8) * (1 + 0.25 / 0.2), rel=error)


@pytest.mark.parametrize("options", [{"method": "auto"}, {"method": "stopped", "steps": 8}], ids=str)
@pytest.mark.parametrize("share", [REAL, list(range(-40, 41))], ids=["continuous", "listed"])
def test_nor_an_investor(share, options):
    """The best share is 0.08 / (2 * 0.2^2) = 1."""
    market = {"sigma": "0.2*q*x1", "drift": "x1*(0.02 + 0.08*q)", "terminal": "-1/x1", "boundary": FREE}
    problem = Problem(Box([[0.1, 8]]), 1, controls={"q": share}, optimize="sup", **market)
    assert solve(problem, 316, **options)(1) == pytest.approx(-math.exp(-0.06), abs=3e-3)


def test_a_value_that_is_unbounded_is_refused():
    with pytest.raises(InputError, match=r"controls.a: its optimum runs away at .*x1 = "):
        solve(regulator(math.inf, sigma=0.5, discount=0.2, source="x1^2 - a^2"), 50, method="lattice")


@pytest.mark.parametrize("n", [200, 801, 3200])
def test_without_a_discount_the_value_is_the_cost_of_coming_to_rest(n):
    assert solve(regulator(math.inf), n, method="lattice")(2) == pytest.approx(4 * riccati(0), rel=5 / n)


def test_paths_end_when_they_are_nearly_at_rest():
    solution = solve(regulator(math.inf), 800, method="lattice")
    assert simulate(solution, 2, paths=2).mean == pytest.approx(4 * riccati(0), rel=2e-3)


def test_with_nowhere_to_rest_it_is_refused():
    with pytest.raises(InputError, match=r"no unique bounded solution: from x1 = .* there is no way out"):
        solve(regulator(math.inf, source="1 + x1^2 + a^2"), 50, method="lattice")


@pytest.mark.parametrize("stepping", ["bdf2", "implicit"])
def test_a_negative_discount_that_is_never_chosen_takes_no_steps(stepping):
    def solution(controls):
        given = {"sigma": 0.3, "discount": "0.1 - 200*a", "terminal": "1 + x1^2", "boundary": {"type": "neumann"}}
        problem = Problem(Box([[0, 1]]), 1, controls={"a": controls}, **given)
        return solve(problem, 20, method="lattice", stepping=stepping, steps=10)

    assert solution([0, 1]).table.steps.item() == 10
    assert solution([0, 1]).values == pytest.approx(solution([0]).values, abs=1e-10)
    assert solution([0.1, 1]).table.steps.item() >= 4 * 19.9


@pytest.mark.parametrize("controls", [[0, 1], {"from": 0, "to": 1}], ids=str)
def test_nor_does_it_spoil_a_stationary_problem(controls):
    given = {"sigma": 0.3, "discount": "0.5 - a", "source": 1, "boundary": {"type": "neumann"}}
    assert solve(Problem(Box([[0, 1]]), math.inf, controls={"a": controls}, **given), 20, method="lattice")(
        0.5
    ) == pytest.approx(2)
    with pytest.raises(InputError, match="no unique bounded solution: from x1 = 0 staying for ever is at least"):
        solve(Problem(Box([[0, 1]]), math.inf, controls={"a": controls}, optimize="sup", **given), 20, method="lattice")


BOAT = """\
domain: {type: annulus, inner: 0.5, outer: 3}
controls: {a: {from: 0, to: 2*pi, periodic: true}}
coefficients: {drift: [2 + cos(a), sin(a)], source: 1}
boundary: {inner: 0, outer: {type: free}}
time: {horizon: infinite}
probes: {upstream: [-2, 0], downstream: [2, 1]}
method: lattice
mesh: {levels: [20, 30, 45, 64]}
"""


@pytest.mark.slow
def test_a_region_with_no_way_to_the_target_is_infinite(cli, spec):
    """The current is twice as fast as the boat, which can turn its course by at most 30 degrees."""
    printed = cli("run", spec(base=BOAT, name="boat.yaml"), "--save").stdout
    assert "downstream = infinite" in printed and "The value is infinite at" in printed
    assert "downstream = infinite" in cli("table", "results/boat").stdout
    assert ",Infinity," in cli("eval", "results/boat", "--at", "2,1").stdout
    cli("plot", "results/boat")
    solution = Solution.load("results/boat/solution.npz")
    assert solution([[-2, 0], [-1, 0]]) == pytest.approx([1.5 / 3, 0.5 / 3])
    assert solution([-2, 0.7]) == pytest.approx(min(np.roots([3, -9, 4.24])), abs=6 / 64)
    assert (solution([[-1, 2], [0.9, 0], [0, -1.5]]) == np.inf).all()
    assert solution.plot().legends[0].texts[0].get_text() == "u is infinite"
    assert "u is infinite at x1 = 2, x2 = 1" in cli("simulate", spec(base=BOAT), "--paths", 2, status=2).stderr


def test_so_it_is_with_listed_controls_and_for_a_gain():
    """Right of 0.5 the wind is stronger than the engine."""
    given = {"drift": "2*x1 + a", "source": -1, "boundary": {"x1_min": 0, "x1_max": FREE}}
    problem = Problem(Box([[0, 1]]), math.inf, controls={"a": [-1, 1]}, optimize="sup", **given)
    solution = solve(problem, 400, method="lattice")
    assert solution([0.25, 0.75]) == pytest.approx([math.log(0.5) / 2, -math.inf], abs=2e-3)


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize("edge", [FREE, CONSTRAINED], ids=str)
@pytest.mark.slow
def test_merton_for_ever_in_any_currency(unit, edge):
    """With the risk aversion 2, it is best to consume 0.0378125 of the wealth, and to invest 0.625 of it."""
    market = {"sigma": "0.2*b", "drift": "0.02*x1 + 0.05*b - c", "discount": 0.04, "source": "-1/c", "boundary": edge}
    controls = {"b": REAL, "c": POSITIVE}
    problem = Problem(Box([[0.005 * unit, 10 * unit]]), math.inf, controls=controls, optimize="sup", **market)
    solution = solve(problem, 800, method="lattice")
    assert solution(unit) == pytest.approx(-1 / 0.0378125**2 / unit, rel=1e-3)
    assert solution.control(unit) == pytest.approx({"b": 0.625 * unit, "c": 0.0378125 * unit}, rel=0.01)


@pytest.mark.parametrize("payoff", [100, 1e6])
def test_a_large_payoff_is_not_taken_for_a_trap(payoff):
    given = {"drift": "a", "source": -1, "obstacle": {"lower": f"{payoff} + 10*x1"}, "boundary": CONSTRAINED}
    problem = Problem(Box([[0, 1]]), math.inf, controls={"a": {"from": -1, "to": 1}}, optimize="sup", **given)
    assert solve(problem, 50, method="lattice")(0.5) == pytest.approx(payoff + 9.5, abs=1e-5)


def test_giving_up_is_never_cheaper_than_a_costly_way_out():
    given = {"drift": "2*x1 + a", "source": 1, "boundary": {"x1_min": 1e6, "x1_max": FREE}}
    solution = solve(Problem(Box([[0, 1]]), math.inf, controls={"a": [-1, 1]}, **given), 400, method="lattice")
    assert solution([0.25, 0.75]) == pytest.approx([1e6 + math.log(2) / 2, math.inf], abs=2e-3)


def test_a_control_need_not_be_near_zero(caplog):
    hovering = regulator(math.inf, drift="a - 9.81", source="x1^2 + (a - 9.81)^2")
    assert solve(hovering, 800, method="lattice")(2) == pytest.approx(4, abs=0.03)
    upstream = regulator(math.inf, drift="1 + a", source="1 + a^2", boundary={"x1_min": 0, "x1_max": 100})
    assert solve(upstream, 40, method="lattice")(-3) == pytest.approx(2 + 2 * math.sqrt(2))
    assert "points inward" not in caplog.text


@pytest.mark.parametrize(("control", "amount"), [("f", "f*x1"), ("b", "b")], ids=["share", "dollars"])
def test_the_best_chance_of_reaching_a_goal(control, amount):
    """Browne's problem. The chance is linear in the square of what is lacking for the spending to be safe."""
    market = {
        "sigma": f"0.2*{amount}",
        "drift": f"0.02*x1 + 0.04*{amount} - 3e4",
        "boundary": {"x1_min": 0, "x1_max": 1},
    }
    problem = Problem(Box([[1e4, 1e6]]), math.inf, controls={control: REAL}, optimize="sup", **market)
    assert solve(problem, 396, method="lattice")(5e5) == pytest.approx((1.49**2 - 1) / (1.49**2 - 0.25), abs=1e-5)


@pytest.mark.parametrize("share", [REAL, [-3, 0, 0.1, 3]], ids=["continuous", "listed"])
def test_wide_stencils_gain_nothing_by_a_free_edge(share):
    """The second coordinate changes nothing, but its correlation makes large shares jump by many cells."""
    market = {"sigma": [["q", 0], [-0.1, 0.17]], "drift": ["0.3*q - q^2/2", 0], "terminal": "-exp(-2*x1)"}
    problem = Problem(Box([[-2, 2], [-1, 1]]), 1, controls={"q": share}, optimize="sup", boundary=FREE, **market)
    solution = solve(problem, (48, 20), method="lattice", stepping="bdf2")
    inner = solution.points[abs(solution.points[:, 0]) < 1.5]
    assert solution(inner) == pytest.approx(-np.exp(-2 * inner[:, 0] - 0.03), rel=2e-3)
