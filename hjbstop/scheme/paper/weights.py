"""The paper's weights for stopped branches."""

import math

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.jit import kernel


def discount_factor(discount: Floats, duration: float) -> Floats:
    """1 / (1 + r d); or for a negative r, exp(-r d).

    The paper takes a negative discount out by the change to exp(-lambda (T - t)) u, with one lambda >= -r for all. Here
    each row has its own, lambda = -r, so that a control or a place that is never chosen adds no error to the others.
    """
    return np.asarray(np.exp(-duration * np.minimum(discount, 0)) / (1 + duration * np.maximum(discount, 0)))


@kernel
def stopped_weights(mass: Floats, skew: Floats, fraction: Floats, discount: Floats, dt: float) -> tuple[Floats, Floats]:
    """The discounted weights (R, 2M) of the branches of R rows, and the effective times tau (R,).

    Pair j has the `mass` rho_j, and its branches 2j and 2j + 1 last for d = s^2 dt, with s in `fraction`:

        dt / tau = sum_j c_j+ + c_j-,    omega = c tau / dt,    c_j+- = (rho_j +- b_j s_j-+) / (s_j+- (s_j+ + s_j-))

    The `skew` b_j, which is zero in the paper, gives a pair the mean displacement b_j tau / dt along its noise.
    Both have the shape (R, M), or (1, M) if all rows share them.

    Each weight is then multiplied by `discount_factor` of d, for the r in `discount` (R,).
    """
    weights = np.empty(fraction.shape)
    tau = np.empty(len(fraction))
    for row in range(len(fraction)):
        shared = row if len(mass) > 1 else 0
        total = 0.0
        for j in range(mass.shape[1]):
            plus = fraction[row, 2 * j]
            minus = fraction[row, 2 * j + 1]
            rho, b = mass[shared, j], skew[shared, j]
            scale = 0.5 if plus == minus == 1 else 1 / (plus * minus * (plus + minus))
            weights[row, 2 * j] = (rho + b * minus) * minus * scale
            weights[row, 2 * j + 1] = (rho - b * plus) * plus * scale
            total += weights[row, 2 * j] + weights[row, 2 * j + 1]
        tau[row] = dt / total
        last_fraction = -1.0
        factor = 0.0
        for branch in range(fraction.shape[1]):
            if fraction[row, branch] != last_fraction:
                last_fraction = fraction[row, branch]
                d = last_fraction**2 * dt
                r = discount[row]
                factor = math.exp(-r * d) / total if r < 0 else 1 / ((1 + r * d) * total)
            weights[row, branch] *= factor
    return weights, tau
