"""The answers of a study, with one row for each case: answers.csv, and the short table of a sweep."""

from collections.abc import Sequence

from hjbstop.base.tabular.csv_text import write_csv
from hjbstop.base.text import printable
from hjbstop.report.repeats import once_each
from hjbstop.report.tables.layout import Column, Group, Layout, in_panels, with_uncertainty
from hjbstop.results.table import Results, Row


def answers_csv(studies: Sequence[Results]) -> str:
    """Several studies share one table, with the further column `study`."""
    rows = [{"study": results.name} | row for results in studies for row in results.answers]
    columns = list(dict.fromkeys(name for row in rows for name in row))[len(studies) == 1 :]
    return write_csv([columns, *([row.get(name) for name in columns] for row in rows)])


def traces_csv(rows: Sequence[Row]) -> str:
    """Of frontiers or paths over time."""
    return write_csv([list(rows[0]), *(list(row.values()) for row in rows)])


def is_sweep_of_answers(results: Results) -> bool:
    """And not a study of convergence to an `exact` solution, whose levels are what matters."""
    has_errors = any(row.get("error") is not None for row in results.rows)
    return len(results.by_case) > 1 and bool(results.swept and results.probes) and not has_errors


def lay_out_answers(results: Results, most_characters: int) -> Layout:
    rows = results.answers
    stems = [results.unswept_name(row["case"]) for row in rows]
    labels = [Column("case", list(map(printable, stems)))] * (any(stems) or not results.swept_names)
    for name in results.swept_names:
        labels.append(Column(printable(name), [_label(results.swept.get(row["case"], {}).get(name)) for row in rows]))
    groups = [Group("", [Column(printable(name), [_answer(row, name) for row in rows])]) for name in results.probes]
    return Layout(printable(results.title), in_panels(Group("", labels), groups, most_characters), _notes(results))


def _label(value: float | str | None) -> str:
    return "-" if value is None else printable(value) if isinstance(value, str) else f"{value:.10g}"


def _answer(row: Row, name: str) -> str:
    best, doubt = row.get(f"best({name})"), row.get(f"uncertainty({name})")
    if best is None:
        return "failed" if row.get("failure") else "-"
    return f"{best:.4g} ± ?" if doubt is None else with_uncertainty(best, doubt)


def _notes(results: Results) -> list[str]:
    """Each once, and only those that bear on the answers."""
    by_case = {case: _notes_of(results, case) for case in results.by_case}
    first, *others = by_case.values()
    shared = [note for note in first if all(note in notes for notes in others)]
    own = [(case, f"{case}: {note}") for case, notes in by_case.items() for note in notes if note not in shared]
    lines = [f"In every case: {note}" if others else note[0].upper() + note[1:] for note in shared] + once_each(own)
    return [printable(f"{line}.") for line in lines]


def _notes_of(results: Results, case: str) -> list[str]:
    notes = [note for note in results.notes.get(case, []) if note not in results.asides.get(case, [])]
    failed = [row for row in results.by_case[case] if row.get("failure")]
    return notes + [f"it failed at n = {row['n']}: {row['failure']}" for row in failed]
