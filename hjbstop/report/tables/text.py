"""Tables for a terminal and for Markdown."""

import re
import textwrap

from tabulate import tabulate

from hjbstop.base.text import printable
from hjbstop.report.tables.answers import lay_out_answers
from hjbstop.report.tables.layout import Group, Layout, lay_out
from hjbstop.report.tables.refinement import lay_out_refinement
from hjbstop.results.table import BUDGET_COLUMNS, Results

_MOST_CHARACTERS = 132
_CAUSE_WIDTH = 44


def plain_table(results: Results, width: int | None = None, answers: bool = False) -> str:
    """Of the levels, or only of the `answers`. With a `width`, no line is longer."""
    room = width or _MOST_CHARACTERS
    return _plain(lay_out_answers(results, room) if answers else lay_out(results, room, probes_first=True), width)


def refinement_table(results: Results, width: int | None = None) -> str:
    return _plain(lay_out_refinement(results, width or _MOST_CHARACTERS), width)


def budget_table(results: Results) -> str:
    """The parts of each uncertainty, if there are any."""
    names = [name for name in BUDGET_COLUMNS if name != "case" or any(row[name] for row in results.budget)]
    sized = [row | {"size": "unknown" if row["size"] is None else f"{row['size']:.1e}"} for row in results.budget]
    rows = [[printable(row[name]) for name in names] for row in sized]
    widths = [_CAUSE_WIDTH if name in ("cause", "advice") else None for name in names]
    return f"\n{tabulate(rows, names, maxcolwidths=widths, disable_numparse=True)}\n" if rows else ""


def _plain(layout: Layout, width: int | None) -> str:
    title, *notes = (textwrap.fill(text, width) if width else text for text in (layout.title, *layout.notes))
    return "\n\n".join([title, *map(_plain_panel, layout.panels), *filter(None, ["\n".join(notes)])]) + "\n"


def _plain_panel(groups: list[Group]) -> str:
    """Each group is a table of its own under its case's name; they are then set side by side."""
    blocks = []
    headings = [textwrap.wrap(group.case, group.width - 2) for group in groups]
    for group, name in zip(groups, headings, strict=True):
        columns = [[column.name, "-" * (column.width - 2), *column.cells] for column in group.columns]
        lines = tabulate(zip(*columns, strict=True), tablefmt="plain", stralign="right", disable_numparse=True).split(
            "\n"
        )
        width = group.width - 2
        heading = [line.center(width) for line in [""] * (max(map(len, headings)) - len(name)) + name]
        blocks.append(heading + [line.rjust(width) for line in lines])
    return "\n".join("   ".join(parts).rstrip() for parts in zip(*blocks, strict=True))


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|#&~$!]|^[-+]|(?<=^\d)[.)])", r"\\\1", text)


def _cell(text: str) -> str:
    """A number stays as it is; the name of a case does not."""
    return text if re.fullmatch(r"[-+\w.± ?]*", text) and "_" not in text else _escaped(text)


def markdown_table(results: Results, answers: bool = False) -> str:
    layout = (lay_out_answers if answers else lay_out)(results, 2 * _MOST_CHARACTERS)
    parts = [f"**{_escaped(layout.title)}**"]
    for groups in layout.panels:
        headers = [_escaped(f"{g.case}: {c.name}" if g.case else c.name) for g in groups for c in g.columns]
        rows = zip(*(map(_cell, column.cells) for group in groups for column in group.columns), strict=True)
        parts.append(tabulate(rows, headers, tablefmt="pipe", stralign="right", disable_numparse=True))
    return "\n\n".join([*parts, *map(_escaped, layout.notes)]) + "\n"
