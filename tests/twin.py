"""The paper's scheme, one scalar at a time and straight from its formulas. The kernels are held to it."""

import math

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import brentq


def weights(rho, s):
    """omega (M, 2) and tau, for the square roots s (M, 2) of the durations."""
    theta = [plus * minus for plus, minus in s]
    tau = 1 / sum(r / th for r, th in zip(rho, theta, strict=True))
    gamma = [(minus / (plus + minus), plus / (plus + minus)) for plus, minus in s]
    return np.array([[tau * r / th * g for g in pair] for r, th, pair in zip(rho, theta, gamma, strict=True)]), tau


def first_contact(level, x, z, mu, longest):
    """The least s at which level(x + s z + s^2 mu) reaches zero, or None."""
    s = np.linspace(0, longest, 33)
    outside = np.flatnonzero(level(x + s[:, None] * z + s[:, None] ** 2 * mu) >= 0)
    if not len(outside):
        return None
    return brentq(lambda q: level(x + q * z + q**2 * mu), s[outside[0] - 1], s[outside[0]], xtol=1e-15)


def on_triangles(points, cells, values):
    """Linear interpolation by trying every triangle; in a crescent of the unit disk, linear in the angle."""
    inverses = np.linalg.inv(np.concatenate([points[cells], np.ones((len(cells), 3, 1))], axis=2))
    rim = np.flatnonzero(np.hypot(*points.T) > 1 - 1e-9)

    def interpolate(x):
        barycentric = np.array([*x, 1]) @ inverses
        cell = barycentric.min(axis=1).argmax()
        if barycentric[cell].min() > -1e-12:
            return barycentric[cell] @ values[cells[cell]]
        return np.interp(math.atan2(x[1], x[0]), np.arctan2(*points[rim].T[::-1]), values[rim], period=2 * math.pi)

    return interpolate


def on_grid(points, values):
    axes = [np.unique(column) for column in points.T]
    interpolator = RegularGridInterpolator(axes, values.reshape([len(axis) for axis in axes]))
    return lambda x: interpolator(x)[0]


def solve(equation, points, interpolant, level, cubature, horizon, steps, best=min):
    """u at t = 0."""
    dt = horizon / steps

    def row(t, x, a, later):
        sigma, mu = np.array(equation["sigma"](t, x, a)), np.array(equation["drift"](t, x, a))
        r, f = equation["discount"](t, x, a), equation["source"](t, x, a)
        s, values = [], []
        for z in (sign * sigma @ eta for eta in cubature.nodes for sign in (1, -1)):
            contact = first_contact(level, x, z, mu, math.sqrt(dt))
            s.append(math.sqrt(dt) if contact is None else contact)
            d, end = s[-1] ** 2, x + s[-1] * z + s[-1] ** 2 * mu
            continuation = later(end) if contact is None else equation["boundary"](t + d, end)
            values.append((continuation / (1 + r * d) if r > 0 else continuation * math.exp(-r * d)) + f * d)
        return weights(cubature.masses, np.reshape(s, (-1, 2)))[0].ravel() @ values

    u = np.array([equation["terminal"](x) for x in points])
    for t in dt * np.arange(steps)[::-1]:
        later = interpolant(u)
        u = np.array(
            [
                equation["boundary"](t, x)
                if level(x) > -1e-9
                else best(row(t, x, a, later) for a in equation["controls"])
                for x in points
            ]
        )
    return u
