"""What a `Problem` is made from, as the user gave it."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from hjbstop.base.errors import InputError, blame
from hjbstop.base.tabular.calendar import read_start_date
from hjbstop.base.text import quoted, unknown
from hjbstop.expr.scope import Formula
from hjbstop.expr.tables.table import Table
from hjbstop.geometry.domains import Domain
from hjbstop.geometry.domains.point import Point
from hjbstop.problem.calendar_dates import in_years
from hjbstop.problem.controls.control_set import Controls, is_list
from hjbstop.problem.tables.reading import read_rates, read_table


class Arguments(NamedTuple):
    domain: Domain
    horizon: float | str
    sigma: Formula | Sequence[Any]
    drift: Formula | Sequence[Formula]
    discount: Formula
    source: Formula
    terminal: Any
    boundary: Formula | Mapping[str, Any] | None
    exact: Formula | None
    obstacle: Mapping[str, Formula]
    controls: Controls
    optimize: str | Mapping[str, str]
    define: Mapping[str, Formula]
    coordinates: Sequence[str] | None
    tables: Mapping[str, Table]
    regimes: Mapping[str, Any] | None
    jumps: Sequence[Mapping[str, Any]] | None
    impulses: Sequence[Mapping[str, Any]] | None
    dates: Sequence[Mapping[str, Any]] | None
    start: datetime | None


def checked_arguments(given: Mapping[str, Any]) -> Arguments:
    """With tables and dates read. A spec's model has checked the forms, but a caller in Python may give anything."""
    with blame("time", "start"):
        start = read_start_date(given["start"])
    given = in_years({name: given[name] for name in Arguments._fields}, start) | {"start": start}
    domain = given["domain"] if given["domain"] is not None else _no_domain(given)
    if not isinstance(domain, Domain):
        raise InputError(f"expected a domain such as hjbstop.Disk(), not {quoted(domain)}", ("domain",))
    mappings = {name: _mapping(given[name], name) for name in ("define", "obstacle", "tables")}
    for side in mappings["obstacle"]:
        if side not in ("lower", "upper"):
            raise InputError(unknown("key", side, ("lower", "upper")), ("obstacle", side))
    coordinates = given["coordinates"]
    if not (coordinates is None or is_list(coordinates) or isinstance(coordinates, str)):
        raise InputError(f"expected a list of names, not {quoted(coordinates)}", ("coordinates",))
    mappings["tables"] = {
        name: table
        if isinstance(table, Table)
        else read_table(_mapping(table, "tables", name), ("tables", name), start)
        for name, table in mappings["tables"].items()
    }
    plain: dict[str, Any] = {name: given[name] for name in Arguments._fields}
    plain |= mappings
    if isinstance(regimes := given["regimes"], Mapping) and isinstance(regimes.get("rates"), Mapping):
        plain["regimes"] = {**regimes, "rates": read_rates(regimes["rates"], ("regimes", "rates"))}
    plain["domain"] = domain
    plain["controls"] = given["controls"] or {}
    return Arguments(**plain)


def _no_domain(given: Mapping[str, Any]) -> Point:
    if not given["regimes"]:
        raise InputError("is required, unless the state is only a regime", ("domain",))
    for name, default in (("coordinates", None), ("boundary", None), ("sigma", 0), ("drift", 0)):
        if is_list(given[name]) or given[name] != default:
            raise InputError(f"is required, since the problem has `{name}`", ("domain",))
    return Point()


def _mapping(value: object, *key: str) -> Mapping[str, Any]:
    if not (value is None or isinstance(value, Mapping)):
        raise InputError(f"expected a dict, not {quoted(value)}", key)
    return value or {}
