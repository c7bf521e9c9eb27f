"""Regulators whose state runs off without feedback, on infinite sides."""

import numpy as np
import pytest
from answers import assert_covered
from known_answers import REGULATOR
from scipy.linalg import solve_continuous_are


@pytest.mark.parametrize("growth", [1, 10])
def test_on_a_line(growth):
    gain = growth - 0.05 + np.hypot(growth - 0.05, 1)
    coefficients = REGULATOR["coefficients"] | {"drift": f"{growth}*x + a"}
    assert_covered(REGULATOR | {"coefficients": coefficients, "probes": {"v": 1}}, 11 * gain, 1e-2)


@pytest.mark.slow
def test_an_inverted_pendulum():
    gain = solve_continuous_are([[-0.05, 1], [9.81, -0.05]], [[0], [1]], np.eye(2), 1)
    spec = REGULATOR | {"coordinates": ["x", "w"], "domain": {"type": "box", "bounds": [["-infinite", "infinite"]] * 2}}
    coefficients = {"sigma": [0, 0.1], "drift": ["w", "9.81*x + a"], "discount": 0.1, "source": "x^2 + w^2 + a^2"}
    assert_covered(
        spec | {"coefficients": coefficients, "probes": {"v": [0.2, 0]}}, 0.04 * gain[0, 0] + 0.1 * gain[1, 1], 1e-2
    )
