"""Problems whose state is only a regime."""

import csv
import math

import numpy as np
import pytest
from scipy.linalg import expm

import hjbstop
from hjbstop import InputError, Problem

RATES = np.array([[-1, 1, 0], [2, -5, 3], [0, 0.5, -0.5]])
CHAIN = {"regimes": {"states": {"x1": [1, 2, 4]}, "rates": RATES.tolist()}, "discount": 0.3}
DEALER = """\
define: {buying: exp(-bid)*(q < 2), selling: exp(-ask)*(q > -2)}
regimes: {states: {q: [-2, -1, 0, 1, 2]}}
controls: {bid: {from: -infinite, to: infinite}, ask: {from: -9, to: 9}}
optimize: sup
coefficients: {source: buying*bid + selling*ask - q^2/4}
jumps:
  - {rate: buying, to: {regime: "min(regime + 1, 5)"}}
  - {rate: selling, to: {regime: "max(regime - 1, 1)"}}
terminal: 0
time: {horizon: 2}
probes: {flat: {regime: 3}}
tolerance: 1e-4
"""


@pytest.mark.parametrize("options", [{"method": "auto"}, {"method": "lattice"}, {"interpolation": "quadratic"}, {}])
def test_a_markov_chain(options):
    solution = hjbstop.solve(Problem(None, 1, terminal="x1", **CHAIN), 200, steps="n", **options)
    expected = expm(RATES - 0.3 * np.eye(3)) @ [1, 2, 4]
    assert [solution(regime=k) for k in (1, 2, 3)] == pytest.approx(
        expected, rel=1e-4 if options.get("method") == "auto" else 1e-2
    )


def test_a_stationary_chain_in_python(tmp_path):
    problem = Problem(None, math.inf, source="x1", **CHAIN)
    expected = np.linalg.solve(0.3 * np.eye(3) - RATES, [1, 2, 4])
    solution = hjbstop.solve(problem, tolerance=1e-8, probes={"second": {"regime": 2}})
    assert solution.answers["second"].value == pytest.approx(expected[1], abs=1e-8)
    assert repr(problem) == "<Problem: stationary; 3 regimes>"
    solution.save(tmp_path / "u.npz")
    loaded = hjbstop.Solution.load(tmp_path / "u.npz")
    assert loaded(regime=3, of="2*u") == pytest.approx(2 * expected[2])
    assert loaded.plot().axes[0].lines[0].get_ydata() == pytest.approx(expected)
    paths = hjbstop.simulate(solution, regime=2, paths=300)
    assert abs(paths.mean - expected[1]) < 4 * paths.standard_error and paths.states.shape == (300, 101, 0)
    with pytest.raises(InputError, match="there is no domain, and so no point"):
        solution(0.5)


def test_a_dealer_from_the_command_line(cli, spec):
    """exp(u) solves a linear system."""
    matrix = np.diag(-(np.arange(-2, 3) ** 2) / 4) + (np.eye(5, k=1) + np.eye(5, k=-1)) / math.e
    expected = np.log(expm(2 * matrix).sum(axis=1))
    cli("run", spec(base=DEALER, name="dealer.yaml"), "--save")
    rows = list(csv.DictReader(cli("eval", "results/dealer").stdout.splitlines()))
    assert list(rows[0]) == ["t", "regime", "u", "bid", "ask"]
    assert [float(row["u"]) for row in rows] == pytest.approx(expected, abs=2e-4)
    assert float(rows[2]["bid"]) == pytest.approx(1 + expected[2] - expected[3], abs=2e-3)
    assert "solution.png" in cli("plot", "results/dealer").stdout
    assert "takes no points" in cli("eval", "results/dealer", "--at", 0, status=2).stderr


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("regimes=null", "domain: is required, unless the state is only a regime"),
        ("coefficients.sigma=0.3", "domain: is required, since the problem has `sigma`"),
        ("coordinates=[x]", "domain: is required, since the problem has `coordinates`"),
        ("probes.flat.at=0", "there is no domain, and so no point"),
        ("terminal=x1", "unknown name 'x1'"),
    ],
)
def test_what_needs_a_domain_says_so(cli, spec, setting, message):
    assert message in cli("run", spec(base=DEALER), "--set", setting, status=2).stderr


def test_with_no_discount_a_free_state_that_is_never_left_is_an_end():
    serving = {"jumps": [{"rate": "s", "to": {"regime": "max(regime - 1, 1)"}}], "regimes": {"states": {"k": range(4)}}}
    queue = Problem(None, math.inf, controls={"s": {"from": 0, "to": "infinite"}}, source="k + s^2", **serving)
    assert hjbstop.solve(queue, 25, method="auto")(regime=4) == pytest.approx(2 * (1 + 2**0.5 + 3**0.5), abs=1e-5)
    waiting = Problem(None, math.inf, define={"s": 2}, source="k > 0", **serving)
    assert hjbstop.solve(waiting, 25, method="auto")(regime=4) == pytest.approx(1.5)
