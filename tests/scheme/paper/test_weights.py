"""The paper's propositions on the stopped weights, as properties."""

import numpy as np
import pytest
import twin
from hypothesis import given
from hypothesis import strategies as st

from hjbstop import InputError
from hjbstop.scheme.paper.cubature import make_cubature
from hjbstop.scheme.paper.weights import stopped_weights

UNEQUAL = {"nodes": [[2, 0], [0, (4 / 3) ** 0.5]], "masses": [0.25, 0.75]}
RULES = [(rule, p) for rule in ("column", "rademacher", "gauss-hermite") for p in (1, 2, 3)]
RULES += [("tight-frame", 2), (UNEQUAL, 2)]


@st.composite
def rows(draw, rules=RULES):
    """A cubature, the fraction s / sqrt(dt) of each branch, and dt."""
    cubature = make_cubature(*draw(st.sampled_from(rules)))
    count = 2 * len(cubature.masses)
    fractions = draw(st.lists(st.just(1.0) | st.floats(1e-8, 1), min_size=count, max_size=count))
    return cubature, np.reshape(fractions, (-1, 2)), draw(st.floats(1e-6, 1))


def weigh(cubature, fraction, dt, discount=0.0):
    mass = cubature.masses[None]
    omega, tau = stopped_weights(mass, 0 * mass, fraction.reshape(1, -1), np.array([discount]), dt)
    return omega.reshape(-1, 2), tau[0]


def assert_moments(cubature, s, omega, tau):
    eta, second = cubature.nodes, (omega * s**2).sum(axis=1)
    assert omega.sum() == pytest.approx(1, rel=1e-13)
    assert (omega * s) @ [1, -1] @ eta == pytest.approx(0, abs=1e-13 * (omega * s).sum())
    assert (second * eta.T) @ eta / tau == pytest.approx(np.eye(eta.shape[1]), abs=1e-12)
    assert second.sum() / tau == pytest.approx(1, rel=1e-13)


@given(rows())
def test_four_moment_identities(row):
    cubature, fraction, dt = row
    assert_moments(cubature, fraction * dt**0.5, *weigh(*row))


def test_equal_weights_after_stopping_break_the_identities():
    cubature, s = make_cubature("column", 2), np.array([[0.3, 1], [1, 1]])
    with pytest.raises(AssertionError):
        assert_moments(cubature, s, np.full((2, 2), 0.25), (s**2).mean())


@given(rows())
def test_weights_are_positive_and_tau_is_bounded(row):
    _, fraction, dt = row
    omega, tau = weigh(*row)
    assert (omega > 0).all()
    assert (omega <= fraction[:, ::-1] / fraction.sum(axis=1, keepdims=True) * (1 + 1e-13)).all()
    assert fraction.min() ** 2 * (1 - 1e-13) <= tau / dt <= 1 + 1e-13
    assert omega[fraction == 1].sum() <= 2 * tau / dt * (1 + 1e-13)


@given(rows(), st.floats(0, 5))
def test_kernel_agrees_with_its_twin(row, r):
    cubature, fraction, dt = row
    omega, tau = twin.weights(cubature.masses, fraction * dt**0.5)
    ours = weigh(*row, discount=r)
    np.testing.assert_allclose(ours[0], omega / (1 + r * fraction**2 * dt), rtol=1e-12)
    np.testing.assert_allclose(ours[1], tau, rtol=1e-12)


@given(rows([("column", p) for p in (1, 2, 5)]))
def test_column_corollary(row):
    _, root, dt = row
    harmonic = 1 / (1 / root.prod(axis=1)).sum()
    omega, tau = weigh(*row)
    np.testing.assert_allclose(tau, len(root) * dt * harmonic, rtol=1e-12)
    np.testing.assert_allclose(omega, harmonic / (root * root.sum(axis=1, keepdims=True)), rtol=1e-12)


@given(rows([("rademacher", p) for p in (1, 2, 4)]))
def test_rademacher_corollary(row):
    cubature, fraction, dt = row
    s = fraction * dt**0.5
    harmonic = 1 / (1 / s.prod(axis=1)).sum()
    omega, tau = weigh(*row)
    np.testing.assert_allclose(tau, 2 ** (cubature.nodes.shape[1] - 1) * harmonic, rtol=1e-12)
    np.testing.assert_allclose(omega, harmonic / (s * s.sum(axis=1, keepdims=True)), rtol=1e-12)


@given(rows(), st.floats(-50, 0))
def test_a_negative_discount_leaves_the_weights_positive(row, r):
    assert (weigh(*row, discount=r)[0] > 0).all()


def test_gauss_hermite_has_the_fourth_moments_of_a_gaussian():
    cubature = make_cubature("gauss-hermite", 2)
    x, y = cubature.nodes.T
    assert [cubature.masses @ x**4, cubature.masses @ (x * y) ** 2] == pytest.approx([3, 1])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"nodes": [[1, 1], [1, -1]], "masses": [0.25, 0.25]}, r"sum to 0.5, not 1 \(defect 0.5\)"),
        (
            {"nodes": [[1, 0], [0, 1]], "masses": [0.5, 0.5]},
            r"\[\[0.5, 0.0\], \[0.0, 0.5\]\], not the identity \(defect 0.5\)",
        ),
        ({"nodes": [[1, 1], [1, -1]], "masses": [1.5, -0.5]}, "positive"),
        ({"nodes": [[1]], "masses": [1]}, "nodes of 2 entries"),
        ("rademaker", "did you mean 'rademacher'"),
    ],
)
def test_a_faulty_cubature_is_refused_with_its_defect(rule, message):
    with pytest.raises(InputError, match=message):
        make_cubature(rule, 2)
