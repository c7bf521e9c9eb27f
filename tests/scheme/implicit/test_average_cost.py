"""The long-run cost for each unit of time."""

import numpy as np
import pytest
from answers import assert_covered, on_a_line

import hjbstop
from hjbstop import InputError

COST = {"v": {"at": 0, "of": "average"}}
REAL = {"from": "-infinite", "to": "infinite"}


def regulator(**keys):
    """dx = a dt + dW with the cost x^2 + a^2: u = x^2, a = -x, the average is 1 and the variance 1/2."""
    coefficients = {"sigma": 1, "drift": "a", "source": "x^2 + a^2"}
    return on_a_line("-infinite", "infinite", 0, "average", controls={"a": REAL}, coefficients=coefficients) | keys


def test_a_regulator_has_its_cost_relative_value_policy_and_distribution():
    probes = COST | {"relative": 1, "push": {"at": 1, "of": "a"}, "variance": {"mean": "x^2"}}
    answers = hjbstop.solve(regulator(probes=probes, distribution="stationary"), tolerance=1e-3).answers
    for answer, truth in zip(answers.values(), (1, 1, -1, 0.5), strict=True):
        assert abs(answer.value - truth) <= answer.uncertainty + 1e-9


def test_the_order_is_two():
    """With the drift -1 and the variance 2, the state is exponential on [0, 1]."""
    queue = {"coefficients": {"sigma": "sqrt(2)", "drift": -1, "source": "x"}, "boundary": {"type": "neumann"}}
    spec = on_a_line(0, 1, 0, "average", **queue) | {"probes": COST}
    values = hjbstop.run(spec, settings={"method": "lattice", "mesh.levels": [16, 32]})["u(v)"]
    assert np.log2(np.divide(*abs(values - (1 - 1 / (np.e - 1))))) == pytest.approx(2, abs=0.1)


def test_an_inventory_with_impulses_costs_what_the_order_quantity_does():
    order = {"choose": {"y": {"from": -10, "to": 10}}, "to": {"x": "y"}, "add": 5}
    stock = {"coefficients": {"drift": -2, "source": "max(x, -3*x)"}, "impulses": [order]}
    assert_covered(on_a_line("-infinite", "infinite", 0, "average", **stock) | {"probes": COST}, np.sqrt(15), 1e-3)


def test_a_cost_that_depends_on_the_start_is_refused_with_two():
    wells = {"coefficients": {"drift": "x - x^3", "source": "x"}, "boundary": {"type": "free"}}
    with pytest.raises(InputError, match=r"x = .* x = "):
        hjbstop.solve(on_a_line(-2, 2, 0.5, "average", **wells), 40, method="lattice")
