"""What jumps and impulses bring to one regime, from a given u."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.problem.moves.move import Move
from hjbstop.scheme.moves.mover import Chooser, Mean, Stage, Starts
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Policy

NO_IMPULSE = 1e100  # the cost of one that is not on offer
_TRIALS_AT_ONCE = 2**11


class MoveCoupling:
    def __init__(self, discretisation: Discretisation, stage: Stage) -> None:
        self._discretisation, self._stage, self._problem = discretisation, stage, discretisation.problem
        self._starts = Starts(discretisation.points(discretisation.unknowns), discretisation.unknowns)
        self._choosers = [Chooser(move, stage, self._starts) for move in self._problem.impulses]
        self._means: dict[Move, Mean] = {}
        self._worth: dict[Move, Floats] = {}  # (A', nodes)
        self.withdraw_impulses()

    def read_jumps(self, layer: int, u: Floats) -> None:
        """From u (regimes, nodes), for all that follows."""
        self._layer, controls = layer, self._discretisation.controls
        for move, _ in self._problem.jumps:
            if move.uses_controls and self._problem.controls.is_continuous:
                self._u = u.copy()
                continue
            if move not in self._means:
                self._means[move] = Mean(
                    move, self._stage, layer, self._starts, controls[: None if move.uses_controls else 1]
                )
                self._worth[move] = np.zeros((len(controls) if move.uses_controls else 1, u.shape[1]))
            self._worth[move][:, self._starts.nodes] = self._means[move](layer, u)

    def jumps(self, nodes: Ints, controls: Floats) -> tuple[Floats, Floats]:
        total, inflow = np.zeros((2, len(controls), len(nodes)))
        starts = Starts(self._discretisation.points(nodes), nodes)
        for jump in self._problem.jumps:
            rates = jump.rates(self._stage.clock.time(self._layer), starts.points, controls)
            worth = (
                self._worth[jump.move][:, nodes] if jump.move in self._worth else self._try(jump.move, starts, controls)
            )
            total += rates
            inflow += rates * worth
        return total, inflow

    def _try(self, move: Move, starts: Starts, controls: Floats) -> Floats:
        spans = slices(len(starts.nodes), _TRIALS_AT_ONCE // len(controls))
        means = (Mean(move, self._stage, self._layer, starts.only(at), controls[:, at]) for at in spans)
        return np.hstack([mean(self._layer, self._u) for mean in means])

    def withdraw_impulses(self) -> None:
        self.impulse = np.full(len(self._starts.nodes), self._problem.players.sign * NO_IMPULSE)

    def read_impulses(self, layer: int, u: Floats, fee: float) -> None:
        """Each costs a tiny `fee` more, so that a circle of free impulses cannot hold u at a wrong value."""
        if self._choosers:
            sign, self._fee = self._problem.players.sign, fee
            costs = np.minimum([sign * chooser(layer, u) for chooser in self._choosers], NO_IMPULSE)
            self._best, self.impulse = costs.argmin(axis=0), sign * (costs.min(axis=0) + fee)

    def intervene(self, u: Floats) -> None:
        """Wherever that is better than the regime's u (nodes,)."""
        better = np.minimum if self._problem.players.sign > 0 else np.maximum
        u[self._starts.nodes] = better(u[self._starts.nodes], self.impulse)

    def record(self, layer: int, u: Floats, policy: Policy) -> None:
        if self._choosers:
            binds = np.flatnonzero(abs(u[self._starts.nodes] - self.impulse) <= self._fee / 2)
            targets = np.array([chooser.targets(layer) for chooser in self._choosers])
            policy.intervene(self._starts.nodes[binds], targets[self._best[binds], binds])
