"""Broyden's method, which from what a coarser level has found mostly needs two solves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from hjbstop.answers.calibration.trials import Trial, Trials, change
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError

_MOST_STEPS = 12
_ROUGHNESS = 1e-4  # of each range: a step as short that gains little has met the roughness of a level's answers
_HALVINGS = 3  # of a step to constants for which there is no solution


class Root(NamedTuple):
    trial: Trial
    jacobian: Floats
    error: float  # that a last step of Newton's leaves, as a share of each range


class Tried(Protocol):
    @property
    def shares(self) -> Floats:
        """Of the way through the range of each unknown."""

    @property
    def misses(self) -> Floats: ...


Own = TypeVar("Own", bound=Tried)


class Slopes(ABC):
    """What is known of how the misses change with the shares."""

    most_steps: ClassVar[int]

    @abstractmethod
    def step(self, trial: Tried) -> Floats | None:
        """Toward a root; None if the misses do not tell."""

    @abstractmethod
    def left_after(self, step: Floats) -> float:
        """The error in the shares, if this were the last step that is worked out."""

    @abstractmethod
    def is_rough(self, before: Tried, after: Tried) -> float | None:
        """The error of the trial `after`, if no further step would lessen it."""

    @abstractmethod
    def learn(self, before: Tried, after: Tried) -> bool:
        """Whether it can go on."""


def by_secants(at: Callable[[Floats], Own], trial: Own, slopes: Slopes, accuracy: float) -> tuple[Own, float] | None:
    """The last trial, and the error that is left; or None if it leaves the range, or does not converge."""
    for _ in range(slopes.most_steps):
        if (step := slopes.step(trial)) is None:
            return None
        is_within = (abs(trial.shares + step - 0.5) <= 0.5 + accuracy).all()
        if (left := slopes.left_after(step)) <= accuracy and is_within:
            return trial, left
        step = (trial.shares + step).clip(0, 1) - trial.shares
        if not step.any() or not (after := _toward(at, trial.shares, step)):
            return None
        if is_within and (error := slopes.is_rough(trial, after)) is not None:
            return after, error
        if not slopes.learn(trial, after):
            return None
        trial = after
    return None


def by_broyden(trials: Trials, trial: Trial, jacobian: Floats, accuracy: float) -> Root | None:
    slopes = _Jacobian(trials, jacobian)
    found = by_secants(trials.at, trial, slopes, accuracy)
    return found and Root(found[0], slopes.jacobian, found[1])


class _Jacobian(Slopes):
    """Of a few constants. Their last step needs no solve, since it can be made on the answers themselves."""

    most_steps = _MOST_STEPS

    def __init__(self, trials: Trials, jacobian: Floats) -> None:
        self._trials = trials
        self.jacobian = jacobian
        self._size = self._last_size = 0.0

    def step(self, trial: Tried) -> Floats | None:
        assert isinstance(trial, Trial)
        return self._trials.newton_step(trial, self.jacobian)

    def left_after(self, step: Floats) -> float:
        """The next step, if they go on shrinking so."""
        self._size = size = float(abs(step).max())
        return size * min(size / self._last_size, 1) if self._last_size else size

    def is_rough(self, before: Tried, after: Tried) -> float | None:
        step = self.step(after)
        if self._size < _ROUGHNESS and step is not None and (size := float(abs(step).max())) > self._size / 2:
            return max(self._size, size)
        return None

    def learn(self, before: Tried, after: Tried) -> bool:
        assert isinstance(before, Trial) and isinstance(after, Trial)
        step = after.shares - before.shares
        self.jacobian = self.jacobian + np.outer(change(before, after) - self.jacobian @ step, step) / (step @ step)
        self._last_size = float(abs(step).max())
        return bool(np.isfinite(self.jacobian).all())


def _toward(at: Callable[[Floats], Own], shares: Floats, step: Floats) -> Own | None:
    for halvings in range(_HALVINGS + 1):
        with suppress(InputError, RunError):
            return at(shares + step / 2**halvings)
    return None
