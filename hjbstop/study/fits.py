"""The fits of a run's cases: found by trials or read from the store, and adopted."""

import hashlib

from hjbstop.auto.fit import Fit
from hjbstop.auto.fitting import fit_of, needs_fit
from hjbstop.spec.case import Case
from hjbstop.study.deadline import Deadline
from hjbstop.study.store import Store
from hjbstop.study.task import Task


class Fits:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._keys: dict[Case, str] = {}
        self._latest: Fit | None = None  # the next case of a sweep starts from it

    def restore(self, case: Case) -> bool:
        """Whether the case has all the fit that it needs."""
        if not needs_fit(case.brief):
            return True
        if fit := self._store.fit(self._key(case)):
            case.adopt(fit)
            self._latest = fit
        return fit is not None

    def find(self, case: Case, deadline: Deadline, is_rough: bool = False) -> None:
        if needs_fit(case.brief):
            self._key(case)
            neighbour = self._latest if case.swept and not case.fit else None
            self._latest = fit_of(case.brief, deadline.require_time, neighbour, is_rough)
            case.adopt(self._latest)
            self.keep(case)

    def keep(self, case: Case) -> None:
        if case.fit:
            self._store.put_fit(self._key(case), case.fit)

    def _key(self, case: Case) -> str:
        """It is first asked for before the case has a fit, which changes the keys of its levels."""
        if case not in self._keys:
            self._keys[case] = Task(case, 0).key + hashlib.sha256(repr(case.tolerance).encode()).hexdigest()[:8]
        return self._keys[case]
