"""Taking out of a distribution what upwind differences have smeared.

An upwind push p across a cell of width h adds the variance v = |p| h^2 to the chain's generator L. So the mass m gets
the correction d, which moves by the same chain and has that variance, with its sign turned, as its source:

    dd/dt = L^T d - D^T (v m) / 2,    where D is the second difference.

That is linear, and makes the means of smooth formulas of second order.
"""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.scheme.forward.chain import Chain, Chains

_MOST = 0.5  # of the mass: a larger correction is no longer one of first order


class Sharpening:
    """On a whole lattice, for states that go node by node."""

    def __init__(self, lattice: Lattice, regimes: int) -> None:
        axes = lattice.axes
        positions = lattice.positions.repeat(regimes, axis=0)
        own = np.arange(len(positions))
        self._ahead, self._behind = axes.arms(positions)
        units = np.eye(len(axes.shape), dtype=int)
        self._next, self._last = (
            np.column_stack([axes.site(positions + way * unit) * regimes + own % regimes for unit in units])
            for way in (1, -1)
        )
        self._is_inner = (self._next != own[:, None]) & (self._last != own[:, None])

    def source(self, chain: Chain, mass: Floats) -> Floats:
        """Where the state and both its neighbours hold mass."""
        assert chain.upwind is not None
        ahead, behind, holds = self._ahead, self._behind, chain.holds
        variances = abs(chain.upwind) * np.where(chain.upwind > 0, ahead, behind) ** 2
        flow = variances * (mass * holds)[:, None] / (ahead + behind)
        flow *= self._is_inner & holds[self._next] & holds[self._last]
        source = (flow / ahead + flow / behind).sum(axis=1)
        for neighbours, arms in ((self._next, ahead), (self._last, behind)):
            source -= np.bincount(neighbours.ravel(), (flow / arms).ravel(), len(mass))
        return np.asarray(source)


def sharpening_of(chains: Chains) -> Sharpening | None:
    mesh = chains.space.mesh
    return Sharpening(mesh, len(chains.space.regimes)) if chains.is_sharpened and isinstance(mesh, Lattice) else None


def corrected(mass: Floats, correction: Floats) -> Floats:
    size = abs(correction).sum()
    return mass + correction * (min(_MOST * mass.sum() / size, 1) if size else 0.0)
