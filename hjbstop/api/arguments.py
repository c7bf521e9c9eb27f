"""Turning what a caller gives into a study, and refusing an argument of the wrong kind."""

from collections.abc import Mapping
from datetime import date, datetime
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted
from hjbstop.problem.problem import Problem
from hjbstop.results.queries import parse_time
from hjbstop.spec.load import Study, load_study, study_of
from hjbstop.spec.tree import from_python

Source = Problem | str | PathLike[str] | Mapping[str, Any]
Time = float | str | date  # in years; or a tenor, or a calendar date


def study_from(source: Source, settings: Mapping[str, Any] | None, keys: Mapping[str, Any]) -> Study:
    """`keys` are further settings, which count unless they are None."""
    if not (settings is None or isinstance(settings, Mapping)):
        raise InputError(f"expected a dict, not {quoted(settings)}", ("settings",))
    pairs = list((settings or {}).items())
    # These replace the spec's, where a mapping would be merged.
    pairs += [(name, None) for name in ("probes", "distribution", "calibrate") if keys.get(name) is not None]
    pairs += [(name, value) for name, value in keys.items() if value is not None]
    plain = [(str(name), from_python(value)) for name, value in pairs]
    if isinstance(source, Problem):
        return study_of(source, plain)
    if not isinstance(source, str | PathLike | Mapping):
        raise InputError(f"expected a Problem, or a spec as a path or a dict, not {quoted(source)}")
    return load_study(source, plain, place="")


def case_names(case: object) -> list[str]:
    if not (case is None or isinstance(case, str)):
        raise InputError(f"expected the name of a case, not {quoted(case)}", ("case",))
    return [] if case is None else [case]


def count_of(value: object, name: str, least: int = 1) -> int:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"expected a whole number of at least {least}, not {quoted(value)}", (name,))
    return int(value)


def optional_count(value: object, name: str) -> int | None:
    return None if value is None else count_of(value, name)


def optional_seconds(value: object) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, Real) and float(value) > 0):
        raise InputError(f"expected a positive number, not {quoted(value)}", ("max_seconds",))
    return float(value)


def numbers_in(value: ArrayLike, name: str) -> Floats:
    try:
        if np.asarray(value).dtype.kind in "mM":  # they would pass for counts of days or of nanoseconds
            raise TypeError
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"expected numbers, not {quoted(value)}", (name,)) from None


def time_of(value: Any, name: str, start: datetime | None) -> Any:
    """In years, if it is a date or a text. Anything else is left for its user to check."""
    return parse_time(str(value), name, start) if isinstance(value, str | date | np.datetime64) else value


def times_in(values: Any, name: str, start: datetime | None) -> Floats:
    each = np.ravel(values if isinstance(values, np.ndarray) else np.array(values, object))
    return numbers_in([time_of(value, name, start) for value in each], name).ravel()


def path_of(value: object, name: str) -> Path:
    if not isinstance(value, str | PathLike):
        raise InputError(f"expected a path, not {quoted(value)}", (name,))
    return Path(value)
