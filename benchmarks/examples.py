"""Examples 2 and 3 and the butterfly in plain NumPy, for the solvers that hjbstop is compared with."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

EXAMPLE2_CONTROLS = (-1, 0, 1)
EXAMPLE2_DISCOUNT = 0.35
EXAMPLE2_HORIZON = 0.25
EXAMPLE3_SIGMAS = np.array([[0.4, 0], [0, 0.75], [0.9 / 2**0.5, 0.9 / 2**0.5], [0.6 / 2**0.5, -0.6 / 2**0.5]])
BUTTERFLY_PRICE = 2.29769
K = np.pi / 2


def example2_sigma(a: float) -> Array:
    theta, nu = np.radians(30 + 20 * a), np.sqrt(0.08)
    return np.array([[nu * np.cos(theta), -np.sin(theta)], [nu * np.sin(theta), np.cos(theta)]])


def example2_shape(x: Array, y: Array) -> Array:
    """The exact solution at t = 0; at t it is exp(-t) times this."""
    waves = 0.3 * np.sin(K * x) * np.cos(K * y) + 0.2 * np.cos(2 * K * x) * np.sin(K * y)
    return 2 + waves + 0.15 * np.sin(2 * K * x) * np.sin(2 * K * y)


def example2_source(x: Array, y: Array, a: float) -> tuple[Array, Array]:
    """The source is exp(-t) times the first array, plus the second."""
    first, second = 0.3 * np.sin(K * x) * np.cos(K * y), 0.2 * np.cos(2 * K * x) * np.sin(K * y)
    third = 0.15 * np.sin(2 * K * x) * np.sin(2 * K * y)
    u_xx, u_yy = -(K**2) * (first + 4 * second + 4 * third), -(K**2) * (first + second + 4 * third)
    u_xy = K**2 * (
        0.6 * np.cos(2 * K * x) * np.cos(2 * K * y)
        - 0.3 * np.cos(K * x) * np.sin(K * y)
        - 0.4 * np.sin(2 * K * x) * np.cos(K * y)
    )
    c = example2_sigma(a) @ example2_sigma(a).T
    g = 0.9 * np.sin(K * x) * np.cos(K * y)
    penalty = 20 * ((a - g) ** 2 - np.min([(b - g) ** 2 for b in EXAMPLE2_CONTROLS], axis=0))
    return 1.35 * example2_shape(x, y) - (c[0, 0] * u_xx + 2 * c[0, 1] * u_xy + c[1, 1] * u_yy) / 2, penalty


def example3_fields(x: Array, y: Array) -> tuple[Array, Array]:
    """The exact solution and the source at t = 1; at t they are exp(1 - t) times these."""
    along_x, along_y = 0.2 * np.cos(2 * np.pi * x), 0.15 * np.sin(2 * np.pi * y)
    diagonal = 0.1 * np.cos(2 * np.pi * (x + y))
    psi = 2 + along_x + along_y + diagonal
    curvatures = [-(s1**2 * along_x + s2**2 * along_y + (s1 + s2) ** 2 * diagonal) for s1, s2 in EXAMPLE3_SIGMAS]
    return psi, psi - 2 * np.pi**2 * np.max(curvatures, axis=0)
