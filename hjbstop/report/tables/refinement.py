"""How the answers of a run to a tolerance settled, level by level."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from hjbstop.base.text import printable
from hjbstop.report.tables.layout import Column, Group, Layout, answer_lines, cell_of, in_panels, note_lines, scientific
from hjbstop.results.table import Results, Row


def lay_out_refinement(results: Results, most_characters: int) -> Layout:
    """Each probe with its own change from the level before. Without probes, it is the change of u as a whole."""
    panels = []
    for case, rows in results.by_case.items():
        columns = [column for name in results.probes for column in _of_probe(rows, name)]
        whole = ("error",) if columns else ("error", "change")
        columns += [_column(rows, name) for name in whole if rows[-1].get(name) is not None]
        bare, timed = (
            in_panels(Group("", [_column(rows, "n")]), [Group(printable(case), shown)], most_characters)
            for shown in (columns, [*columns, _column(rows, "seconds")])
        )
        panels += timed if len(timed) == len(bare) else bare
    return Layout(printable(results.title), panels, note_lines(results) + answer_lines(results))


def _column(rows: Sequence[Row], name: str, heading: str = "") -> Column:
    return Column(printable(heading or name), [cell_of(row, name) for row in rows])


def _of_probe(rows: Sequence[Row], name: str) -> Iterator[Column]:
    values = [row.get(f"u({name})") for row in rows]
    if any(value is not None for value in values):
        yield _column(rows, f"u({name})", name)
        yield Column("change", ["-", *(_change(*pair) for pair in pairwise(values))])
    if rows[-1].get(f"error({name})") is not None:
        yield _column(rows, f"error({name})", "error")


def _change(before: float | None, after: float | None) -> str:
    if before is None or after is None or not math.isfinite(after - before):
        return "-"
    return scientific(after - before, "+.1e") if after != before else "0"
