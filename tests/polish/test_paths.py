"""Problems with no noise, whose answers are the costs of polished paths. Each has a closed form."""

import math

import numpy as np
import pytest
import yaml
from conftest import read_rows

import hjbstop
from hjbstop.polish.formulas import Formulas, UnpolishableError
from hjbstop.polish.search import Found, Search
from hjbstop.spec.load import load_study

REAL = {"from": "-infinite", "to": "infinite"}
PLANE = {"type": "box", "bounds": [["-infinite", "infinite"]] * 2}
ANGLE = {"from": 0, "to": "2*pi", "periodic": True}
WALKER = {
    "coordinates": ["x", "y"],
    "controls": {"angle": ANGLE},
    "coefficients": {"drift": ["cos(angle)", "sin(angle)"], "source": 1},
    "time": {"horizon": "infinite"},
}
CART = {"coordinates": ["x", "v"], "domain": PLANE, "time": {"horizon": "infinite"}}
REGULATOR = CART | {"controls": {"a": REAL}, "coefficients": {"drift": ["v", "a"], "source": "x^2 + a^2"}}
ROOT = math.sqrt(2)  # u = ROOT x^2 + 2 x v + ROOT v^2
ROOM = {"type": "polygon", "vertices": [[0, 0], [6, 0], [6, 6], [4, 6], [4, 2], [0, 2]]}


def discounted_riccati(rate):
    from scipy.linalg import solve_continuous_are

    return solve_continuous_are([[-rate / 2, 1], [0, -rate / 2]], [[0], [1]], np.diag([1, 0]), 1)


# The spec, the start, and u there.
PROBLEMS = {
    "regulator": (REGULATOR, [1, 0.5], 1.25 * ROOT + 1),
    "discounted, and off centre": (
        REGULATOR | {"coefficients": {"drift": ["v", "a"], "source": "(x - 3)^2 + a^2 + 2", "discount": 0.3}},
        [4, 0],
        discounted_riccati(0.3)[0, 0] + 2 / 0.3,
    ),
    "least time, with a listed control": (
        CART
        | {"domain": {"type": "box", "bounds": [["-infinite", 2], ["-infinite", "infinite"]]}, "boundary": 0}
        | {"controls": {"a": [-1, 0, 1]}, "coefficients": {"drift": ["v", "a"], "source": 1}},
        [0, -1],
        1 + math.sqrt(5),
    ),
    "a speed limit": (
        CART
        | {"domain": {"type": "box", "bounds": [["-infinite", 3], [-1, 1]]}}
        | {"boundary": {"x_max": 0, "default": {"type": "constrained"}}}
        | {"controls": {"a": {"from": -1, "to": 1}}, "coefficients": {"drift": ["v", "a"], "source": 1}},
        [0, 0],
        3.5,
    ),
    "fuel, which has a kink": (
        CART
        | {"controls": {"a": {"from": -1, "to": 1}}, "time": {"horizon": 3}, "terminal": "-x"}
        | {"coefficients": {"drift": ["v", "a"], "source": "abs(a)"}},
        [0, 0],
        -2,
    ),
    "a gain, and data that jump in time": (
        CART
        | {"controls": {"a": REAL}, "time": {"horizon": 1}, "terminal": "v", "optimize": "sup"}
        | {"coefficients": {"drift": ["v", "a"], "source": "-a^2*where(t < 0.37, 1, 0.25)"}},
        [0, 0],
        0.37 / 4 + 0.63,
    ),
    "round a corner to a door": (
        WALKER
        | {"domain": ROOM | {"holes": [[[4.5, 5], [5, 5], [5, 5.5], [4.5, 5.5]]]}}
        | {"boundary": {"hole1": 0, "outer": {"type": "constrained"}}},
        [1, 1],
        math.hypot(3, 1) + math.hypot(0.5, 3),
    ),
    "the cheaper of two exits": (
        WALKER | {"domain": {"type": "annulus", "inner": 1, "outer": 4}, "boundary": {"inner": 1.5, "outer": 0}},
        [2, 0],
        2,
    ),
    "a target that is an obstacle": (
        WALKER
        | {"domain": {"type": "box", "bounds": [[-3, 3], [-3, 3]]}, "boundary": {"type": "constrained"}}
        | {"obstacle": {"upper": "where(hypot(x - 1, y - 1) < 0.5, 0, 50)"}},
        [-2, -1],
        math.hypot(3, 2) - 0.5,
    ),
}


def solved(spec, tolerance=1e-4, **probes):
    return hjbstop.solve(spec, tolerance=tolerance, probes=probes)


@pytest.mark.parametrize(("spec", "start", "value"), PROBLEMS.values(), ids=PROBLEMS)
@pytest.mark.slow
def test_the_cost_of_the_cheapest_path(spec, start, value):
    tolerance = 2e-3 if spec["domain"]["type"] == "polygon" else 1e-4
    solution = solved(spec, tolerance, p=start)
    best, uncertainty = solution.answers["p"]
    assert abs(best - value) <= uncertainty <= tolerance
    assert any("cheapest path" in note and "saved u are coarser" in note for note in solution.notes)
    assert solution.budget["size"].sum() == pytest.approx(uncertainty)


def test_gradients_and_policies():
    expected = {"diff(u, x)": 2 * ROOT + 1, "diff(u, v)": 2 + ROOT, "a": -1 - ROOT / 2}
    probes = {f"p{k}": {"at": [1, 0.5], "of": of} for k, of in enumerate(expected)}
    for (best, uncertainty), value in zip(solved(REGULATOR, **probes).answers.values(), expected.values(), strict=True):
        assert abs(best - value) <= uncertainty <= 1e-4


def test_two_best_paths_give_the_value_and_no_policy():
    spec = CART | {"controls": {"a": REAL}, "time": {"horizon": 1}, "terminal": "(v^2 - 1)^2"}
    spec |= {"coefficients": {"drift": ["v", "a"], "source": "a^2"}, "tolerance": 1e-3}
    table = hjbstop.run(spec, probes={"p": [0, 0], "push": {"at": [0, 0], "of": "a"}}, levels=3)
    assert table["best(p)"].iloc[-1] == pytest.approx(0.75, abs=1e-4) and table["uncertainty(p)"].iloc[-1] < 1e-3
    assert not table["uncertainty(push)"].iloc[-1] < 1


def forged(monkeypatch, value, is_agreed, of="u"):
    answers = {"p": [value, 1e-6]} if is_agreed else {}
    monkeypatch.setattr(Search, "go_on", lambda *_: Found(value, 1e-6, answers, [[0.0] * 4] * 2, None, False))
    spec = REGULATOR | {"time": {"horizon": 1}, "terminal": "1.4142135623730951*(x^2 + v^2) + 2*x*v"}
    return hjbstop.run(spec, tolerance=1e-2, probes={"p": {"at": [1, 0], "of": of}}, levels=6).iloc[-1]


def test_a_path_that_the_grid_undercuts_is_no_answer(monkeypatch):
    row = forged(monkeypatch, 2 * ROOT, is_agreed=True)
    assert abs(row["best(p)"] - ROOT) <= row["uncertainty(p)"] < 1e-2


def test_the_grid_can_undercut_a_path_where_only_the_control_is_asked_for(monkeypatch):
    row = forged(monkeypatch, 2 * ROOT, is_agreed=True, of="a")
    assert row["best(p)"] == pytest.approx(-1, abs=0.02)


def test_the_grids_uncertainty_reaches_down_to_a_cheaper_path(monkeypatch):
    row = forged(monkeypatch, 1.0, is_agreed=False)
    assert row["best(p)"] == pytest.approx(ROOT, abs=1e-2) and row["best(p)"] - row["uncertainty(p)"] <= 1


@pytest.mark.parametrize(
    "change",
    [
        {"coefficients": {"drift": ["v", "a"], "source": "x^2 + a^2", "sigma": [0, 0.1]}},
        {"coefficients": {"drift": ["v", "a"], "source": "a^2 + (x > 1)"}},
        {"controls": {"a": [-1, 0, 1]}},
        {"obstacle": {"lower": "x"}},
    ],
    ids=["noise", "a jump in space", "a list that is not linear", "an opponent who may stop"],
)
def test_what_newtons_method_cannot_see_is_left_to_the_grid(change):
    with pytest.raises(UnpolishableError):
        Formulas(load_study(REGULATOR | change | {"tolerance": 1}).cases[0].problem)


@pytest.mark.slow
def test_simulate_and_plot_show_the_path_and_a_later_run_keeps_it(cli, spec):
    problem, start, value = PROBLEMS["a speed limit"]
    path = spec(base=yaml.safe_dump(problem | {"probes": {"p": start}, "tolerance": 1e-3}))
    assert "cheapest path that was found gives p" in cli("run", path, "--save").stdout
    first = read_rows("results/heat/answers.csv")
    cli("run", path, "--save", "--resume")
    assert read_rows("results/heat/answers.csv") == first
    assert "solution.png" in cli("plot", "results/heat", "--paths", 1).stdout
    assert "100.00%" in cli("simulate", path, "--save-paths", "paths.csv").stdout
    t, v, a = np.array([[row[name] for name in "tva"] for row in read_rows("paths.csv")], float).T
    assert t[-1] == pytest.approx(value, abs=1e-2) and v == pytest.approx(np.minimum(t, 1), abs=2e-2)
    assert a[t < 0.9] == pytest.approx(1, abs=1e-2)
    paths = hjbstop.simulate(hjbstop.solve(path), start, paths=2, times=[0.5, 2])
    assert paths.mean == pytest.approx(value, abs=1e-3)
    assert paths.states[0] == pytest.approx(np.array([[0.125, 0.5], [1.5, 1]]), abs=1e-2)
