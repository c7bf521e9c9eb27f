"""Forward Euler with the truncated LISL generator L = (S - I) / tau."""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.problem.coefficients import Coefficients
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.method import StepTooLongError
from hjbstop.scheme.rows.rows import Rows

SAFETY = 0.95


class LislExplicit(Stopped):
    """The row I + k L, with k at most 0.95 min(-1 / L_ii). Branches keep the nominal dt."""

    name = "lisl-explicit"
    ties_read_terminal = is_general = False

    @classmethod
    def row_width(cls, dimension: int, pairs: int, interpolation_width: int) -> int:
        return super().row_width(dimension, pairs, interpolation_width) + 1

    def monotone_steps(self) -> int:
        rate = self.largest(lambda nodes, t: _fastest_decay(Stopped.rows(self, nodes, t), nodes))
        return self.steps_for(rate / SAFETY)

    def clear_step(self, nodes: Ints, coefficients: Coefficients, old: Floats) -> tuple[Floats, Flags]:
        """Where no branch can be stopped, tau is the nominal dt, and so k is short enough."""
        stopped, near = super().clear_step(nodes, coefficients, old)
        share = self.clock.dt / self.nominal.dt
        stopped *= share
        stopped += (1 - share) * old[nodes]
        return stopped, near

    def rows(self, nodes: Ints, t: float, controls: Floats | None = None) -> Rows:
        stopped = super().rows(nodes, t, controls)
        k = self.clock.dt
        if k * (rate := _fastest_decay(stopped, nodes)) > 1:
            raise StepTooLongError(self.steps_for(rate / SAFETY))
        share = k / stopped.tau
        contacts = stopped.contacts
        whole_step = np.full(len(contacts.row), k)
        own = np.broadcast_to(nodes[:, None].astype(np.uint32), (*share.shape, 1))
        return Rows(
            index=np.concatenate([stopped.index, own], axis=2),
            weight=np.concatenate([stopped.weight * share[..., None], 1 - share[..., None]], axis=2),
            dt=k,
            # L acts on one layer, so its contacts read the time of that layer.
            contacts=contacts._replace(weight=contacts.weight * k / contacts.tau, delay=whole_step, tau=whole_step),
        )


def _fastest_decay(rows: Rows, nodes: Ints) -> float:
    """max(-L_ii)."""
    diagonal = np.einsum("aiw,aiw->ai", rows.weight, rows.index == nodes[:, None])
    return float(((1 - diagonal) / rows.tau).max())
