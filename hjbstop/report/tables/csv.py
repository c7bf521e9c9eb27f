"""convergence.csv."""

from collections.abc import Sequence

from hjbstop.base.tabular.csv_text import write_csv
from hjbstop.results.table import Results


def csv_table(studies: Sequence[Results]) -> str:
    """Several studies share one table, with the further column `study`."""
    columns = list(dict.fromkeys(name for results in studies for name in results.columns))
    if chosen := studies[0].chosen:
        columns = list(dict.fromkeys(["case", "n", *chosen]))
    columns = ["study"] * (len(studies) > 1) + columns
    rows = [{"study": results.name, **row} for results in studies for row in results.rows]
    return write_csv([columns, *([row.get(name) for name in columns] for row in rows)])
