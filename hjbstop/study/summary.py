"""A ledger as the rows of a table, and the lines under it."""

from collections.abc import Sequence

from hjbstop.base.text import listed
from hjbstop.results.table import Results, Row
from hjbstop.spec.case import Case
from hjbstop.study.accuracy.doubts import Note, table_doubts
from hjbstop.study.accuracy.orders import against_finest, guaranteed_order
from hjbstop.study.accuracy.polishing import answered_by, note_on_paths
from hjbstop.study.accuracy.traces import course_rows, frontier_rows
from hjbstop.study.ledger import Ledger
from hjbstop.study.task import Failed, Record, Task


def warnings_of(ledger: Ledger, case: Case, with_stored: bool = False) -> list[str]:
    """The notes of the case's finest level, and the doubts of the cross-checks."""
    finest = ledger.finished(case, with_stored)[-1:]
    if not finest or ledger.needs_no_grid(finest[0][0]):
        return []
    notes = [str(doubt) for _, record in finest for doubt in record.doubts if doubt.is_said]
    notes += [
        f"the value is infinite at {record.infinite_share:.1%} of the nodes: from there no control leads to an end"
        for _, record in finest
        if record.infinite_share
    ]
    return notes + [str(doubt) for task, _ in finest for doubt in ledger.store.doubts(task) if doubt.is_said]


def notes_of(ledger: Ledger) -> dict[str, list[str]]:
    """By case, all that the table of this run's own levels should say."""
    notes = {case.name: _notes_on(ledger, case, with_stored=False) for case in ledger.study.cases}
    return {case: [note.text for note in found] for case, found in notes.items() if found}


def _rows_of(ledger: Ledger, case: Case, levels: Sequence[tuple[Task, Record | Failed]]) -> list[Row]:
    rows = ledger.rows(levels)
    finished = [(task, record) for task, record in levels if isinstance(record, Record)]
    if case.norms.is_against_finest and finished:
        count, size = len(finished), finished[-1][1].size
        rows[:count] = against_finest(case, rows[:count], lambda k: ledger.store.snapshots(*finished[k]), size)
    return rows


def _notes_on(ledger: Ledger, case: Case, with_stored: bool) -> list[Note]:
    if not (finished := ledger.finished(case, with_stored)):
        return []
    finest = finished[-1][0]
    rows = ledger.rows(finished)
    of_paths = note_on_paths(case, rows[-1], ledger.store.paths(finest))
    against = f"the errors are against n = {finest.label}, which makes the last orders too high"
    asides = of_paths, against if case.norms.is_against_finest else guaranteed_order(case, rows)
    return [
        *map(Note, warnings_of(ledger, case, with_stored)),
        *(Note(text, is_aside=True) for text in asides if text),
        *table_doubts(case, rows, [record for _, record in finished], ledger.of_the_grid(finest)),
        *([Note(ledger.unmet[case.name])] if case.name in ledger.unmet else []),
    ]


def results_of(ledger: Ledger) -> Results:
    """Every level of the spec that this run or an earlier one finished."""
    results = Results(ledger.study.name, ledger.study.title, [])
    for case in ledger.study.cases:
        levels = ledger.levels(case, with_stored=True)
        results.rows.extend(rows := _rows_of(ledger, case, levels))
        for note in _notes_on(ledger, case, with_stored=True):
            results.notes.setdefault(case.name, []).append(note.text)
            if note.is_aside:
                results.asides.setdefault(case.name, []).append(note.text)
        if levels and case.swept:
            results.swept[case.name] = case.swept
        if records := [record for _, record in levels if isinstance(record, Record)]:
            results.frontiers.extend(frontier_rows(case, records, rows[len(records) - 1]))
            results.budget.extend(ledger.budget(finished := ledger.finished(case, with_stored=True)))
            results.courses.extend(
                course_rows(case, records, [*records[-1].doubts, *ledger.shared_doubts(finished[-1][0])])
            )
            paths = ledger.store.paths(finished[-1][0])
            if traces := {name: paths[name].trace for name in answered_by(paths)}:
                results.paths[case.name] = traces
        devices = {task.caption: own.device for task, own in levels if isinstance(own, Record)}
        if set(devices.values()) - {"cpu"}:
            results.devices[case.name] = devices
        if levels and (caveat := _caveat(case)):
            results.caveats[case.name] = caveat
        histories = {t.caption: r.history for t, r in levels if isinstance(r, Record) and len(r.history) > 1}
        if histories:
            results.histories[case.name] = histories
    return results


def _caveat(case: Case) -> str:
    options = case.options
    extensions = listed(case.problem.extensions)
    chosen = options.choice and f"auto chose {options.choice}"
    beyond = extensions and f"outside the paper's theorem, with {extensions}"
    return "; ".join(filter(None, (chosen, options.caveat, beyond)))
