"""Where a choice changes."""

import csv
import io
import math

import numpy as np
import pytest
import yaml
from conftest import read_rows
from known_answers import CALL, PUT, answer, holds, order_of
from scipy.optimize import brentq
from scipy.stats import norm

import hjbstop
from hjbstop import InputError

EXERCISE = {"frontier": "stop", "between": [20, 100]}


def test_the_threshold_of_a_perpetual_put_has_second_order():
    spec = PUT | {"time": {"horizon": "infinite"}, "terminal": None, "boundary": {"S_min": "K", "S_max": 0}}
    spec |= {"domain": {"type": "box", "bounds": [[0, "infinite"]]}, "define": {"K": 100, "r": 0.05, "vol": 0.25}}
    spec["probes"] = {"p": EXERCISE | {"reference": 100 * 1.6 / 2.6}}
    table = hjbstop.run(spec, tolerance=1e-3)
    assert holds(table, spec, "p")
    assert order_of(table, "p", levels=6) > 1.75


def test_a_circle_is_found_along_a_slanted_line():
    """u = (r^2 - 1)/2 + 1/4 meets r^4/4 smoothly at r = 1."""
    spec = {
        "domain": {"type": "box", "bounds": [[-2, 2], [-2, 2]]},
        "define": {"cost": "(x1^2 + x2^2)^2/4"},
        "coefficients": {"sigma": 1, "source": -1},
        "obstacle": {"upper": "cost"},
        "boundary": "cost",
        "time": {"horizon": "infinite"},
    }
    found = answer(spec, {"frontier": "stop", "between": [[0, 0], [2, 1]]}, 2e-2)
    assert abs(found.value - 1 / math.sqrt(5)) <= found.uncertainty


def test_on_the_last_date_it_is_where_the_european_put_meets_its_payoff():
    def european(spot):
        d = (math.log(spot / 100) + (0.05 + 0.25**2 / 2) / 2) / (0.25 * math.sqrt(0.5))
        return 100 * math.exp(-0.025) * norm.cdf(0.25 * math.sqrt(0.5) - d) - spot * norm.cdf(-d)

    spec = CALL | {"terminal": "max(K - S, 0)", "dates": [{"at": 0.5, "obstacle": {"lower": "max(K - S, 0)"}}]}
    found = answer(spec, EXERCISE | {"time": 0.5}, 1e-2)
    assert abs(found.value - brentq(lambda spot: european(spot) - 100 + spot, 50, 100)) <= found.uncertainty


def test_a_formula_changes_its_sign():
    """The delta of a call is one half where d = 0."""
    found = answer(CALL, {"frontier": "diff(u, S) - 1/2", "between": [50, 150]}, 1e-3)
    assert abs(found.value - 100 * math.exp(-0.05 - 0.25**2 / 2)) <= found.uncertainty


@pytest.mark.slow
def test_over_time_as_numbers_and_as_a_picture(cli, spec):
    """Ties far out of the money, where u and the payoff are both 0, are no frontier."""
    probes = {"edge": {"frontier": "stop", "between": [20, 400]}, "later": EXERCISE | {"time": 0.5}}
    cli("run", spec(base=yaml.safe_dump(PUT | {"probes": probes})), "--tolerance", 2e-3)
    rows = [row for row in read_rows("results/heat/frontiers.csv") if row["frontier"] == "edge"]
    places = [float(row["best"]) for row in rows]
    (answers,) = read_rows("results/heat/answers.csv")
    assert len(rows) == 40 and np.diff(places).min() > 0 and np.diff(places, 2).min() > 0
    assert all(0 < float(row["uncertainty"]) < 1 for row in rows)
    assert places[0] == pytest.approx(float(answers["best(edge)"]), abs=2e-2)
    assert places[20] == pytest.approx(float(answers["best(later)"]), abs=2e-2)
    printed = csv.DictReader(io.StringIO(cli("eval", "results/heat", "--frontiers", "--time", 0.5).stdout))
    assert rows[20] in list(printed) and "frontiers.png" in cli("plot", "results/heat").stdout


def test_a_call_is_exercised_only_just_before_its_dividend():
    spec = CALL | {"obstacle": {"lower": "max(S - K, 0)"}, "dates": [{"at": 0.91, "to": {"S": "max(S - 2, 0)"}}]}
    probe = {"frontier": "stop", "between": [90, 200]}
    with pytest.raises(InputError, match=r"at t = 0 there is no frontier.*nowhere.*give the probe a `time`"):
        answer(spec, probe, 0.1)
    solution = hjbstop.solve(spec, tolerance=0.01, probes={"p": probe | {"time": 0.91}})
    assert solution.frontiers["t"].tolist() == [0.91]
    assert solution.frontiers["best"][0] == pytest.approx(solution.answers["p"].value, abs=0.05)


@pytest.mark.parametrize(
    ("spec", "probe", "message"),
    [
        (PUT, EXERCISE | {"between": [90, 100]}, r"best to stop nowhere between them. It changes at S = 74.\d+\. "),
        (PUT, EXERCISE | {"between": [10, 50]}, "no frontier between S = 10 and S = 50: it is best to stop"),
        (CALL, {"frontier": "diff(u, S, 2) - 0.01", "between": [50, 150]}, "there are 2 frontiers"),
        (CALL, EXERCISE, "there is no `obstacle`"),
        (PUT, EXERCISE | {"frontier": "intervene"}, "there are no `impulses`"),
        (PUT, {"frontier": "stop"}, "between: needs two points"),
    ],
)
def test_refusals(spec, probe, message):
    with pytest.raises(InputError, match=message):
        answer(spec, probe, 1e-2)


def test_a_put_is_not_exercised_just_before_a_dividend():
    spec = PUT | {"dates": [{"at": 0.31, "to": {"S": "max(S - 2, 0)"}}]}
    with pytest.raises(InputError, match="best to stop nowhere"):
        answer(spec, EXERCISE | {"time": 0.31}, 0.1)


def test_no_frontier_is_traced_at_a_time_that_it_has_just_left():
    """Waiting for the dividend beats exercise at every price from t = 0.5 - log(1.02)/0.06 = 0.17 on."""
    spec = PUT | {"define": PUT["define"] | {"r": 0.06}, "dates": [{"at": 0.5, "to": {"S": "max(S - 2, 0)"}}]}
    probe = {"frontier": "stop", "between": [30, 100], "time": 0.501}
    times = hjbstop.solve(spec, tolerance=1e-2, probes={"p": probe}).frontiers["t"]
    assert times[(times > 0.14) & (times < 0.51)].tolist() == pytest.approx([0.15, 0.501])


def test_a_dividend_barrier_with_impulses_that_cost_nothing():
    """De Finetti's barrier is 2 log(-s/r)/(r - s), for the roots r > 0 > s of 2 z^2 + z = 0.1."""
    s, r = np.sort(np.roots([2, 1, -0.1]))
    spec = {"coordinates": ["x"], "domain": {"type": "box", "bounds": [[0, 20]]}, "time": {"horizon": "infinite"}}
    spec |= {"coefficients": {"drift": 1, "sigma": 2, "discount": 0.1}, "optimize": "sup"}
    spec |= {"impulses": [{"to": {"x": "x - d"}, "choose": {"d": {"from": 0, "to": 20}}, "add": "min(d, x)"}]}
    spec |= {"boundary": {"x_min": 0, "x_max": {"type": "neumann", "value": 1}}}
    found = answer(spec, {"frontier": "intervene", "between": [1, 15]}, 0.05)
    assert abs(found.value - 2 * math.log(-s / r) / (r - s)) <= found.uncertainty
