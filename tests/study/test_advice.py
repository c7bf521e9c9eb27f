"""Each piece of advice is given where it should be, and following it gives the right answer."""

import math

import pytest
from answers import FREE, assert_covered, on_a_line
from scipy.special import ndtr

import hjbstop
from hjbstop import InputError

pytestmark = pytest.mark.slow

HEAT = on_a_line(-7, 7, 0, coefficients={"sigma": 1}, terminal="cos(x)", boundary=FREE)
SPREAD = math.exp(-0.5)
FLAT = on_a_line(0, 1, 0.5, terminal=0, boundary={"type": "neumann"})
CLAIMS = [{"rate": 1, "to": {"x": "x - Y"}, "size": {"Y": {"density": "exp(-2*Y)", "from": 0, "to": "infinite"}}}]
RUIN = on_a_line(0, 30, 1, "infinite", coefficients={"drift": 1}, jumps=CLAIMS, boundary={"x_min": 1, "x_max": 0})
ESCAPE = on_a_line(0, 12, 1, "infinite", coefficients={"sigma": 1, "drift": 0.5}, boundary={"x_min": 1, "x_max": FREE})
PUSHED = on_a_line(-3, 3, 0.2, controls={"a": [-1, 1]}, coefficients={"drift": "a"}, terminal="-x^2", boundary=FREE)
AIMED = FLAT | {"coefficients": {"sigma": 1, "source": "(a - 0.3)^2"}}
DIP = FLAT | {"coefficients": {"sigma": 1, "source": "a/100 - exp(-((a - 7)/0.01)^2)"}}
PUT = on_a_line(0, 400, 100, coefficients={"sigma": "0.05*x"}, terminal="max(100 - x, 0)", boundary=FREE)
DISK = HEAT | {"coordinates": ["x", "y"], "domain": {"type": "disk", "radius": 1.5}, "probes": {"v": [0, 0]}}
RATE = on_a_line(0, 1, 0.1, coefficients={"drift": "0.5 - x", "source": "x"}, terminal=0, boundary={"default": 0})
LEVELS = {"mesh": {"levels": [20, 40, 80, 160]}}
LOOSE = {"tolerance": 0.02}

# The spec, a piece of what is said, the settings that follow it, and the true value.
ADVICE = {
    "idle data": (
        RATE | LOOSE,
        "write `x_min: {type: free}`",
        {"boundary.x_min": FREE, "boundary.x_max": FREE},
        0.1 + 0.4 / math.e,
    ),
    "no data": (
        RUIN | LOOSE | {"boundary": {"x_min": FREE, "x_max": 0}},
        "free edge at x_min; if it ends there, give that edge a value",
        {"boundary.x_min": 1},
        math.exp(-1) / 2,
    ),
    "short box": (
        HEAT | LOOSE | {"method": "lattice", "domain": {"type": "box", "bounds": [[-1, 1]]}},
        "make the domain wider",
        {"domain.bounds": [[-5, 5]]},
        SPREAD,
    ),
    "small disk": (DISK | LOOSE, "make the domain wider", {"domain.radius": 5}, SPREAD),
    "escape, by auto": (ESCAPE | LOOSE | {"method": "lattice"}, "use `method: auto`", {"method": "auto"}, 1 / math.e),
    "escape, by data": (
        ESCAPE | LOOSE | {"method": "lattice"},
        "give that edge data",
        {"boundary.x_max": 0},
        1 / math.e,
    ),
    "slow tail": (
        on_a_line(0, "infinite", 1, "infinite", boundary={"x_min": FREE}, **LOOSE)
        | {"coefficients": {"sigma": "0.2*x", "discount": 0.045, "source": "x^2"}},
        "give that as the data of a finite edge",
        {"domain.bounds": [[0, 4]], "boundary.x_max": "200*x^2"},
        200,
    ),
    "fixed steps": (
        HEAT | {"tolerance": 1e-3, "time": {"horizon": 1, "steps": 3}},
        "drop `time.steps`",
        {"time.steps": None},
        SPREAD,
    ),
    "steps that grow": (
        HEAT | {"tolerance": 1e-3, "time": {"horizon": 1, "steps": 3}},
        "let the steps grow with n",
        {"time.steps": "n/4"},
        SPREAD,
    ),
    "fixed points": (
        AIMED | LOOSE | {"controls": {"a": {"from": 0, "to": 1, "points": 3}}},
        "drop `points`",
        {"controls.a.points": None},
        0,
    ),
    "narrow optimum": (
        DIP | LOOSE | {"controls": {"a": {"from": 0, "to": 10}}},
        "give a enough `points`",
        {"controls.a.points": 1001},
        -0.93,
    ),
    "overshoots": (
        PUSHED | LOOSE | {"interpolation": "quadratic", "method": "stopped"},
        "use `method: auto`",
        {"method": "auto", "interpolation": "linear"},
        -1.44,
    ),
    "thin source": (
        FLAT | LEVELS | {"coefficients": {"sigma": 10, "source": "exp(-((x - 0.41)/0.002)^2)/0.002"}, "method": "auto"},
        "refine the mesh",
        {"mesh.levels": [1000]},
        math.sqrt(math.pi) * (1 + 0.02 * ((0.5**2 + 0.41**2 + 0.002**2 / 2) / 2 - 0.5 + 1 / 3)),
    ),
    "fast data": (
        FLAT
        | LEVELS
        | {"coefficients": {"sigma": 1, "source": "sin(40*pi*t)^2"}, "time": {"horizon": 1, "steps": "n/8"}},
        "take more steps",
        {"time.steps": "8*n + 1"},
        0.5,
    ),
    "blur": (
        PUT | {"mesh": {"levels": [100, 200, 400]}, "time": {"horizon": 1, "steps": "n"}, "method": "stopped"},
        "use `method: lattice`",
        {"method": "lattice"},
        100 * (2 * ndtr(0.025) - 1),
    ),
}


@pytest.mark.parametrize(("spec", "said", "settings", "truth"), ADVICE.values(), ids=ADVICE)
def test_a_warning(spec, said, settings, truth, caplog):
    hjbstop.run(spec)
    assert said in caplog.text
    caplog.clear()
    tolerance = spec.get("tolerance", 0.02)
    row = hjbstop.run(spec, settings=settings, tolerance=tolerance).iloc[-1]
    assert abs(row["best(v)"] - truth) <= row["uncertainty(v)"] + 1e-9 <= tolerance and said not in caplog.text


TILTED = {
    "domain": {"type": "box", "bounds": [[0, 1], [0, 1]]},
    "coefficients": {"sigma": [0.5, "pi/10"], "source": "manufactured"},
    "exact": "exp(-t)*cos(x1 + x2)",
    "time": {"horizon": 0.2},
    "probes": {"v": [0.5, 0.5]},
    "method": "lattice",
}
GREEDY = FLAT | {"controls": {"a": {"from": 0, "to": "infinite"}}, "coefficients": {"sigma": 1, "source": "-a"}}
REFUSALS = {
    "stencil, by auto": (TILTED, "Use `method: auto`", {"method": "auto"}, math.cos(1)),
    "stencil, by quadratic": (
        TILTED,
        "`method: stopped` with `interpolation: quadratic`",
        {"method": "stopped", "interpolation": "quadratic"},
        math.cos(1),
    ),
    "runaway, bounded": (GREEDY, "bound it", {"controls.a.to": 2}, -2),
    "runaway, costly": (GREEDY, "make it costly", {"coefficients.source": "a^2 - a"}, -0.25),
    "edge of a comparison method": (HEAT | {"method": "endpoint"}, "use `stopped`", {"method": "stopped"}, SPREAD),
    "twice extrapolated": (
        HEAT | {"method": "lattice", "extrapolate": True, "time": {"horizon": 1, "stepping": "bdf2"}},
        "drop `extrapolate`",
        {"extrapolate": None},
        SPREAD,
    ),
    "no interpolation": (
        HEAT | {"method": "lattice", "interpolation": "quadratic"},
        "drop `interpolation`",
        {"interpolation": None},
        SPREAD,
    ),
}


@pytest.mark.parametrize(("spec", "said", "settings", "truth"), REFUSALS.values(), ids=REFUSALS)
def test_a_refusal(spec, said, settings, truth):
    with pytest.raises(InputError, match=said):
        hjbstop.run(spec, tolerance=0.01)
    assert_covered(spec, truth, 0.01, settings=settings)


@pytest.mark.parametrize(
    "spec",
    [
        RUIN,
        on_a_line(0, 1, 0.3, "infinite", coefficients={"drift": "speed", "source": 1}, boundary=0)
        | {"regimes": {"states": {"speed": [-1, 1]}, "rates": [[0, 1], [1, 0]]}},
    ],
    ids=["jumps", "regimes"],
)
def test_data_that_a_jump_or_another_regime_needs_are_not_advised_against(spec, caplog):
    hjbstop.run(spec, tolerance=0.01)
    assert "spoil" not in caplog.text
