"""Stationary problems without noise: solving in the order of the flow, and constraints off a box."""

import math

import numpy as np
import pytest

from hjbstop import Disk, Problem, solve
from hjbstop.scheme.linear.flow import in_flow_order
from hjbstop.scheme.linear.matrix import Sparse


def sparse_of(dense):
    rows, columns = np.nonzero(dense)
    starts = np.searchsorted(rows, np.arange(len(dense) + 1))
    spans = np.column_stack([starts[:-1], starts[:-1], starts[1:]]).astype(np.uint32)
    return Sparse(spans, columns.astype(np.uint32), dense[rows, columns], np.zeros((len(dense), 2)))


def test_a_shuffled_flow_becomes_triangular():
    random = np.random.default_rng(0)
    shuffle = random.permutation(40)
    dense = np.tril(random.random((40, 40)) * (random.random((40, 40)) < 0.1), -1)[shuffle][:, shuffle]
    order, (spans, columns, rates, _) = in_flow_order(sparse_of(dense))
    rebuilt = np.zeros(dense.shape)
    for row, (first, middle, last) in enumerate(spans):
        assert middle == last
        rebuilt[row, columns[first:last]] = rates[first:last]
    assert np.array_equal(rebuilt, dense[order][:, order])


def test_a_noise_has_no_such_order():
    assert in_flow_order(sparse_of(np.eye(9, k=1) + np.eye(9, k=-1))) is None


def test_a_searched_control_keeps_to_a_curved_wall():
    """To flee from the centre pays, but the wall ends that; from there the state collects 1 for ever."""
    heading = {"from": 0, "to": 2 * math.pi, "periodic": True}
    data = {"drift": ["cos(a)", "sin(a)"], "source": "x1^2 + x2^2", "discount": 1, "boundary": {"type": "constrained"}}
    problem = Problem(Disk(), math.inf, controls={"a": heading}, optimize="sup", **data)
    exact = 3.25 - 4 * math.exp(-0.5)  # the integral of exp(-t) min(0.5 + t, 1)^2
    assert solve(problem, 128, method="lattice")([0.3, 0.4]) == pytest.approx(exact, abs=0.02)
