"""Observed orders and error ceilings, on manufactured solutions."""

import numpy as np
import pytest
from conftest import CONFIGS
from hypothesis import example, given
from hypothesis import strategies as st
from shapes import L_SHAPE, SHAPES, SLOT, slope

import hjbstop
from hjbstop import Box, Disk, InputError, Problem, RunError, solve
from hjbstop.scheme.lattice.selling import decompose
from hjbstop.scheme.methods.options import make_options
from hjbstop.scheme.time.discretise import discretise
from hjbstop.solution.solve import solve_level


def manufactured(name, degenerate=True, moving=True):
    """Drift, discount, two controls and time dependence; diffusion of rank one if `degenerate`."""
    domain, _ = SHAPES[name]
    dimension, t = domain.dimension, "t" if moving else "0.2"
    last = f"x{min(dimension, 3)}" if name != "box4" else "x4"
    column = [f"0.5*cos({k} + a/2 + {t} + sin(pi*x1)/3)" for k in range(dimension)]
    sigma = (
        column
        if degenerate
        else [[entry, *(0.4 * (i == j) for j in range(dimension))] for i, entry in enumerate(column)]
    )
    return Problem(
        domain,
        0.4,
        controls={"a": [-1, 1]},
        sigma=sigma,
        drift=[f"0.4*a + 0.3*sin(pi*x1 + {k} + {t})" for k in range(dimension)],
        discount=f"0.5*cos(pi*x1) + {t}",
        source="-generator(exact) + (1 + a)*(2 + sin(pi*x1))",
        exact=f"exp(-t)*sin(pi*x1 + 1)*cos({last} + t)",
    )


def study(problem, levels, steps=None, **options):
    outcomes = [solve_level(problem, make_options(problem, **options), n, steps and steps(n)) for n in levels]
    errors = [max(outcome.errors.overshoot, outcome.errors.undershoot) for outcome in outcomes]
    return slope([outcome.snapshots.mesh.h for outcome in outcomes], errors), errors[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "levels", "ceiling"),
    [
        ("disk", (12, 24, 48), 0.026),
        ("ellipse", (16, 32, 64), 0.046),
        ("annulus", (24, 48, 96), 0.031),
        ("ball", (12, 24, 36), 0.094),
        ("interval", (48, 192, 768), 0.0035),
        ("box", (24, 48, 96), 0.025),
        ("channel", (24, 48, 96), 0.025),
        ("box4", (8, 16, 28), 0.068),
        ("polygon", (24, 48, 96), 0.029),
        ("tetrahedra", (8, 16, 28), 0.065),
    ],
)
def test_stopped_scheme_has_order_one_on_every_domain_with_the_default_law(name, levels, ceiling):
    order, error = study(manufactured(name), levels)
    assert 0.8 < order < 1.3 and error < ceiling, (order, error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "orders", "ceiling"),
    [
        ({"method": "lisl-explicit"}, (0.8, 1.3), 0.032),
        ({"method": "lisl-cn"}, (0.8, 1.3), 0.032),
        ({"method": "lisl-cn", "linear_solver": "lu"}, (0.8, 1.3), 0.032),
        ({"method": "endpoint"}, (0.3, 0.9), 0.086),
        ({"cubature": "gauss-hermite"}, (0.8, 1.3), 0.041),
    ],
    ids=str,
)
def test_comparison_methods_solve_a_general_problem(options, orders, ceiling):
    order, error = study(manufactured("annulus"), (28, 56, 112), **options)
    assert orders[0] < order < orders[1] and error < ceiling, (order, error)


@pytest.mark.parametrize(
    ("name", "levels", "ceiling"),
    [
        ("disk", (24, 48, 96), 1.6e-3),
        ("ellipse", (48, 88, 128), 1.9e-3),
        ("annulus", (24, 48, 96), 1.3e-3),
        ("ball", (18, 28, 40), 7e-3),
        ("interval", (32, 64, 128), 1e-3),
        ("box", (24, 48, 96), 8.2e-4),
        ("channel", (24, 48, 96), 1.5e-3),
        ("polygon", (24, 48, 96), 8e-4),
        ("tetrahedra", (18, 28, 40), 3.7e-3),
    ],
)
def test_lattice_has_order_two(name, levels, ceiling):
    problem = manufactured(name, degenerate=False, moving=name == "interval")
    order, error = study(problem, levels, method="lattice")
    assert 1.8 < order < 2.3 and error < ceiling, (order, error)


@pytest.mark.parametrize(
    ("name", "levels", "ceiling"),
    [
        ("disk", (4, 8, 16), 2.1e-3),
        ("annulus", (8, 16, 32), 2.1e-3),
        ("ball", (4, 7, 12), 0.017),
        ("box", (16, 32, 64), 1.4e-3),
        ("channel", (16, 32, 64), 1.5e-3),
        ("polygon", (8, 16, 32), 1.6e-3),
    ],
)
def test_quadratic_has_order_two_with_rank_one_diffusion(name, levels, ceiling):
    order, error = study(manufactured(name, moving=False), levels, interpolation="quadratic")
    assert 1.7 < order < 2.6 and error < ceiling, (order, error)


@pytest.mark.parametrize(
    ("config", "levels", "settings", "ceiling"),
    [
        ("example2", [32, 64, 128], {"method": "lattice"}, 2.4e-4),
        ("example3", [16, 32, 64], {"method": "lattice"}, 2.3e-3),
        ("example4", [5, 10, 20], {"interpolation": "quadratic"}, 3.3e-4),
        ("example4", [6, 12, 24], {"interpolation": "quadratic", "extrapolate": True}, 1.55e-4),
    ],
)
def test_second_order_on_the_paper_examples(config, levels, settings, ceiling):
    settings = {"mesh.levels": levels, "time.steps": None, **settings}
    table = hjbstop.run(
        CONFIGS / f"{config}.yaml", case="rank-one" if config == "example4" else None, settings=settings
    )
    assert 1.8 < slope(table.h, table.error) < 2.5 and table.error.iloc[-1] < ceiling, table


def test_the_default_law_gives_steady_orders_with_constant_coefficients():
    """Here every node interpolates alike, so that error does not average out."""
    table = hjbstop.run(CONFIGS / "example3.yaml", levels=5, settings={"time.steps": None})
    assert table.order[1:].between(0.8, 1.25).all(), table


@pytest.mark.parametrize("method", ["stopped", "lisl-explicit", "lisl-cn"])
def test_extrapolation_gains_an_order_in_time(method):
    """Quadratic interpolation on a fine grid leaves only the error of the time step."""
    problem = Problem(Box([[0, 2]], True), 1, sigma=0.5, drift=0.3, source="manufactured", exact="exp(-t)*sin(pi*x1)")
    for extrapolate, expected in ((False, 2), (True, 4)):
        options = {"method": method, "interpolation": "quadratic", "extrapolate": extrapolate}
        solutions = [solve(problem, 1200, steps=steps, **options) for steps in (80, 160)]
        coarse, fine = (abs(s.values[0] - np.sin(np.pi * s.points[:, 0])).max() for s in solutions)
        assert coarse / fine == pytest.approx(expected, rel=0.12)


@given(
    dimension=st.integers(1, 3),
    seed=st.integers(0, 2**31),
    speed=st.sampled_from([0, 0.1, 3, 100]),
    rank=st.integers(0, 4),
)
def test_selling_decomposition(dimension, seed, speed, rank):
    """Small integer columns give covariances that are degenerate along lattice directions, or definite."""
    random = np.random.default_rng(seed)
    sigma = random.integers(-2, 3, (dimension, max(rank, 1))) * random.uniform(0.5, 1, max(rank, 1)) * (rank > 0)
    drift = speed * random.normal(size=dimension)
    (e,), (rate,), (push,), refused = decompose(sigma[..., None, None], drift[:, None, None], np.ones(dimension), 16)
    assert refused == -1 and (abs(push) <= rate).all()
    central = slice(None, -dimension)
    assert (rate[central] * e[central].T) @ e[central] == pytest.approx(sigma @ sigma.T, abs=1e-10)
    assert push @ e == pytest.approx(drift, abs=1e-9 * speed)


@given(
    name=st.sampled_from(["disk", "polygon", "channel", "ball"]),
    sigma=st.floats(0, 2),
    drift=st.floats(-40, 40),
    n=st.integers(5, 12),
)
@example(name="disk", sigma=9e-162, drift=1.0, n=5)
def test_lattice_weights_are_never_negative(name, sigma, drift, n):
    domain, _ = SHAPES[name]
    rows_of_sigma = [
        [f"{sigma}*{1 if i == j else 0.6}*(2 + sin({i + j}*x1))" if i >= j else 0 for j in range(domain.dimension)]
        for i in range(domain.dimension)
    ]
    problem = Problem(
        domain,
        1,
        sigma=rows_of_sigma,
        drift=[f"{drift}*cos({k} + 3*x2)" for k in range(domain.dimension)],
        exact=0,
    )
    options = make_options(problem, "lattice")
    discretisation, clock = discretise(problem, options, n, 1)
    rows = options.build(discretisation, clock).rows(discretisation.mesh.interior, 0.0)
    assert min(rows.weight.min(), rows.contacts.weight.min(initial=0)) >= 0
    total = rows.weight.sum(axis=2).ravel() + np.bincount(rows.contacts.row, rows.contacts.weight, rows.tau.size)
    assert total == pytest.approx(1)


def test_lattice_drift_is_upwind_where_there_is_no_diffusion():
    problem = Problem(
        hjbstop.Polygon(L_SHAPE, [SLOT]),
        0.5,
        sigma=[0.5, 0],
        drift=[0.2, "1 + x1"],
        source="manufactured",
        exact="sin(x1 + 2*x2 - t)",
    )
    order, error = study(problem, (80, 120, 160), method="lattice")
    assert 0.85 < order < 1.2 and error < 0.016, (order, error)


def test_lattice_refuses_an_irrational_direction():
    with pytest.raises(InputError, match=r"coefficients.sigma: at t = 0, x1 = .*16 cells.*interpolation: quadratic"):
        solve(Problem(Disk(), 1, sigma=["sqrt(3)/2", 0.5], exact=0), 8, method="lattice")


@pytest.mark.parametrize("method", ["lattice", "lisl-explicit"])
def test_a_burst_of_diffusion_between_sampled_layers_shortens_the_step(method):
    problem = Problem(Box([[0, 1]]), 1, sigma="0.01 + (abs(t - 0.56) < 0.03)", terminal="x1 > 0.5", boundary="x1")
    values = solve(problem, 20, steps=50, method=method, times=[0.54, 0.56]).values
    assert -1e-12 <= values.min() <= values.max() <= 1 + 1e-12


@pytest.mark.parametrize("method", ["stopped", "lattice"])
def test_growth_under_a_discount_that_comes_and_goes_is_no_blow_up(method):
    problem = Problem(Box([[0, 1]], True), 1, sigma=1, discount="-6*sin(8*pi*t)^2", terminal=1)
    assert solve(problem, 30, steps=800, method=method)(0.5) == pytest.approx(np.exp(3), rel=0.02)


def test_a_run_that_blows_up_is_stopped():
    """Under a supremum, the overshoots of quadratic interpolation add up."""
    controls = {"a": {"from": -1, "to": 1, "points": 9}}
    problem = Problem(Box([[0, 1]]), 60, controls=controls, optimize="sup", drift="a", terminal="x1 > 0.5", boundary=0)
    with pytest.raises(RunError, match="blew up"):
        solve(problem, 6, steps=3000, interpolation="quadratic")
    with pytest.raises(RunError, match="no longer finite"):
        solve(Problem(Box([[0, 1]], True), 9, discount=-200, terminal=1), 4, steps=50)
