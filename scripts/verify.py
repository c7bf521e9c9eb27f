"""Compare a results folder with the published tables: verify.py RESULTS [--levels K]."""

import argparse
import csv
import sys
from collections.abc import Iterator
from pathlib import Path

import yaml

PRINTED_AS = {"h": ".3e", "steps": ".0f", "error": ".3e", "order": ".3f"}


def compare(results: Path, levels: int | None) -> Iterator[list[str]]:
    """For each published row, how the computed one differs from it."""
    for example, cases in yaml.safe_load(Path(__file__).with_name("published.yaml").read_text()).items():
        table = results / example / "convergence.csv"
        rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines() if table.exists() else [])
        computed = {(row["case"], row["n"]): row for row in rows}
        for case, columns in cases.items():
            for index, n in enumerate(columns["n"].split()[:levels]):
                where = f"{example} {case}".strip() + f", n = {n}"
                if (row := computed.get((case, n))) is None:
                    yield [f"{where}: missing"]
                    continue
                figures = {name: (_printed(row[name], name), columns[name].split()[index]) for name in PRINTED_AS}
                yield [
                    f"{where}: {name} is {ours}, and the paper has {theirs}"
                    for name, (ours, theirs) in figures.items()
                    if ours != _printed(theirs, name)
                ]


def _printed(cell: str, column: str) -> str:
    return "none" if cell in ("", "none") else format(float(cell), PRINTED_AS[column])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--levels", type=int, help="compare only the first K levels")
    arguments = parser.parse_args()
    rows = list(compare(arguments.results, arguments.levels))
    for mismatches in filter(None, rows):
        print(*mismatches, sep="\n")
    print(f"{rows.count([])} of {len(rows)} rows match the paper to every printed digit")
    return int(any(rows))


if __name__ == "__main__":
    sys.exit(main())
