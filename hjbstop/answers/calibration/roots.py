"""Looking across the ranges for every root: by a scan for one constant, and from many starts for several."""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from hjbstop.answers.calibration.broyden import Root, by_broyden
from hjbstop.answers.calibration.trials import KEY, Trial, Trials
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError, UnanswerableError
from hjbstop.base.jit import load
from hjbstop.base.text import listed

_SCAN = np.union1d(np.linspace(0, 1, 9), [1 / 64, 63 / 64])  # with the slope at each end
_BESIDE = 0.5 ** np.arange(4, 10)  # shares of the range
_SAME = 3e-4  # of the range: a miss that only touches 0 is met over so much
_LOOKS_AT_A_TURN = 6
_LOOKS_TOWARD_A_FAILURE = 4
_MOST_SQUARES = 24  # evaluations of a least square
_MET = 1e-4  # of what the ranges do to a probe: for a larger miss, a least square is no root
_ROUNDING = 1e-9  # of a target
_MOST_OF = 0.9  # of the change between two values of the scan: so much at one place is a jump
_APART = 0.02  # of a range: roots that are closer are one


def only_root(trials: Trials, guess: Floats, accuracy: float) -> Root:
    roots = _Scan(trials).roots(accuracy) if len(guess) == 1 else _from_many_starts(trials, guess, accuracy)
    if len(roots) > 1:
        found = "; ".join(root.trial.constants(3) for root in sorted(roots, key=lambda root: root.trial.shares[0]))
        cause = f"the targets are met at {len(roots)} places in the range, at about {found}"
        raise UnanswerableError(f"{cause}. Narrow `from` and `to` to the one that you mean", KEY)
    return roots[0]


def _root_at(trials: Trials, trial: Trial) -> Root:
    jacobian = trials.jacobian(trial)
    if (step := trials.newton_step(trial, jacobian)) is None:
        raise trials.undetermined(trial)
    return Root(trial, jacobian, float(abs(step).max()))


def _unreachable(cause: str, failures: list[Exception]) -> UnanswerableError:
    return UnanswerableError(cause + (f". {len(failures)} more failed: {failures[0]}" if failures else ""), KEY)


class _Scan:
    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._misses: dict[float, float] = {}  # by the share
        self._crossed: list[float] = []  # the roots and the poles so far
        self._texts: dict[float, str] = {}
        self._failures: dict[float, Exception] = {}

    def roots(self, accuracy: float) -> list[Root]:
        for share in _SCAN.tolist():
            self._look_at(share)
        if not self._misses:
            raise self._failures[0.5]
        self._look_toward_failures()
        self._look_at_turns()
        if roots := self._crossings([], accuracy):
            for root in roots:
                self._look_beside(root)
            self._look_at_turns()
            return self._crossings(roots, accuracy)
        ordered = sorted(self._misses, key=self._misses.__getitem__)
        extremes = listed(list(dict.fromkeys(self._texts[share] for share in (ordered[0], ordered[-1]))))
        cause = f"the target cannot be reached within the range: {len(ordered)} values across it gave at the extremes"
        raise _unreachable(f"{cause} {extremes}{self._trials.caveat}", list(self._failures.values()))

    def _crossings(self, known: list[Root], accuracy: float) -> list[Root]:
        """Between all shares so far, with those that are `known`."""
        roots = list(known)
        for first, last in list(pairwise(sorted(self._misses))):
            is_new = not any(first - _SAME <= share <= last + _SAME for share in self._crossed)
            if is_new and self._crosses(first, last) and (root := self._between(first, last, accuracy)):
                roots.append(root)
        return roots

    def _look_beside(self, root: Root) -> None:
        """Nearer and nearer on each side, until the miss is as the root's slope foretells. One step may hold three."""
        at = float(root.trial.shares[0])
        slope = float(self._trials.slopes(root.jacobian)[0, 0])
        for way in (1, -1):
            for step in (way * _BESIDE).tolist():
                if 0 <= at + step <= 1:
                    self._look_at(at + step)
                if 1 / 2 < self._misses.get(at + step, 0.0) / (slope * step) < 2:
                    break

    def _miss(self, share: float) -> float:
        if share not in self._misses:
            trial = self._trials.at(np.array([share]))
            is_met = abs(trial.misses[0]) <= _ROUNDING * abs(trial.targets[0])
            self._misses[share] = 0.0 if is_met else float(trial.misses[0])
            self._texts[share] = str(trial)
        return self._misses[share]

    def _look_at(self, share: float) -> None:
        try:
            self._miss(share)
        except (InputError, RunError) as error:
            self._failures[share] = error

    def _crosses(self, first: float, last: float) -> bool:
        return self._misses[first] * self._misses[last] <= 0

    def _look_toward_failures(self) -> None:
        """Where the miss shrinks on the way there. It may well pass through 0 just before the problem breaks down."""
        for _ in range(_LOOKS_TOWARD_A_FAILURE):
            shares = sorted(self._misses | self._failures)
            for order in (shares, shares[::-1]):
                for before, last, failed in zip(order, order[1:], order[2:], strict=False):
                    is_edge = failed in self._failures and self._misses.keys() >= {before, last}
                    if is_edge and not self._crosses(before, last) and abs(self._miss(last)) < abs(self._miss(before)):
                        self._look_at((last + failed) / 2)

    def _look_at_turns(self) -> None:
        """Where the miss shrinks and grows again, it may have changed its sign twice."""
        shares = sorted(self._misses)
        for first, middle, last in zip(shares, shares[1:], shares[2:], strict=False):
            sign = np.sign(self._miss(middle))
            if 0 < sign * self._miss(middle) < min(sign * self._miss(first), sign * self._miss(last)):
                with suppress(InputError, RunError):
                    load("scipy.optimize").minimize_scalar(
                        lambda share, sign=sign: sign * self._miss(float(share)),
                        bounds=(first, last),
                        options={"maxiter": _LOOKS_AT_A_TURN},
                    )

    def _between(self, first: float, last: float, accuracy: float) -> Root | None:
        """None at a pole."""
        share = load("scipy.optimize").brentq(self._miss, first, last, xtol=accuracy)
        self._crossed.append(share)
        if abs(self._miss(share)) > 2 * max(abs(self._miss(first)), abs(self._miss(last))):
            return None
        trial = self._trials.at(np.array([share]))
        others = [each for each in self._misses if self._misses[each] * self._miss(share) < 0]
        across = min(others, key=lambda each: abs(each - share), default=share)
        step, whole = (abs(self._miss(a) - self._miss(b)) for a, b in ((share, across), (first, last)))
        if step > _MOST_OF * whole and abs(across - share) < (1 - _MOST_OF) * (last - first):
            raise UnanswerableError(f"the probe passes its target in a jump, next to {trial}", KEY)
        return _root_at(self._trials, trial)


def _from_many_starts(trials: Trials, guess: Floats, accuracy: float) -> list[Root]:
    roots: list[Root] = []
    nearest: list[Trial] = []
    failures: list[Exception] = []
    for start in (guess, *_corners(len(guess))):
        try:
            trial = trials.at(start)
            jacobian = trials.jacobian(trial)
            root = by_broyden(trials, trial, jacobian, accuracy)
            trial = root.trial if root else _least_square(trials, trial, jacobian, accuracy)
            is_met = root or _is_met(trials, trial, accuracy)
        except (InputError, RunError) as error:
            failures.append(error)
            continue
        if not is_met:
            nearest.append(trial)
        elif all(abs(trial.shares - known.trial.shares).max() > _APART for known in roots):
            roots.append(root or _root_at(trials, trial))
    if roots:
        return roots
    if not nearest:
        raise failures[0]
    scales = np.max([np.maximum(abs(each.misses), abs(each.targets)) for each in nearest], axis=0) + 1e-300
    best = min(nearest, key=lambda each: float(np.linalg.norm(each.misses / scales)))
    raise _unreachable(f"the targets cannot be reached: the nearest is {best}", failures)


def _corners(dimension: int) -> Floats:
    """Starts toward opposite corners of the ranges: the lowest, and each that is low along one axis alone."""
    half = np.where(np.vstack([np.ones(dimension), np.eye(dimension)]), 0.15, 0.85)
    return np.unique(np.vstack([half, 1 - half]).round(2), axis=0)


def _least_square(trials: Trials, trial: Trial, jacobian: Floats, accuracy: float) -> Trial:
    scales = np.maximum(abs(trials.slopes(jacobian)).max(axis=1), abs(trial.misses))
    if not trials.slopes(jacobian).any():
        return trial
    scales[scales == 0] = 1.0
    found = load("scipy.optimize").least_squares(
        lambda at: trials.at(at).misses / scales,
        trial.shares,
        lambda at: trials.slopes(trials.jacobian(trials.at(at))) / scales[:, None],
        bounds=(0, 1),
        xtol=accuracy,
        max_nfev=_MOST_SQUARES,
    )
    return trials.at(found.x)


def _is_met(trials: Trials, trial: Trial, accuracy: float) -> bool:
    jacobian = trials.jacobian(trial)
    if (step := trials.newton_step(trial, jacobian)) is not None:
        return bool(abs(step).max() <= max(_MET, accuracy))
    reach = abs(trials.slopes(jacobian)).max(axis=1)
    return bool((abs(trial.misses) <= max(_MET, accuracy) * reach + _ROUNDING * abs(trial.targets)).all())
