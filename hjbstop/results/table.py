"""What a study found, in the form that tables and plots read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hjbstop.base.errors import blame
from hjbstop.base.text import choose

COLUMNS = (
    "case", "n", "h", "nodes", "dt", "steps", "error", "overshoot", "undershoot", "change", "order", "seconds",
)  # fmt: skip

FRONTIER_COLUMNS = ("case", "frontier", "t", "best", "uncertainty")
COURSE_COLUMNS = ("case", "name", "t", "best", "uncertainty")
BUDGET_COLUMNS = ("case", "probe", "cause", "size", "advice")
_NORM = re.compile(r"(max|L1|L2)(, |$)")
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
    chosen: Sequence[str] = ()  # the columns to show, if not the usual ones

    @property
    def columns(self) -> list[str]:
        extra = dict.fromkeys(name for row in self.rows for name in row if name not in (*COLUMNS, "failure"))
        return [*COLUMNS, *extra, *["failure"] * any(row.get("failure") for row in self.rows)]

    @property
    def probes(self) -> list[str]:
        return [name.removeprefix("best(")[:-1] for name in self.columns if name.startswith("best(")]

    @property
    def error_labels(self) -> list[str]:
        """What stands in the brackets of each column of errors: a probe, or one of the `norms`."""
        return [name.removeprefix("error(")[:-1] for name in self.columns if name.startswith("error(")]

    @property
    def norms(self) -> list[str]:
        return [label for label in self.error_labels if _NORM.match(label) and f"u({label})" not in self.columns]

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


def with_columns(studies: Sequence[Results], text: str) -> list[Results]:
    """To show those that the text names. A comma within brackets is part of a name, and spaces do not matter."""
    known = {"".join(name.split()): name for results in studies for name in results.columns}
    names = [""]
    for char in "".join(text.split()):
        if char == "," and names[-1].count("(") == names[-1].count(")"):
            names.append("")
        else:
            names[-1] += char
    with blame("--columns"):
        chosen = [known[name if name in known else choose("column", name, known)] for name in names]
    return [replace(results, chosen=list(dict.fromkeys(chosen))) for results in studies]
