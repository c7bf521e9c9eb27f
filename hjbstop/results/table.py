"""What a study found, in the form that tables and plots read."""

from dataclasses import dataclass, field
from typing import Any

COLUMNS = (
    "case", "n", "h", "nodes", "dt", "steps", "error", "overshoot", "undershoot", "change", "order", "seconds",
)  # fmt: skip

FRONTIER_COLUMNS = ("case", "frontier", "t", "best", "uncertainty")

Row = dict[str, Any]  # by column; a value that is not known is None or absent


@dataclass(frozen=True)
class Results:
    name: str
    title: str
    rows: list[Row]
    caveats: dict[str, str] = field(default_factory=dict)  # by case
    histories: dict[str, dict[str, list[list[float]]]] = field(default_factory=dict)  # (t, error) by case and n
    notes: dict[str, list[str]] = field(default_factory=dict)  # reasons to doubt each case's finest level
    swept: dict[str, dict[str, float | str]] = field(default_factory=dict)  # by case: the value of each swept name
    frontiers: list[Row] = field(default_factory=list)  # over time

    @property
    def columns(self) -> list[str]:
        extra = dict.fromkeys(name for row in self.rows for name in row if name not in (*COLUMNS, "failure"))
        return [*COLUMNS, *extra, *["failure"] * any(row.get("failure") for row in self.rows)]

    @property
    def by_case(self) -> dict[str, list[Row]]:
        cases: dict[str, list[Row]] = {}
        for row in self.rows:
            cases.setdefault(row["case"], []).append(row)
        return cases
