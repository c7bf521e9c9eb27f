"""How the misses of an equilibrium change with its many unknowns: a rough model, mended by the steps so far."""

import math
from collections.abc import Callable

import numpy as np

from hjbstop.answers.calibration.broyden import Slopes, Tried
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import log

_DEPTH = 25  # steps that are remembered
_PATIENCE = 8  # steps in which the misses have not halved
_ROUGH = 1e-3  # of a range: misses that stall below this are the roughness of a level's answers
_LONGEST = 0.25  # of a range, for one step
_ASTRAY = 20  # times the least misses so far
_INDEPENDENT = 1e-9  # of the largest singular value


class Recalled(Slopes):
    """Anderson's acceleration (Walker and Ni, SIAM J. Numer. Anal. 49, 2011), which is Broyden's method on all steps.

    With the model's step g(x), and the earlier changes X of x and G of g, the step is g - (X + G) c, where c makes
    g - G c least.
    """

    most_steps = 80

    def __init__(self, model: Callable[[Floats], Floats], weights: Callable[[], Floats]) -> None:
        """The `model` gives a step for some misses. The `weights` say how much each unknown counts by now."""
        self._model = model
        self._weights = weights
        self._shares: list[Floats] = []
        self._steps: list[Floats] = []
        self._sizes: list[float] = []

    def step(self, trial: Tried) -> Floats:
        self._shares = [*self._shares[-_DEPTH:], trial.shares]
        self._steps = [*self._steps[-_DEPTH:], step := self._model(trial.misses)]
        weights = self._weights()
        self._sizes.append(float(abs(step * weights).max()))
        log.debug("the equilibrium is off by %.1e of a range", self._sizes[-1])
        if self._sizes[-1] <= min(self._sizes):
            self._best = trial.shares, step
        elif self._sizes[-1] > _ASTRAY * min(self._sizes):
            return self._back_to_the_best() - trial.shares
        if len(self._steps) > 1:
            moves, changes = np.diff(self._shares, axis=0), np.diff(self._steps, axis=0)
            lengths = np.linalg.norm(changes * weights, axis=1) + np.finfo(float).tiny
            shares = np.linalg.lstsq((changes * weights).T / lengths, step * weights, _INDEPENDENT)[0] / lengths
            step = step - shares @ (moves + changes)
        self._last = float(abs(step * weights).max())
        step = (step * min(_LONGEST / (self._last or math.inf), 1)).clip(-_LONGEST, _LONGEST)
        return np.asarray((trial.shares + step).clip(0, 1) - trial.shares)

    def _back_to_the_best(self) -> Floats:
        """And a shorter plain step from there. Unknowns that count for little can be extrapolated far too far."""
        shares, step = self._best
        self._best = shares, step / 2
        self._shares, self._steps = [], []
        self._last = self._sizes.pop()
        return np.asarray((shares + step / 2).clip(0, 1))

    def left_after(self, step: Floats) -> float:
        return max(self._last, self._sizes[-1])

    def is_rough(self, before: Tried, after: Tried) -> float | None:
        recent, earlier = self._sizes[-_PATIENCE:], self._sizes[:-_PATIENCE]
        has_stalled = bool(earlier) and min(recent) > min(earlier) / 2
        return max(recent) if has_stalled and max(recent) < _ROUGH else None

    def learn(self, before: Tried, after: Tried) -> bool:
        """`step` does that, since it sees every trial."""
        return True
