"""The figures and pictures of docs/gallery.md."""

import logging
import time
from collections.abc import Iterator

import hjbstop
from benchmarks.measure import ROOT
from benchmarks.uncertainty import GALLERY
from hjbstop.report.tables.layout import with_uncertainty
from hjbstop.spec.load import load_study

PICTURES = {"american-put": 200, "exchange-rate": 192, "steering-triangle": 48}


def gallery() -> Iterator[str]:
    logging.disable(logging.WARNING)
    for name in GALLERY:
        path, started = ROOT / f"configs/{name}.yaml", time.perf_counter()
        table, seconds, case = hjbstop.run(path), time.perf_counter() - started, load_study(path).cases[0]
        row, (probe, reference) = table[table.case == case.name].iloc[-1], next(iter(case.probes.items()))
        best, doubt = row[f"best({probe})"], row[f"uncertainty({probe})"]
        answer = with_uncertainty(best, doubt) if doubt >= 0 else f"{best:.5g}"
        yield f"{name} | {row.n} | {answer} | {reference.reference:.8g} | {seconds:.1f}"
    for name, n in PICTURES.items():
        (case,) = load_study(ROOT / f"configs/{name}.yaml").cases
        method = "stopped" if name == "steering-triangle" else "auto"
        hjbstop.solve(case.problem, n, method=method).plot(ROOT / f"docs/images/{name}.png")
    logging.disable(logging.NOTSET)
