"""Calendar dates, wherever a formula may stand."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

from hjbstop.base.errors import Key, blame
from hjbstop.base.tabular.calendar import without_dates

# They hold names and files, which may look like dates.
_NO_FORMULAS = {("title",), ("tables",), ("coordinates",), ("domain", "file"), ("time", "start"), ("start",)}


def in_years(value: Any, start: datetime | None, key: Key = ()) -> Any:
    """A spec or any part of one, with years from the `start` in place of its dates."""
    if key in _NO_FORMULAS:
        return value
    if isinstance(value, str | date):
        with blame(*key):
            return without_dates(value if isinstance(value, str) else value.isoformat(), start)
    if isinstance(value, Mapping):
        return {name: in_years(entry, start, (*key, name)) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(in_years(entry, start, (*key, k)) for k, entry in enumerate(value))
    return value
