"""Regimes, jumps, impulses, dates and games, against values that are known by other means."""

import math
from pathlib import Path

import numpy as np
import pytest
from conftest import CONFIGS
from scipy.linalg import expm
from scipy.stats import norm
from shapes import slope

import hjbstop
from hjbstop import Box, Disk, InputError, Problem, Solution, solve
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.scheme.moves.jumps import quadrature_cells

BDF2 = {"method": "lattice", "stepping": "bdf2"}
UNIT, FREE = Box([[0, 1]]), {"type": "free"}
KOU = {"density": "where(Y > 0.1, exp(-3*Y), 2*exp(2*Y))", "from": "-infinite", "to": "infinite"}


def errors_of(problem, levels, **options):
    def error(solution):
        points, none = solution.points, np.zeros((1, 4))
        pairs = enumerate(problem.regimes, 1)
        return max(abs(solution(points, regime=k) - each.exact(0.0, points, none)[0]).max() for k, each in pairs)

    return [error(solve(problem, n, **options)) for n in levels]


@pytest.mark.parametrize("horizon", [2, math.inf])
def test_fast_regimes_against_the_matrix_exponential(horizon):
    rates, pay = np.array([[-50, 30, 20], [1, -1, 0], [0, 70, -70]]), np.array([1.0, -2, 5])
    ends = {"terminal": 0} if horizon < math.inf else {}
    data = {"sigma": 0.3, "discount": 0.01, "source": "pay", "boundary": {"type": "neumann"}, **ends}
    problem = Problem(UNIT, horizon, regimes={"states": {"pay": pay}, "rates": rates}, **data)
    matrix = rates - 0.01 * np.eye(3)
    expected = np.linalg.solve(-matrix, pay - (expm(matrix * horizon) @ pay if ends else 0))
    solution = solve(problem, 100, method="auto")
    assert [solution(0.4, regime=k) for k in (1, 2, 3)] == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [0.5, math.inf])
@pytest.mark.parametrize("control", [[0.5, 1], {"from": 0.5, "to": 1}], ids=["listed", "continuous"])
def test_controlled_jumps_and_regimes_keep_order_two(horizon, control):
    t = "t" if horizon < math.inf else "0"
    problem = Problem(
        Box([[-1, 1]]),
        horizon,
        controls={"a": control},
        sigma="v",
        discount=1,
        regimes={"states": {"v": [0.4, 0.7]}, "rates": [[0, f"a + x1^2 + {t}"], [2, 0]]},
        jumps=[{"rate": "1 + x1/2", "to": {"x1": "x1 + a*Y"}, "add": "Y/4", "size": {"Y": {"values": [-0.5, 0.25]}}}],
        exact=f"exp(-{t})*sin(2*x1 + v)",
        source="manufactured",
    )
    errors = errors_of(problem, (8, 16, 32), steps="n/2" if horizon < math.inf else None, **BDF2)
    assert -slope((8, 16, 32), errors) > 1.7 and errors[-1] < 3e-3, errors


@pytest.mark.parametrize(("options", "order"), [({}, 0.8), (BDF2, 1.7)])
def test_jumps_on_a_disk_with_two_sizes(options, order):
    size = {"Y": {"normal": [0.1, 0.2]}, "Z": {"values": [-0.3, 0.3], "weights": [1, 3]}}
    jumps = [{"rate": 2, "to": {"x1": "x1 + Y", "x2": "x2*(1 + Z)"}, "size": size}]
    problem = Problem(Disk(), 0.2, sigma=0.5, jumps=jumps, exact="sin(2*x1)*cos(x2 + 1)", source="manufactured")
    levels = (8, 16, 32) if options else (4, 8, 16)
    assert -slope(levels, errors_of(problem, levels, **options)) > order


def test_the_quadrature_refines_across_a_jump_of_the_density_and_stays_cheap():
    (law,) = Problem(UNIT, 1, exact=0, jumps=[{"rate": 1, "size": {"Y": KOU}}]).jumps[0].move.sizes

    def transform(z):
        return 2 * np.exp((2 + z) / 10) / (2 + z) + np.exp((z - 3) / 10) / (3 - z)

    rules = [product_rule([law], quadrature_cells(n)) for n in (100, 10_000)]
    errors = [abs(w @ np.exp(3j * y[:, 0]) - transform(3j) / transform(0)) for y, w in rules]
    assert errors[0] < 1e-4 and errors[1] < errors[0] / 100
    assert all(w.min() > 0 and w.sum() == pytest.approx(1) for _, w in rules) and len(rules[1][1]) < 10 * len(
        rules[0][1]
    )


def test_a_jump_may_choose_once_its_size_is_known():
    jump = {"rate": 3, "size": {"Y": {"values": [-1, 2]}}, "choose": {"take": [0, 1]}, "add": "take*Y"}
    problem = Problem(UNIT, 1, optimize="sup", jumps=[jump], terminal=0, boundary=FREE)
    assert solve(problem, 8, **BDF2)(0.5) == pytest.approx(3)


@pytest.mark.parametrize(("options", "tolerance"), [(BDF2, 2e-4), ({}, 3e-2)])
def test_stationary_impulses_against_the_closed_form(options, tolerance):
    """Going back to 0 costs 1. Then u = x^2/r + 1/r^2 - c cosh(k x), up to the b at which u' = 0 and u = u(0) + 1."""
    from scipy.optimize import brentq

    r, k = 0.05, math.sqrt(0.1)
    b = brentq(lambda b: b * b / r - 2 * b / r / k * math.tanh(k * b / 2) - 1, 0.1, 5)
    impulses = [{"to": {"x1": "z"}, "choose": {"z": {"from": -1, "to": 1}}, "add": 1}]
    problem = Problem(Box([[-3, 3]]), math.inf, sigma=1, discount=r, source="x1^2", impulses=impulses, boundary=FREE)
    solution = solve(problem, 240, **options)
    assert solution(0) == pytest.approx(1 / r**2 - 2 * b / r / k / math.sinh(k * b), rel=tolerance)
    assert solution.target([b - 0.3, b + 0.3])["x1"] == pytest.approx([np.nan, 0], abs=0.03, nan_ok=True)


@pytest.mark.parametrize(("horizon", "options"), [(1, {}), (1, BDF2 | {"steps": 12}), (math.inf, BDF2)])
def test_free_switching_is_a_control(horizon, options):
    data = {"sigma": "v", "discount": 1, "source": "sin(6*x1)", "boundary": 0, "optimize": "sup"}
    data |= {"terminal": 0} if horizon < math.inf else {}
    switch = Problem(
        UNIT, horizon, regimes={"states": {"v": [0.2, 0.5]}}, impulses=[{"to": {"regime": "3 - regime"}}], **data
    )
    switched, controlled = (
        solve(each, 24, **options) for each in (switch, Problem(UNIT, horizon, controls={"v": [0.2, 0.5]}, **data))
    )
    assert switched.values[0] == pytest.approx(controlled.values[0], abs=2e-4)
    assert switched.target(0.75)["regime"] == 2 and np.isnan(switched.target(0.75, regime=2)["regime"])


@pytest.mark.parametrize("options", [{}, BDF2])
def test_a_chain_of_impulses_is_made_at_once(options):
    impulses = [{"to": {"x1": "max(x1 - 0.125, 0)"}, "add": "min(x1, 0.125) - 0.001"}]
    solution = solve(Problem(UNIT, 1, optimize="sup", impulses=impulses, terminal=0, boundary=FREE), 32, **options)
    assert solution([0.25, 1]) == pytest.approx([0.248, 0.992], abs=1e-3)


@pytest.mark.parametrize("barrier", [0.5, 0.5123])
def test_bdf2_keeps_order_two_after_a_barrier_date(barrier):
    dates = [{"at": 1 / 3, "obstacle": {"upper": f"where(x1 < {barrier}, 9, 0)"}}]
    problem, levels = Problem(Box([[-5, 5]]), 1, sigma=1, terminal=1, boundary=FREE, dates=dates), (120, 240, 480, 960)
    errors = [abs(solve(problem, n, **BDF2)(0) - norm.cdf(barrier * math.sqrt(3))) for n in levels]
    assert (np.diff(np.log2(errors)) < -1.7).all() and errors[-1] < 2e-4, errors


@pytest.mark.parametrize("options", [{}, {"method": "lattice"}, BDF2])
def test_dates_fall_exactly_and_in_order(options):
    dates = [{"at": [0, 1 / 7, 1], "add": "t + 1"}, {"at": 1 / 7, "obstacle": {"upper": 1.5}}]
    solution = solve(
        Problem(UNIT, 1, sigma=0.1, terminal=0, boundary=FREE, dates=dates), 8, times=[1 / 7, 0.15], **options
    )
    assert solution.values[:, 4] == pytest.approx([1.5 + 8 / 7 + 1, 1.5 + 8 / 7, 2, 0])


@pytest.mark.parametrize(("horizon", "options"), [(1, {}), (1, BDF2), (math.inf, BDF2)])
@pytest.mark.parametrize("kind", [[-1, 0, 1], {"from": -1, "to": 1}], ids=["finite", "continuous"])
def test_the_order_of_play_matters(kind, horizon, options):
    def value(optimize):
        data = {"source": "(a - b)^2", "boundary": FREE} | ({"terminal": 0} if horizon < math.inf else {"discount": 1})
        return solve(Problem(UNIT, horizon, controls={"a": kind, "b": kind}, optimize=optimize, **data), 4, **options)(
            0.5
        )

    assert value({"b": "inf", "a": "sup"}) == pytest.approx(1, abs=1e-3)
    assert value({"a": "sup", "b": "inf"}) == pytest.approx(0, abs=1e-3)


def test_a_game_with_jumps_and_both_obstacles_agrees_between_methods():
    problem = Problem(
        UNIT,
        0.5,
        controls={"a": [-1, 1], "b": [0, 1]},
        optimize={"a": "sup", "b": "inf"},
        sigma=0.4,
        drift="a*(1 - b/2)",
        source="3*sin(7*x1)",
        jumps=[{"rate": "b", "to": {"x1": "1 - x1"}}],
        impulses=[{"to": {"x1": "x1/2"}, "add": -0.2}],
        obstacle={"lower": -0.05, "upper": 0.3},
        terminal=0,
        boundary=0,
    )
    explicit, implicit = (
        solve(problem, 50, **options).values[0]
        for options in ({"method": "lattice", "steps": 2000}, BDF2 | {"steps": 200})
    )
    assert explicit == pytest.approx(implicit, abs=5e-3) and implicit.max() == pytest.approx(0.3)


TWO = {"states": {"k": [1, 2]}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"jumps": [{"rate": "x1 - 0.5"}]}, r"jumps\[1\].rate: the rate is negative at t = .*x1 = "),
        ({"regimes": TWO | {"rates": [[1, -1], [1, -1]]}}, r"rates\[1\]\[2\]: the rate is negative"),
        ({"regimes": TWO | {"rates": [[-1, 1], [2, -1]]}}, r"rates\[2\]\[2\]: the row does not add up"),
        ({"regimes": TWO | {"rates": [[0, 1]]}}, "needs 2 rows of 2"),
        ({"regimes": {"states": {"k": list(range(300))}}}, "too many regimes"),
        ({"jumps": [{"rate": 1, "size": {"Y": {"density": "Y > 2", "from": 0, "to": 1}}}]}, "has no mass"),
        ({"jumps": [{"rate": 1, "size": {"Y": {"density": "1/Y^2", "from": 0, "to": 1}}}]}, "finite activity"),
        ({"jumps": [{"rate": 1, "size": {"Y": {"density": "Y", "from": -1, "to": 2}}}]}, "is negative"),
        ({"jumps": [{"rate": 1, "size": {"Y": {"values": [1, 2], "weights": [2, -1]}}}]}, "a weight is negative"),
        ({"jumps": [{"rate": 1, "size": {"x1": {"values": [1]}}}]}, "already taken"),
        ({"jumps": [{"to": {"x1": 0}}]}, "rate: is required"),
        ({"dates": [{"at": [0.5, 1.5]}]}, r"the date 1.5 is outside \[0, T\]"),
        ({"impulses": [{"to": {"x1": "1 - x1"}, "add": -1}]}, "gains without end"),
        ({"impulses": [{"to": {"x2": 0}}]}, "unknown coordinate 'x2'"),
        ({"impulses": [{"to": {"regime": 3}}], "regimes": TWO}, "there is no regime 3: they count from 1 to 2"),
        ({"impulses": [{"to": {"regime": "k + x1"}}], "regimes": TWO}, "there is no regime 1.25"),
        ({"impulses": [{"to": {"x1": "a"}}], "controls": {"a": [0, 1]}}, "may not depend on the controls"),
        ({"controls": {"a": [0], "b": [0]}, "optimize": {"a": "inf"}}, "b too"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(UNIT, 1, sigma=1, terminal=0, boundary=0, **keys), 4, **BDF2)


def test_eval_plot_and_check_know_regimes_and_impulses(cli, spec):
    text = """\
    coordinates: [x]
    domain: {type: box, bounds: [[-1, 1]]}
    regimes: {States: {side: [-1, 1]}}
    coefficients: {sigma: 0.1, source: side*x, discount: 1}
    impulses: [{TO: {regime: 3 - regime}, add: 0.1}]
    boundary: {type: free}
    method: auto
    mesh: {levels: [20, 40]}
    time: {horizon: infinite}
    probes: {second: {at: -0.8, regime: 2}}
    """
    cli("run", path := spec(base=text), "--save")
    header, first, second = cli("eval", "results/heat", "--at", -0.8).stdout.splitlines()
    assert header == "x,t,regime,u,intervene,to_x,to_regime" and second.endswith(",0.0,,")
    assert [float(cell) for cell in first.split(",")] == pytest.approx([-0.8, 0, 1, -0.7, 1, -0.8, 2], abs=1e-3)
    Path("points.csv").write_text("regime,x\n2,-0.8\n1,-0.8\n")
    assert cli("eval", "results/heat", "--points", "points.csv").stdout.splitlines() == [header, second, first]
    assert "there is no regime 3" in cli("eval", "results/heat", "--at", 0, "--regime", 3, status=2).stderr
    assert "solution-regime2.png" in cli("plot", "results/heat/solution.npz", "--regime", 2).stdout
    legend = Solution.load("results/heat/solution.npz").plot().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["u", "intervene"]
    assert "holds        the moves settle" in cli("check", path).stdout


def test_check_holds_exact_to_the_jumps(cli, spec):
    jumps = "jumps: [{rate: 2, to: {x1: x1 + Y}, size: {Y: {normal: [0, 0.5]}}}]"
    assert "holds        exact solves" in cli("check", spec(jumps), "--set", "coefficients.source=manufactured").stdout
    assert (
        "fails        exact solves"
        in cli("check", spec(jumps), "--set", "coefficients.source=-generator(exact)", status=1).stdout
    )


def test_a_saved_solution_of_format_2_opens():
    solution = Solution.load(CONFIGS.parent / "tests/format2/solution.npz")
    assert [solution(-0.8, regime=k) for k in (1, 2)] == pytest.approx([-0.7, -0.8], abs=1e-3)
    assert solution.target(-0.8)["regime"] == 2


def test_a_choice_on_a_date_is_a_move_only_where_it_leads_elsewhere():
    top_up = {"at": 0.5, "to": {"x1": "max(x1, z)"}, "choose": {"z": [0, 0.5]}}
    keys = {"dates": [top_up], "terminal": "x1", "optimize": "sup", "boundary": {"type": "free"}}
    solution = hjbstop.solve(hjbstop.Problem(hjbstop.Box([[0, 1]]), 1, **keys), 10, times=[0.5])
    assert solution.target([0.2, 0.8], 0.5)["x1"] == pytest.approx([0.5, np.nan], nan_ok=True)
