"""The solvers against dense twins, and problems that have no one solution."""

import math

import numpy as np
import pyamg
import pytest

from hjbstop import Box, Disk, InputError, Problem, RunError, solve
from hjbstop.base import machine
from hjbstop.scheme.implicit import policy_iteration
from hjbstop.scheme.implicit.system import System, min_max
from hjbstop.scheme.linear import banded, preconditioners
from hjbstop.scheme.linear import solver as linear_solvers
from hjbstop.scheme.linear.matrix import Matrix
from hjbstop.scheme.rows.choices import choices_of
from hjbstop.scheme.rows.rows import Contacts, Generator

NO_CONTACTS = Contacts(*(np.empty(0, kind) for kind in (int, float, float, float, int, float, int)))


def random_generator(random, controls, size, reach):
    """With its dense twin (A, m, m). The process may stand still, and nodes may be read twice."""
    reads = np.clip(np.arange(size)[:, None] + random.integers(-reach, reach + 1, (controls, size, 5)), 0, size - 1)
    rate, leak = (
        random.random(reads.shape) * (random.random(reads.shape) < 0.7),
        0.02 + random.random((controls, size)) / 5,
    )
    dense = np.zeros((controls, size, size))
    np.add.at(dense, (np.arange(controls)[:, None, None], np.arange(size)[:, None], reads), rate)
    dense[:, range(size), range(size)] -= rate.sum(axis=2) + leak
    return Generator(reads.astype(np.uint32), rate, leak, NO_CONTACTS), dense


def refuse(*_):
    raise ValueError


@pytest.mark.parametrize(
    ("reach", "way"),
    [(1, "banded"), (5, "banded"), *((90, way) for way in ("krylov", "lu", "classical", "advective"))],
)
def test_each_linear_solver_agrees_with_a_dense_one(reach, way, monkeypatch):
    random, nodes = np.random.default_rng(reach), np.arange(600)
    generator, dense = random_generator(random, 2, len(nodes), reach)
    monkeypatch.setitem(linear_solvers.MOST_FOR_LU, 2, 10**6 if way == "lu" else 0)
    for other in {"classical", "advective"} - {way}:
        monkeypatch.setattr(linear_solvers, f"{other}_multigrid", refuse)
    if way != "lu":
        monkeypatch.delattr(linear_solvers, "lu")
        monkeypatch.setattr(linear_solvers, "lu_fits", lambda *_: False)
    if way == "banded":
        monkeypatch.delattr(linear_solvers, "solve_krylov")
    elif way == "krylov":
        monkeypatch.setattr(banded, "_MOST_ENTRIES", 0)
    else:
        monkeypatch.setattr(linear_solvers, "solve_krylov", lambda *_: -1)
    matrix, solver = Matrix(choices_of(generator, nodes, 0), nodes.astype(np.int32)), linear_solvers.LinearSolver(2)
    picked = np.zeros((len(nodes), 2), np.int32)
    for mass in (0.0, 0.0, 0.5):  # the factors of one matrix must not be taken for those of the next
        picked[random.integers(0, len(nodes), 9), 1] = 1
        matrix.update(picked, 2, mass)
        b = random.normal(size=len(nodes))
        expected = np.linalg.solve(mass * np.eye(len(nodes)) - dense[picked[:, 1], nodes], b)
        assert solver(matrix, b, 1e-11)[0] == pytest.approx(expected, abs=1e-8)


def test_a_wide_band_is_factorised_once_it_keeps_coming_back_and_dropped_when_it_changes():
    random, nodes = np.random.default_rng(0), np.arange(600)
    generator, dense = random_generator(random, 1, len(nodes), 90)
    matrix, solver = Matrix(choices_of(generator, nodes, 0), nodes.astype(np.int32)), linear_solvers.LinearSolver(2)
    is_direct = []
    for mass in [0.1] * 60 + [0.2]:
        matrix.update(np.zeros((len(nodes), 2), np.int32), 1, mass)
        b = random.normal(size=len(nodes))
        x, left = solver(matrix, b, 1e-11)
        assert mass * x - dense[0] @ x == pytest.approx(b, abs=1e-8)
        is_direct.append(left == 0)
    assert not is_direct[0] and is_direct[-2] and not is_direct[-1]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_policy_iteration_between_two_obstacles_agrees_with_value_iteration(seed, sign, monkeypatch):
    monkeypatch.setattr(policy_iteration, "_PATIENCE", 3 * (seed % 2))  # with none, the players always take turns
    random, nodes = np.random.default_rng(seed), np.arange(40)
    generator, dense = random_generator(random, 3, len(nodes), (1, 30, 30)[seed % 3])
    source, lower = random.normal(size=(3, len(nodes))) + sign / 2, random.normal(size=len(nodes)) - 1.5
    upper = lower + 4 * random.random(len(nodes))
    expected = np.zeros(len(nodes))
    for _ in range(3000):
        expected = np.clip(expected + sign * (sign * (dense @ expected + source)).min(axis=0) / 6, lower, upper)
    liked, other = (4, 3) if sign > 0 else (3, 4)
    system = System(
        choices_of(generator, nodes, 2),
        np.vstack([source, lower, upper]).T.copy(),
        min_max(sign, [[0, 1, 2, liked], [other]], 3),
    )
    u = np.zeros(len(nodes))
    policy_iteration.PolicyIteration(nodes, len(nodes), 1, 0.0).solve(system, 0.0, np.zeros(len(nodes)), u)
    assert u == pytest.approx(expected, abs=1e-9) and (expected == lower).any() and (expected == upper).any()


@pytest.mark.parametrize("options", [{"method": "lisl-cn"}, {"method": "lattice", "stepping": "bdf2"}], ids=str)
def test_an_iteration_that_does_not_converge_gives_its_residual(monkeypatch, options):
    monkeypatch.setattr(policy_iteration, "MOST_ROUNDS", 0)
    problem = Problem(Disk(), 1, controls={"a": [0.1, 1]}, sigma="a", terminal="sin(5*x1)", boundary=0)
    with pytest.raises(RunError, match=r"policy iteration did not converge: .* the residual is \d"):
        solve(problem, 8, steps=2, **options)


def test_the_iterations_error_is_far_below_the_schemes(monkeypatch):
    problem = Problem(
        Disk(), 0.3, controls={"a": [0.5, 1]}, sigma="a", source="manufactured", exact="exp(-t)*sin(3*x1 + x2)"
    )
    quick = solve(problem, 80, method="auto")
    monkeypatch.setattr(policy_iteration, "_SMALL", math.inf)
    thorough = solve(problem, 80, method="auto").values[0]
    assert 0 < abs(quick.values[0] - thorough).max() < 0.02 * abs(thorough - np.sin(quick.points @ [3, 1])).max()


ANGLES = {"a": {"from": 0, "to": "2*pi", "points": 32, "periodic": True}, "v": [0, 1]}


@pytest.mark.parametrize("method", ["stopped", "lattice"])
def test_least_time_needs_no_discount_although_one_may_stand_still_or_circle(method):
    problem = Problem(Disk(), math.inf, controls=ANGLES, drift=["v*cos(a)", "v*sin(a)"], source=1, boundary=0)
    solution = solve(problem, 48, method=method)
    assert solution.values[0] == pytest.approx(1 - np.hypot(*solution.points.T), abs=0.06)


@pytest.mark.parametrize("method", ["stopped", "lattice"])
def test_a_mildly_negative_discount_is_fine(method):
    problem = Problem(Box([[-1, 1]]), math.inf, sigma="sqrt(2)", discount=-1, boundary=1)
    assert solve(problem, 800, method=method)(0) == pytest.approx(1 / math.cos(1), rel=5e-3)


@pytest.mark.parametrize("method", ["stopped", "lattice", "auto"])
@pytest.mark.parametrize(
    ("domain", "data", "cause"),
    [
        (Box([[0, 1]], True), {"sigma": 1, "source": "sin(2*pi*x1)"}, "no way out"),
        (Disk(), {"drift": ["-x1", "-x2"], "source": 1, "boundary": 0}, "no way out"),
        (
            Box([[0, 1]]),
            {"controls": {"a": [-1, 1]}, "optimize": "sup", "drift": "a", "source": 1, "boundary": 0},
            "as good as leaving",
        ),
        (Box([[0, 1]]), {"controls": {"a": [0, 1]}, "sigma": "a", "boundary": "x1"}, "as good as leaving"),
        (Box([[-1, 1]]), {"sigma": "sqrt(2)", "discount": -3, "boundary": 1}, "discount is too negative"),
        pytest.param(
            Disk(),
            {"controls": {"a": [1, 2]}, "optimize": "sup", "sigma": "a", "discount": -4, "boundary": 1},
            "discount is too negative",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_problem_with_no_one_solution_is_refused_with_the_cause(method, domain, data, cause):
    with pytest.raises(InputError, match=f"no unique bounded solution: from x1 = .*{cause}"):
        solve(Problem(domain, math.inf, **data), 20, method=method)


ROTATING = {"sigma": 0.02, "drift": ["-x2", "x1"], "discount": 0.02, "source": "x1", "boundary": 0}


def test_a_rotating_drift_is_solved_without_the_memory_for_an_lu(monkeypatch):
    problem = Problem(Box([[-1, 1]] * 2), math.inf, **ROTATING)
    monkeypatch.setattr(linear_solvers, "solve_krylov", lambda *_: -1)
    by_lu = solve(problem, 200, method="lattice").values
    monkeypatch.setattr(machine, "spare_memory", lambda: 10**6)
    assert solve(problem, 200, method="lattice").values == pytest.approx(by_lu, abs=1e-5 * np.ptp(by_lu))
    monkeypatch.setattr(linear_solvers, "advective_multigrid", refuse)
    with pytest.raises(RunError, match=r"39,601 unknowns needs LU factors of about 0.03\d+ GB, and only 0.001 GB"):
        solve(problem, 200, method="lattice")


@pytest.mark.parametrize(("dimension", "cells"), [(2, 150), (3, 24)])
def test_the_memory_of_an_lu_is_foreseen(dimension, cells):
    laplacian = pyamg.gallery.poisson((cells,) * dimension, format="csr")
    entries = preconditioners.lu(laplacian, dimension).__self__.nnz
    assert 1 < preconditioners.lu_bytes(cells**dimension, dimension, 2 * dimension + 1) / (12 * entries) < 2
