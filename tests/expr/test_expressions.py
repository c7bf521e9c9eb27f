import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from hjbstop import InputError
from hjbstop.expr.operations import UNARY_FUNCTIONS
from hjbstop.expr.program import Program
from hjbstop.expr.scope import Scope
from hjbstop.expr.separate import separate
from hjbstop.expr.tree import CONTROL, LEVEL, SPACE, TIME, variable

CONTROLS = np.array([-1.0, 0.5, 2.0])


def read(text, **define):
    scope = Scope()
    for name, node in {
        "x": variable(SPACE),
        "y": variable(SPACE, 1),
        "a": variable(CONTROL),
        **define,
    }.items():
        scope.declare(name, node, ("define", name))
    return scope.read(text, ("key",), may_use=~LEVEL)


def evaluate(node, t=0.25, x=3.0, y=2.0):
    return np.squeeze(Program([node])({TIME: [t], SPACE: [x, y], CONTROL: [CONTROLS[:, None]]})[0])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2", 18),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("x**2 - y - 1", 6),
        ("x/y/2", 0.75),
        ("010 + 1e-3 + .5 + 2.", 12.501),
        ("1 < y < x", 1),
        ("1 < x < y", 0),
        ("not x > 4 and y == 2 or 0", 1),
        ("(x > 1) + (y > 1)", 2),
        ("min(x, y, 5) + max(x, y, 5)", 7),
        ("where(x < 0, sqrt(-x), 7)", 7),
        ("sum(k*x, k, 1, 4)", 30),
        ("sum(sum(j, j, 1, k), k, 1, 3)", 10),
        ("sum(k, k, 3, 2)", 0),
        ("diff(x^3*y, x, 2)", 36),
        ("diff(exp(2*t), t)", 2 * math.exp(0.5)),
        ("inf((a - x)^2) + sup(a)", 3),
        ("diff(inf((a - x)^2), x)", 2),
        ("diff(sqrt((x - 3)^2)^2, x, 2)", 2),
        ("e^t", math.exp(0.25)),
        ("floor(2.5) + ceil(2.5) + sign(-x) + mod(7, x)", 5),
        ("x\u00a0−\u00a02×y·1", -1),
        ("x² + y⁻¹ + 2¹⁰", 1033.5),
        ("x.*y.^2./4", 3),
        ("2.*x", 6),
        ("cos(π) + √4 + ½", 1.5),
        ("(x ≥ 3) && (y ~= 1);", 1),
        ("Sin(0) + LN(1) + arctan(0)", 0),
    ],
)
def test_value(text, value):
    assert evaluate(read(text)) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    "name", ["lambda", "gamma", "S", "E", "N", "θ", "on", "no", "import", "sin", "e", "h", "__class__"]
)
def test_any_identifier_is_a_name(name):
    assert evaluate(read(f"2*{name}", **{name: "x + 1"})) == 8


def test_greek_letters_and_their_names_stand_for_each_other():
    assert evaluate(read("ν*theta*µ*λ*k₁", nu=2, θ=3, mu=5, **{"lambda": 7, "k1": 11})) == 2310
    assert evaluate(read("θ - theta", θ=3, theta=1)) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2\*x"),
        ("2(x + 1)", r"write 2\*\("),
        ("x(y + 1)", r"write x\*\("),
        ("sine(x)", "did you mean 'sin'"),
        ("sigma", "did you mean 'sigma0'"),
        ("sin x", "operator is missing"),
        ("(x + 1", "closing bracket"),
        ("x +", "ends too early"),
        ("0,5*x", "decimals with a point"),
        ("max(x, 0,5)", "ambiguous"),
        ("1 if x else 0", "where"),
        ("sin^2(x)", r"sin\(x\)\^2"),
        ("|x|", r"abs\(x\)"),
        ("where(x, 1)", "3 arguments"),
        ("sum(k, k, 1, x)", "constant whole number"),
        ("diff(x, 2)", "second argument"),
        ("p", "p -> q -> p"),
        ("__import__('os').system('true')", "unexpected character"),
        ("x.real", "unexpected character"),
    ],
)
def test_mistake_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read(text, sigma0=1, p="q + 1", q="2*p")


@pytest.mark.parametrize(
    "text",
    [f"{name}(x*y/7{' + 1' * (name == 'acosh')})" for name in sorted(set(UNARY_FUNCTIONS) - {"sign", "floor", "ceil"})]
    + ["x^y", "x/(y + x^2)", "atan2(x, y)", "hypot(x, y)", "min(x^2, y^3*x)", "max(x^2, y^3*x)", "(-x)^3*y"],
)
def test_derivatives_agree_with_sympy(text):
    x, y = sympy.symbols("x y", positive=True)
    extra = {
        "expm1": lambda z: sympy.exp(z) - 1,
        "log1p": lambda z: sympy.log(1 + z),
        "log2": lambda z: sympy.log(z, 2),
        "log10": lambda z: sympy.log(z, 10),
        "hypot": lambda p, q: sympy.sqrt(p**2 + q**2),
        "min": lambda p, q: sympy.Piecewise((p, p < q), (q, True)),
        "max": lambda p, q: sympy.Piecewise((p, p > q), (q, True)),
    }
    expected = sympy.sympify(text, {"x": x, "y": y, **extra})
    for ours, theirs in ((f"diff({text}, x, 2)", (x, x)), (f"diff(diff({text}, x), y)", (x, y))):
        assert evaluate(read(ours)) == pytest.approx(float(expected.diff(*theirs).subs({x: 3, y: 2})), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("exp(-t)*x + a*y", 2),
        ("diff(exp(1 - t)*sin(x), t) + exp(1 - t)*a", 1),
        ("(1 + t)*(x + t*y)/(2 - t)", 2),
        ("sup(cos(9*t)*a*x) - inf(cos(9*t)*a*y)", 2),
        ("sup(a*t)", 2),
        ("sin(sup(a*t))*x", None),
        ("x*cos(t + a)^2 + y*(a + t)", 3),
        ("inf(x*cos(t + a))", None),
        ("sin(x + t)", None),
        ("inf(t*a + x*a^2)", None),
    ],
)
def test_time_is_taken_out(text, terms):
    node = read(text)
    found = separate(node)
    assert (found and len(found)) == terms
    for t in (0.1, 0.3) if found else ():
        assert all(not g.uses & SPACE and not phi.uses & TIME for g, phi in found.items())
        assert sum(evaluate(g, t) * evaluate(phi) for g, phi in found.items()) == pytest.approx(evaluate(node, t))


PIECES = [
    *"xyat0129.,()+-*/^<>= ²−πe√",
    "sin(",
    "sum(",
    "diff(",
    "inf(",
    "where(",
    "max(",
    " and ",
    "not ",
    "1e400",
    "k",
]


@settings(max_examples=1500)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_value_or_a_clean_error(text):
    try:
        node = read(text)
    except InputError as error:
        assert error.key == ("key",) and error.cause
    else:
        assert evaluate(node).dtype == np.float64
