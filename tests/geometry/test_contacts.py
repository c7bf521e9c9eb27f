import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import L_SHAPE, SHAPES, SLOT, points_in

from hjbstop import Annulus, Box, Disk, Polygon

DENSE = np.linspace(0, 1, 2001)[1:, None]


def contact(domain, start, noise, drift=(0, 0)):
    fraction, part = domain.first_contact(*(np.array([vector], float) for vector in (start, noise, drift)))
    return fraction[0], part[0]


@pytest.mark.parametrize("name", SHAPES)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**31),
    noise=st.sampled_from([0, 0.05, 0.5, 2]),
    drift=st.sampled_from([0, 1e-9, 0.3, 2]),
)
def test_first_contact_agrees_with_dense_sampling(name, seed, noise, drift):
    domain, inside = SHAPES[name]
    start = points_in(name, 25, seed)
    z, mu = (size * np.random.default_rng([seed, k]).normal(size=start.shape) for k, size in enumerate((noise, drift)))
    fraction, part = domain.first_contact(start, z, mu)
    for i, s in enumerate(fraction):
        outside = DENSE[~inside(start[i] + DENSE * z[i] + DENSE**2 * mu[i]), 0]
        assert s <= outside.min(initial=1) + 1e-9, "the path left earlier"
        assert part[i] >= 0 or not len(outside)
        if part[i] >= 0:
            before, after = inside(np.array([start[i] + q * z[i] + q**2 * mu[i] for q in (s - 1e-8, s + 1e-8)]))
            assert before and not after, "the boundary is not there"


WALLED = [Disk(), Box([[-1, 1], [-1, 1]]), Polygon([[-1, -1], [1, -1], [1, 1], [-1, 1]])]


@pytest.mark.parametrize("domain", WALLED, ids=lambda domain: domain.kind)
@pytest.mark.parametrize(
    ("start", "noise", "drift", "expected"),
    [
        (0, 4.5, -4.5, 1 / 3),  # leaves and comes back
        (0, 4, -4, 0.5),  # grazes
        (0, 3.9999, -3.9999, None),  # just fails to
        (0.7, 0.1, 0.2, 1),  # arrives at the end of the step, up to rounding
        (0.7, 0.3 - 1e-9, 0, None),
        (1 - 2**-33, 1, 0, 2**-33),  # starts very near
        (1 - 2**-33, -1, 0, None),
        (0, 0, 4, 0.5),  # has no noise
        (0, 0, 0, None),
    ],
)
def test_edge_cases_on_an_axis(domain, start, noise, drift, expected):
    fraction, part = contact(domain, (start, 0), (noise, 0), (drift, 0))
    assert (part >= 0) == (expected is not None)
    assert fraction == (1 if expected in (1, None) else pytest.approx(expected, rel=1e-7))


def test_holes_slots_and_corners_stop_a_path_whose_end_is_inside():
    annulus, polygon = Annulus(inner=0.25, outer=1), Polygon(L_SHAPE, [SLOT])
    assert contact(annulus, (-0.5, 0), (1, 0)) == (pytest.approx(0.25), 0)
    assert contact(annulus, (-0.5, 0.25), (1, 0)) == (pytest.approx(0.5), 0)
    assert contact(annulus, (-0.5, 0.2501), (1, 0)) == (1, -1)
    assert contact(polygon, (1, 0.5), (0, 0.2)) == (pytest.approx(0.25), 1)
    assert contact(polygon, (0.75, 1.25), (0.5, -0.5)) == (pytest.approx(0.5), 0)
    assert contact(polygon, (0.5, 1), (1, 0)) == (pytest.approx(0.5), 0)
    assert contact(polygon, (0.25, 0.25), (-1, -1)) == (pytest.approx(0.25), 0)


def test_parts_of_a_box_skip_periodic_axes():
    box = Box([[0, 1]] * 2, [True, False])
    assert box.part_names(["p", "q"]) == [("q_min",), ("q_max",)]
    assert contact(box, (0.5, 0.5), (7, 1)) == (0.5, 1)
