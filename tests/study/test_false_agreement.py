"""Levels that agree for the wrong reason must give the right answer, or none."""

import math

import numpy as np
import pytest
from answers import FREE, assert_covered, on_a_line
from scipy.linalg import expm
from scipy.special import ndtr

import hjbstop
from hjbstop import Box, Problem

pytestmark = pytest.mark.slow

WHOLE_LINE = "-infinite", "infinite"
ANY = {"from": "-infinite", "to": "infinite"}
METHODS = {
    "auto": {"method": "auto"},
    "explicit": {"method": "lattice"},
    "bdf2": {"method": "lattice", "time.stepping": "bdf2"},
    "stopped": {"method": "stopped"},
}


def assert_never_wrong(spec, truth, tolerance, **options):
    """On no level from the fourth, which is the first that may end a run."""
    table = hjbstop.run(spec, tolerance=tolerance, levels=7, **options).iloc[3:]
    assert not (abs(table["best(v)"] - truth) > table["uncertainty(v)"].astype(float)).any(), table
    return table


@pytest.mark.parametrize("method", METHODS)
def test_a_layer_that_is_thinner_than_the_cells(method):
    """The state drifts away from the kink, and is stopped within sigma^2 / (2 drift). Coarse levels all give 0."""
    data = {"terminal": "max(-x, 0)", "obstacle": {"lower": "max(-x, 0)"}, "boundary": FREE}
    spec = on_a_line(-8, 8, 0, coefficients={"sigma": 0.1, "drift": 1}, mesh={"levels": [16]}, **data)
    assert_never_wrong(spec, 0.005 / math.e, 1e-3, settings=METHODS[method])


def test_a_noise_that_upwind_differences_hide_is_not_extrapolated_away():
    spec = on_a_line(-3, 3, -1, coefficients={"sigma": 0.05, "drift": 1}, terminal="cos(2*x)", boundary=FREE)
    assert_never_wrong(spec, math.exp(-0.005), 1e-3, settings=METHODS["bdf2"])


@pytest.mark.parametrize("method", METHODS)
def test_steps_that_a_negative_discount_holds_the_same(method):
    spec = on_a_line(0, 1, 0.5, 6, coefficients={"sigma": 0.01, "discount": "-1 - t/6"}, terminal=1, boundary=FREE)
    assert_never_wrong(spec | {"mesh": {"levels": [4]}}, math.exp(9), 1, settings=METHODS[method])


@pytest.mark.parametrize("method", ["explicit", "bdf2", "stopped"])
@pytest.mark.parametrize("rates", [[0.1, -5], {"from": -5, "to": 0.1}], ids=["listed", "continuous"])
@pytest.mark.parametrize("sigma", [0.01, "0.01*(1 + t)"])
def test_a_negative_discount_that_is_never_chosen_does_no_harm(method, rates, sigma):
    keys = {"controls": {"r": rates}, "sigma": sigma, "discount": "r", "terminal": 1}
    solution = hjbstop.solve(Problem(Box([[0, 1]], periodic=True), 8, **keys), 20, steps=80, settings=METHODS[method])
    assert solution(0.5) == pytest.approx(math.exp(-0.8), rel=5e-3)


@pytest.mark.parametrize("background", ["1", "1 + 20*x^2"])
def test_a_slow_cell_of_a_fine_table(tmp_path, background):
    slowness = np.where(np.arange(701) == 431, 12, 0)
    np.savetxt(tmp_path / "s.csv", np.c_[np.linspace(0, 1, 701), slowness], delimiter=",", header="x,s", comments="")
    tables = {"s": {"file": str(tmp_path / "s.csv"), "arguments": ["x"], "value": "s"}}
    equation = {"drift": f"1/({background} + s(x))", "source": 1}
    spec = on_a_line(0, 1, 0, "infinite", tables=tables, coefficients=equation, boundary={"x_min": FREE, "x_max": 0})
    assert_covered(spec, 1 + 12 / 700 + 20 / 3 * (background != "1"), 3e-3)


def test_a_spot_that_no_line_of_samples_would_meet(tmp_path, caplog):
    heights = np.zeros((201, 201))
    heights[37, 151] = 1
    x, y = np.meshgrid(*[np.linspace(0, 1, 201)] * 2, indexing="ij")
    np.savetxt(tmp_path / "f.csv", np.c_[x.flat, y.flat, heights.flat], delimiter=",", header="x,y,f", comments="")
    tables = {"f": {"file": str(tmp_path / "f.csv"), "arguments": ["x", "y"], "value": "f"}}
    for spot in ("f(x1, x2)", "exp(-((x1 - 0.185)^2 + (x2 - 0.755)^2)/1e-9)"):
        caplog.clear()
        hjbstop.solve(Problem(Box([[0, 1]] * 2), math.inf, sigma=1, source=spot, boundary=0, tables=tables), 16)
        assert "falls between the nodes" in caplog.text and "x2 = 0.755" in caplog.text


@pytest.mark.parametrize("pulse", ["exp(-((t - 2.3)/1e-4)^2)/sqrt(pi)", "abs(t - 2.3) < 5e-5"])
def test_a_pulse_that_is_far_shorter_than_the_steps(pulse):
    spec = on_a_line(0, 1, 0.5, 20, coefficients={"sigma": 1, "source": f"1 + 1e4*({pulse})"}, terminal=0)
    assert_covered(spec | {"boundary": {"type": "neumann"}}, 21, 1e-4)
    assert_never_wrong(spec | {"boundary": {"type": "neumann"}}, 21, 1e-4, settings=METHODS["stopped"])


def test_a_state_that_turns_many_times_gets_the_steps_for_it():
    spec = on_a_line(0, "2*pi", 0, coefficients={"sigma": 0.4, "drift": 30}, terminal="cos(x)")
    spec["domain"]["periodic"] = True
    assert_covered(spec, math.cos(30) * math.exp(-0.08), 3e-3)


def test_a_call_on_a_short_box_is_right_and_nothing_is_said(caplog):
    spec = on_a_line(0, 150, 100, 15, coefficients={"sigma": "0.3*x"}, terminal="max(x - 100, 0)", boundary=FREE)
    assert_covered(spec, 100 * (2 * ndtr(0.15 * math.sqrt(15)) - 1), 1e-2)
    assert "far field" not in caplog.text


@pytest.mark.parametrize("method", ["bdf2", "stopped"])
def test_a_far_field_that_does_not_matter_is_not_spoken_of(method, caplog):
    spec = on_a_line(-7, 7, 0, coefficients={"sigma": 1}, terminal="cos(x)", boundary=FREE)
    assert_covered(spec, math.exp(-0.5), 1e-2, settings=METHODS[method])
    assert "far field" not in caplog.text


def test_a_rare_wild_regime_widens_the_box():
    regimes = {"states": {"s": [0.01, 4]}, "rates": [[0, 0.02], [1, 0]]}
    rates, variances = np.array([[-0.02, 0.02], [1, -1]]), np.diag([1e-4, 16])
    moments = expm(np.kron(np.eye(3), rates) + np.kron(np.eye(3, k=1), variances))
    spec = on_a_line(*WHOLE_LINE, 0, regimes=regimes, coefficients={"sigma": "s"}, terminal="x^4")
    assert_covered(spec, 6 * moments[0, 4:].sum(), 0.1)


@pytest.mark.parametrize("far_end", [20, "infinite"])
def test_ruin_is_not_certain_if_the_state_escapes(far_end):
    edges = {"x_min": 1, "x_max": FREE}
    spec = on_a_line(0, far_end, 1, "infinite", coefficients={"sigma": 1, "drift": 0.4}, boundary=edges)
    assert_covered(spec, math.exp(-0.8), 1e-4)


def test_a_value_that_is_infinite_has_no_uncertainty():
    equation = {"sigma": "0.1*x", "drift": "0.07*x", "discount": 0.04, "source": "x"}
    table = hjbstop.run(on_a_line(0, "infinite", 1, "infinite", coefficients=equation, boundary=FREE), tolerance=1e-2)
    assert table["uncertainty(v)"].isna().all() and table.attrs["unmet"] and table["u(v)"].min() > 0


def test_data_with_a_pole_at_a_free_edge():
    spec = on_a_line(0, "infinite", 2, 3, coefficients={"sigma": "0.3*x"}, terminal="log(x)", boundary=FREE)
    assert_covered(spec, math.log(2) - 0.135, 1e-4)


def test_a_regulator_whose_control_makes_noise():
    """P solves (0.25 P + 1)(1 + 0.5 P) = P^2."""
    equation = {"sigma": "a/2", "drift": "0.3*x + a", "discount": 0.1, "source": "x^2 + a^2"}
    spec = on_a_line(*WHOLE_LINE, 1, "infinite", controls={"a": ANY}, coefficients=equation)
    assert_covered(spec, np.roots([-0.875, 0.75, 1]).max(), 1e-3)


@pytest.mark.parametrize(
    ("density", "first", "terminal", "truth"),
    [("Y^-2.2", 1, "x", 6), ("1/(1 + Y^2)", "-infinite", "1/(1 + x^2)", 1 - math.exp(-1))],
    ids=["mean", "cauchy"],
)
def test_jumps_with_a_heavy_tail(density, first, terminal, truth):
    jumps = [{"rate": 1, "to": {"x": "x + Y"}, "size": {"Y": {"density": density, "from": first, "to": "infinite"}}}]
    assert_covered(on_a_line(*WHOLE_LINE, 0, jumps=jumps, terminal=terminal), truth, 3e-3)


def test_dates_on_which_nothing_happens_blur_nothing():
    spec = on_a_line(0, 300, 100, coefficients={"sigma": "0.2*x"}, terminal="max(100 - x, 0)", boundary=FREE)
    idle = {"dates": [{"at": {"from": 0.005, "to": 1, "points": 200}, "add": 0}]}
    plain, dated = (
        hjbstop.solve(each, 90, method="lattice", stepping="bdf2", steps=400)(100) for each in (spec, spec | idle)
    )
    assert dated == pytest.approx(plain, abs=5e-3)


def test_dates_do_not_smear_an_axis_of_whole_steps():
    """One unit may be sold on each of four dates, for a gain that is fixed. So u is concave in the stock."""
    sale = {
        "at": [0.2, 0.4, 0.6, 0.8],
        "choose": {"d": [0, 1]},
        "to": {"x2": "max(x2 - d, 0)"},
        "add": "min(d, x2)*x1^2",
    }
    problem = Problem(Box([[-6, 6], [0, 4]]), 1, sigma=[1, 0], optimize="sup", dates=[sale], terminal=0, boundary=FREE)
    assert hjbstop.solve(problem, [120, 4], method="auto")([0, 4]) == pytest.approx(2, abs=2e-3)


def test_extrapolation_survives_data_that_jump_in_time():
    problem = Problem(Box([[0, 1]], periodic=True), 1, sigma=0.1, discount="where(t < 0.4, 1, 2)", terminal=1)
    errors = [
        abs(
            hjbstop.solve(problem, 8, method="lattice", stepping="implicit", steps=40, extrapolate=twice)(0)
            - np.exp(-1.6)
        )
        for twice in (False, True)
    ]
    assert errors[1] < errors[0] / 10


@pytest.mark.parametrize("start", [[0.58, -0.62], [0.47, -0.33]])
def test_states_that_reach_the_tip_of_an_obstacle_have_its_value(start):
    """From these, a cart comes to rest at the origin in under 1.2. The cube leaves the answer to the grid."""
    gap = "hypot(x1, x2) - 0.25"
    cart = Problem(
        Box([[-3, 3], [-2.5, 2.5]]),
        1.5,
        controls={"a": [-1, 1]},
        drift=["x2", "a^3"],
        terminal=gap,
        obstacle={"upper": gap},
        boundary={"type": "free"},
    )
    table = hjbstop.run(cart, tolerance=1e-9, levels=8, probes={"v": start}).iloc[3:].dropna(subset="uncertainty(v)")
    assert len(table) and (table["uncertainty(v)"] >= abs(table["best(v)"] + 0.25)).all()
