"""A convergence table laid out for reading: cases side by side, in panels that fit a page."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

from hjbstop.base.text import printable
from hjbstop.results.table import Results, Row

_MEASURES = ("error", "change", "order")
_OF_THE_LEVEL = ("h", "nodes", "dt", "steps")
_MOST_PLAIN_DIGITS = 10  # after the point, or of the value: more make a run of zeros that nobody can count


class Column(NamedTuple):
    name: str
    cells: list[str]

    @property
    def width(self) -> int:
        return max(map(len, [self.name, *self.cells])) + 2


class Group(NamedTuple):
    """Adjacent columns under one case's name, or under none if all cases share them."""

    case: str
    columns: list[Column]
    room: int = 1000  # a longer name is folded

    @property
    def width(self) -> int:
        return max(sum(column.width for column in self.columns), min(len(self.case) + 2, self.room))


class Layout(NamedTuple):
    title: str
    panels: list[list[Group]]
    notes: list[str]
    norms: Sequence[str] = ()


def scientific(value: float, form: str = ".3e") -> str:
    """By default four digits, as in the paper: 6.388e-3."""
    if math.isinf(value):
        return str(value)
    digits, exponent = format(value, form).split("e")
    return f"{digits}e{int(exponent)}"


def cell_of(row: Row | None, name: str) -> str:
    value: Any = row.get(name) if row else None
    if value is None:
        return "" if row is None else "failed" if row.get("failure") and name in ("error", "change") else "-"
    if name in ("n", "nodes", "steps", "iterations"):
        return str(value)
    if name in ("order", "seconds") or name.startswith("order("):
        return f"{value:.3f}"
    if name.startswith(("u(", "limit(", "best(")):
        return f"{value:#.7g}"
    return scientific(value)


def lay_out(results: Results, most_characters: int, probes_first: bool = False) -> Layout:
    cases = {case: _by_level(rows) for case, rows in results.by_case.items()}
    levels = list(dict.fromkeys(level for rows in cases.values() for level in rows))
    levels.sort(key=lambda level: ([int(count) for count in str(level[0]).split("x")], level[1]))
    shared = [Column("n", [str(n) for n, _ in levels])]
    own = []
    for name in [name for name in results.chosen or ("h", "steps") if name in _OF_THE_LEVEL]:
        seen = [{cell_of(rows.get(n), name) for rows in cases.values()} - {"", "-"} for n in levels]
        if all(len(values) <= 1 for values in seen):
            shared.append(Column(name, [min(values, default="-") for values in seen]))
        else:
            own.append(name)
    notes = note_lines(results)
    if own == ["steps"] and len(cases) > 2:  # as in the paper, so that four cases fit side by side
        notes.insert(0, _steps_note(results))
        own = []
    norms = [f"{kind}({label})" for label in results.norms for kind in ("error", "order")]
    probes = [name for name in results.columns if "(" in name and not name.startswith(("best(", "uncertainty("))]
    probes = [name for name in probes if name not in norms]
    usual = (*probes, *_MEASURES, *norms) if probes_first else (*_MEASURES, *norms, *probes)
    chosen = [name for name in results.chosen if name not in ("case", "n", "failure", *_OF_THE_LEVEL)]
    measures = chosen if results.chosen else (*usual, "iterations", "seconds")
    groups = []
    for case, rows in cases.items():
        names = [name for name in (*own, *measures) if _any(rows, name)]
        names += ["error"] * (not names or (_any(rows, "failure") and not {"error", "change"} & set(names)))
        columns = [Column(printable(name), [cell_of(rows.get(n), name) for n in levels]) for name in names]
        groups.append(Group(printable(case), columns))
    return Layout(
        printable(results.title),
        in_panels(Group("", shared), groups, most_characters),
        notes + answer_lines(results),
        results.norms,
    )


def _by_level(rows: Sequence[Row]) -> dict[tuple[Any, int], Row]:
    """By n, and by how often that has come before."""
    return {(row["n"], sum(other["n"] == row["n"] for other in rows[:k])): row for k, row in enumerate(rows)}


def with_uncertainty(value: float, uncertainty: float) -> str:
    """The uncertainty rounded up to two digits, after taking in the value's own rounding to the same place."""
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if not uncertainty:
        return f"{value:.15g} ± 0"
    place = math.floor(math.log10(uncertainty)) - 1
    unit = 10.0**place
    shown = round(value / unit) * unit + 0.0
    uncertainty = math.ceil((uncertainty + abs(shown - value)) / unit - 1e-9) * unit
    if max(abs(value), 1) > 10.0**_MOST_PLAIN_DIGITS * unit:
        return f"{shown:.15g} ± {scientific(uncertainty, '.1e')}"
    decimals = max(-place, 0)
    return f"{shown:.{decimals}f} ± {uncertainty:.{decimals}f}"


def answer_lines(results: Results) -> list[str]:
    """For each probe, from the last level that finished."""
    lines = []
    for case, rows in results.by_case.items():
        for last in [row for row in rows if not row.get("failure")][-1:]:
            for name in (name[5:-1] for name in last if name.startswith("best(") and last[name] is not None):
                best = last[f"best({name})"]
                doubt = last.get(f"uncertainty({name})")
                answer = (
                    f"{best:.4g} so far, with no uncertainty yet" if doubt is None else with_uncertainty(best, doubt)
                )
                lines.append(printable(f"{case + ': ' if case else ''}{name} = {answer}"))
    return lines


def _any(rows: dict[Any, Row], name: str) -> bool:
    return any(row.get(name) not in (None, "") for row in rows.values())


def in_panels(shared: Group, groups: Sequence[Group], most_characters: int) -> list[list[Group]]:
    room = most_characters - shared.width
    pieces: list[Group] = []
    for group in groups:  # a case that is too wide by itself is cut between columns
        pieces.append(Group(group.case, [], room))
        for column in group.columns:
            if pieces[-1].columns and sum(c.width for c in pieces[-1].columns) + column.width > room:
                pieces.append(Group(group.case, [], room))
            pieces[-1].columns.append(column)
    panels: list[list[Group]] = []
    for piece in pieces:
        if not panels or sum(group.width + 1 for group in panels[-1][1:]) + piece.width > room:
            panels.append([shared])
        panels[-1].append(piece)
    return [_without_empty_rows(panel) for panel in panels]


def _without_empty_rows(panel: list[Group]) -> list[Group]:
    """Drop the levels that only cases in other panels have."""
    used = [any(row) for row in zip(*(column.cells for group in panel[1:] for column in group.columns), strict=True)]
    return [
        Group(case, [Column(name, list(compress(cells, used))) for name, cells in columns], room)
        for case, columns, room in panel
    ]


def _steps_note(results: Results) -> str:
    cases_with: dict[str, list[str]] = {}
    for case, rows in results.by_case.items():
        cases_with.setdefault(", ".join(cell_of(row, "steps") for row in rows), []).append(printable(case))
    return "Steps: " + "; ".join(f"{counts} ({' / '.join(cases)})" for counts, cases in cases_with.items()) + "."


def note_lines(results: Results) -> list[str]:
    cases_with: dict[str, list[str]] = {}
    for case, caveat in results.caveats.items():
        if case in results.by_case:
            cases_with.setdefault(caveat, []).append(case or "This run")
    notes = [f"{' / '.join(cases)}: {caveat}." for caveat, cases in cases_with.items()]
    notes += [
        f"{case}, {note}." if case else f"{note[0].upper()}{note[1:]}."
        for case in results.by_case
        for note in results.notes.get(case, [])
    ]
    notes += [
        f"{row['case'] or 'The run'} failed at n = {row['n']}: {row['failure']}"
        for row in results.rows
        if row.get("failure")
    ]
    return list(map(printable, notes))
