"""A source that uses u."""

import math

import pytest
from conftest import CONFIGS
from known_answers import CALL, answer, holds, order_of, order_on_fine_levels

import hjbstop
from hjbstop import Box, InputError, Problem

CIRCLE = {"domain": {"type": "box", "bounds": [[0, 1]], "periodic": True}, "terminal": 1}
FUNDED = CALL | {"coefficients": CALL["coefficients"] | {"source": "-0.03*max(u, 0)"}}
FUNDED_PRICE = 12.335998930368717 * math.exp(-0.03)


def test_epstein_zin_utility_has_second_order():
    table = hjbstop.run(CONFIGS / "epstein-zin.yaml")
    for name, exact in (("consumption", 0.37 / 6), ("share", 1 / 3)):
        assert abs(table[f"best({name})"].iloc[-1] - exact) <= table[f"uncertainty({name})"].iloc[-1] <= 1e-4
        assert order_of(table, name) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("gamma", "psi"), [(3, 0.5), (5, 2), (0.5, 0.5), (0.5, 2)])
def test_epstein_zin_utility_for_ever(gamma, psi):
    power = "(scale*w)^(1 - gamma)/(1 - gamma)"
    settings = {"gamma": gamma, "psi": psi, "time.horizon": "infinite", "terminal": None}
    settings |= {"domain.bounds": [[0.1, 10]], "boundary": power}
    probes = {"p": {"at": 1, "of": f"u/({power})"}}
    found = hjbstop.solve(CONFIGS / "epstein-zin.yaml", tolerance=1e-3, probes=probes, settings=settings).answers["p"]
    assert abs(found.value - 1) <= found.uncertainty


def test_a_funding_cost():
    spec = FUNDED | {"probes": {"p": {"at": 100, "reference": FUNDED_PRICE}}}
    table = hjbstop.run(spec, tolerance=1e-4)
    assert holds(table, spec, "p") and order_on_fine_levels(spec, "p", (768, 1536, 3072)) == pytest.approx(2, abs=0.15)
    paths = hjbstop.simulate(hjbstop.solve(FUNDED, 100, method="auto"), 100, paths=50)
    plain = hjbstop.simulate(hjbstop.solve(CALL, 100, method="auto"), 100, paths=50)
    assert paths.mean / plain.mean == pytest.approx(math.exp(-0.03), abs=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "stopped"},
        {"method": "lattice"},
        {"method": "lattice", "stepping": "implicit"},
        {"method": "lattice", "transport": "high-order"},
    ],
    ids=lambda options: " ".join(options.values()),
)
@pytest.mark.parametrize("controls", [[0.5, 1], {"from": 0.5, "to": 1}], ids=["listed", "continuous"])
def test_every_method_and_a_python_function(options, controls):
    """u' = -u^2 at best, so u = 1 / (1 + T - t)."""
    problem = Problem(
        Box([[0, 1]], True), 1, sigma=0.1, controls={"a": controls}, source=lambda u, a: -a * u**2, terminal=1
    )
    assert hjbstop.solve(problem, 8, steps=100, **options)(0.5) == pytest.approx(0.5, abs=3e-3)


def test_a_stationary_source_that_grows_with_u_is_said_to_lose_monotonicity():
    """Bratu's equation has two solutions; this is the lower."""
    problem = Problem(Box([[0, 1]]), math.inf, sigma="sqrt(2)", source="exp(u)", boundary=0)
    solution = hjbstop.solve(problem, tolerance=1e-6, probes={"p": 0.5})
    assert solution.answers["p"].value == pytest.approx(0.1405392144, abs=1e-6)
    assert any("at the rate 1.15 beyond the discount, so the scheme is not monotone" in note for note in solution.notes)
    damped = hjbstop.solve(problem.changed(source="exp(-u)"), tolerance=1e-4, probes={"p": 0.5})
    assert not any("grows with u" in note for note in damped.notes)
    with pytest.raises(InputError, match="the source blows up"):
        hjbstop.solve(problem.changed(source="5*exp(u)"), tolerance=1e-4, probes={"p": 0.5})


def test_a_solution_that_exists_only_for_a_while():
    spec = CIRCLE | {"coefficients": {"sigma": 0.1, "source": "u^2"}, "time": {"horizon": 0.5}}
    assert answer(spec, 0.5, 1e-4).value == pytest.approx(2, abs=1e-4)
    with pytest.raises(InputError, match=r"source: it blows up: u has reached .* at t = 1\.0"):
        hjbstop.solve(spec | {"time": {"horizon": 2}}, 8, method="lattice", stepping="bdf2", steps=8)
    with pytest.raises(InputError, match="source: it blows up"):
        hjbstop.solve(spec | {"time": {"horizon": 2}}, 8, steps=100)


@pytest.mark.parametrize(
    ("coefficients", "message"),
    [
        ({"source": "diff(u, x1)^2"}, "may use u, but not its derivatives"),
        ({"drift": "u"}, "drift: this value may not depend on the solution u"),
        ({"source": "-5 - sqrt(u)"}, "it is not finite at .* where u has come to -"),
    ],
)
def test_refusals(coefficients, message):
    with pytest.raises(InputError, match=message):
        hjbstop.solve(CIRCLE | {"coefficients": coefficients, "time": {"horizon": 1}}, tolerance=1e-3)
