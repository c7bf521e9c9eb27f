"""What a study reads from other files."""

import json
from datetime import datetime
from pathlib import Path
from typing import Any

from hjbstop.base.errors import Key, under
from hjbstop.expr.scope import Scope
from hjbstop.expr.tables.table import Table
from hjbstop.geometry.domains import DOMAINS
from hjbstop.geometry.domains.domain import Domain
from hjbstop.problem.tables.reading import read_rates, read_table


class Resources:
    """Builds each distinct domain, table and matrix once. It can be pickled, so a worker needs no file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._built: dict[str, Domain] = {}
        self._tables: dict[str, Table] = {}
        self._rates: dict[str, list[list[float]]] = {}

    def domain(self, spec: dict[str, Any], scope: Scope) -> Domain:
        arguments = {
            name: value
            if name in ("type", "file", "periodic")
            else numbers(value, scope, ("domain", name), name == "bounds")
            for name, value in spec.items()
        }
        if (identity := json.dumps(arguments)) not in self._built:
            if "file" in arguments:
                arguments["file"] = self._folder / arguments["file"].replace("\\", "/")
            with under("domain"):
                self._built[identity] = DOMAINS[arguments.pop("type")](**arguments)
        return self._built[identity]

    def table(self, name: str, spec: dict[str, Any], start: datetime | None, scope: Scope) -> Table:
        factors = {
            column: scope.number(factor, ("tables", name, "scale", column))
            for column, factor in spec.get("scale", {}).items()
        }
        spec = spec | {"scale": factors}
        if (identity := json.dumps([name, spec, str(start)])) not in self._tables:
            self._tables[identity] = read_table(spec, ("tables", name), start, self._folder)
        return self._tables[identity]

    def rates(self, spec: dict[str, Any]) -> list[list[float]]:
        if (identity := json.dumps(spec)) not in self._rates:
            self._rates[identity] = read_rates(spec, ("regimes", "rates"), self._folder)
        return self._rates[identity]


def numbers(value: Any, scope: Scope, key: Key, allows_infinity: bool = False) -> Any:
    if isinstance(value, list):
        return [numbers(entry, scope, (*key, k), allows_infinity) for k, entry in enumerate(value)]
    for sign in ("", "-") if allows_infinity else ():
        if scope.is_infinite(value, sign):
            return float(f"{sign}inf")
    return scope.number(value, key)
