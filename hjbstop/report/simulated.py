"""What `hjbstop simulate` prints."""

from collections.abc import Sequence
from typing import Any

from tabulate import tabulate

from hjbstop.base.tabular.csv_text import write_csv
from hjbstop.base.text import printable

_FAR = 4  # standard errors
_ROUNDING = 1e-9  # of u


def _columns(rows: Sequence[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def simulation_csv(rows: Sequence[dict[str, Any]]) -> str:
    return write_csv([_columns(rows), *([row.get(name) for name in _columns(rows)] for row in rows)])


def _cell(name: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return printable(value or "")
    return format(value, {"u": "#.7g", "mean": "#.7g", "standard_error": ".1e"}.get(name, ".2%"))


def _beside(row: dict[str, Any]) -> str:
    has_noise = row["standard_error"] > _ROUNDING * abs(row["u"])
    return f"which is more than {_FAR} standard errors" if has_noise else "and all paths give the same"


def simulation_text(title: str, rows: Sequence[dict[str, Any]]) -> str:
    columns = [name for name in _columns(rows) if name != "case" or any(row["case"] for row in rows)]
    cells = [[_cell(name, row.get(name)) for name in columns] for row in rows]
    notes = [
        f"{', '.join(filter(None, (row['case'], row['probe'])))}: the mean is {gap:.1e} from u, {_beside(row)}; "
        "refine the mesh, and see whether that shrinks."
        for row in rows
        if (gap := abs(row["mean"] - row["u"])) > _FAR * row["standard_error"] + _ROUNDING * abs(row["u"])
    ]
    table = tabulate(cells, list(map(printable, columns)), stralign="right", disable_numparse=True)
    return "\n\n".join([printable(title), table, *map(printable, notes)]) + "\n"
