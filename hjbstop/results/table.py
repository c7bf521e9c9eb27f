"""What a study found, in the form that tables and plots read."""

from dataclasses import dataclass, field
from typing import Any

COLUMNS = (
    "case", "n", "h", "nodes", "dt", "steps", "error", "overshoot", "undershoot", "change", "order", "seconds",
)  # fmt: skip

FRONTIER_COLUMNS = ("case", "frontier", "t", "best", "uncertainty")
COURSE_COLUMNS = ("case", "name", "t", "best", "uncertainty")
BUDGET_COLUMNS = ("case", "probe", "cause", "size", "advice")
Row = dict[str, Any]  # by column; a value that is not known is None or absent


@dataclass(frozen=True)
class Results:
    name: str
    title: str
    rows: list[Row]
    caveats: dict[str, str] = field(default_factory=dict)  # by case
    histories: dict[str, dict[str, list[list[float]]]] = field(default_factory=dict)  # (t, error) by case and n
    notes: dict[str, list[str]] = field(default_factory=dict)  # reasons to doubt each case's finest level
    asides: dict[str, list[str]] = field(default_factory=dict)  # those of the notes that only explain the orders
    swept: dict[str, dict[str, float | str]] = field(default_factory=dict)  # by case: the value of each swept name
    frontiers: list[Row] = field(default_factory=list)  # over time
    courses: list[Row] = field(default_factory=list)  # an equilibrium's paths and means, over time
    budget: list[Row] = field(default_factory=list)  # the parts of each uncertainty
    paths: dict[str, dict[str, list[list[float]]]] = field(default_factory=dict)  # rows (t, x, a), by case and probe
    devices: dict[str, dict[str, str]] = field(default_factory=dict)  # by case and n, if a GPU was asked for

    @property
    def columns(self) -> list[str]:
        extra = dict.fromkeys(name for row in self.rows for name in row if name not in (*COLUMNS, "failure"))
        return [*COLUMNS, *extra, *["failure"] * any(row.get("failure") for row in self.rows)]

    @property
    def probes(self) -> list[str]:
        return [name.removeprefix("best(")[:-1] for name in self.columns if name.startswith("best(")]

    @property
    def swept_names(self) -> list[str]:
        return list(dict.fromkeys(name for values in self.swept.values() for name in values))

    def unswept_name(self, case: str) -> str:
        """The name that it has under `cases`."""
        first = next(iter(self.swept.get(case, {})), None)
        return case if first is None else f", {case}".rpartition(f", {first}=")[0].removeprefix(", ")

    @property
    def answers(self) -> list[Row]:
        """For each case: its swept values, and the best value and uncertainty of each probe on its last level."""
        columns = [f"{kind}({name})" for name in self.probes for kind in ("best", "uncertainty")]
        has_failures = "failure" in self.columns
        answers = []
        for case, rows in self.by_case.items():
            last = next((row for row in reversed(rows) if not row.get("failure")), {})
            own = self.swept.get(case, {})
            swept = {
                f"{name} (swept)" if name in ("case", "study", "failure") else name: own.get(name)
                for name in self.swept_names
            }
            failure = {"failure": rows[-1].get("failure")} if has_failures else {}
            answers.append({"case": case, **swept, **{name: last.get(name) for name in columns}, **failure})
        return answers

    @property
    def by_case(self) -> dict[str, list[Row]]:
        cases: dict[str, list[Row]] = {}
        for row in self.rows:
            cases.setdefault(row["case"], []).append(row)
        return cases
