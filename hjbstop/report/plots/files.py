"""Every plot of a stored result."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.report.plots.answers import answer_figures
from hjbstop.report.plots.convergence import result_figures
from hjbstop.report.plots.style import save_figure
from hjbstop.results.files import TABLE, find_solutions, find_tables, read_manifest, read_results
from hjbstop.results.ownership import require_own_picture

_SUFFIXES = "png", "pdf"
Tracer = Callable[[Path, Any], list[Floats]]  # the paths to draw over a saved solution


def write_plots(
    result: Path,
    case: str | None,
    time: str,
    out: Path | None,
    regime: int | None = None,
    tracer: Tracer | None = None,
    span: Sequence[float] | None = None,
    formulas: Sequence[str] = (),
) -> Iterator[Path]:
    """Draw a folder, a CSV file or a saved solution as PNG and PDF, and yield the files."""
    drawn = False
    tables = [] if result.suffix == ".npz" else find_tables(result)
    for source in tables or [result]:
        folder = source.parent if out is None else out / source.parent.name if len(tables) > 1 else out
        figures = _table_figures(source) if tables else {}
        if result.is_dir() or not tables:
            for path in find_solutions(source.parent if tables else source, case):
                figures |= _solution_figures(path, time, regime, tracer, span, formulas)
        for name, suffix in product(figures, _SUFFIXES):
            require_own_picture(folder / f"{name}.{suffix}")
        for name, figure in figures.items():
            folder.mkdir(parents=True, exist_ok=True)
            for suffix in _SUFFIXES:
                save_figure(figure, path := folder / f"{name}.{suffix}")
                figure.set_layout_engine("none")  # laying out is slow, and once is enough
                drawn = True
                yield path
    if not drawn:
        raise InputError("there is nothing to draw: no error, no change and no saved solution", place=str(result))


def _table_figures(table: Path) -> dict[str, Figure]:
    studies = read_results(table)
    figures: dict[str, Figure] = {}
    for number, results in enumerate(studies):
        prefix = "" if table.name == TABLE else f"{table.stem}-"
        suffix = f"-{number + 1}" if len(studies) > 1 else ""
        figures |= {
            f"{prefix}{name}{suffix}": figure
            for name, figure in (result_figures(results) | answer_figures(results)).items()
        }
    return figures


def _solution_figures(
    path: Path,
    time: str,
    regime: int | None,
    tracer: Tracer | None,
    span: Sequence[float] | None = None,
    formulas: Sequence[str] = (),
) -> dict[str, Figure]:
    from hjbstop.report.plots.distribution import distribution_figure  # these load the compiler
    from hjbstop.report.plots.quantities import View, regime_names
    from hjbstop.report.plots.solution import regimes_to_draw, solution_figure
    from hjbstop.results.queries import parse_time
    from hjbstop.solution.npz import load_snapshots

    manifest = read_manifest(path.parent)
    cases = [case for case, stem in manifest.get("solutions", {}).items() if stem == path.stem]
    title = ": ".join(filter(None, (manifest.get("title"), *cases))) if cases else ""
    solution = load_snapshots(path)
    t = parse_time(time, "--time", solution.start)
    when = f"-t{t:g}" if t else ""
    view = View(span, formulas)
    figures = {}
    if solution.distribution:
        figures[f"{path.stem}-distribution{when}"] = distribution_figure(solution, t or None, title)
    traces = tracer(path, solution) if tracer and solution.notation.has_coordinates else []
    is_one_figure = regime is None and solution.mesh.domain.dimension == 1
    if is_one_figure or not solution.notation.has_coordinates:
        return figures | {path.stem + when: solution_figure(solution, t, title, view, traces)}
    for k in [regime] if regime else range(1, len(solution.regimes) + 1):
        own = regimes_to_draw(solution, k)
        stem, name = (f"{path.stem}-regime{k}", regime_names(solution)[k - 1]) if solution.others else (path.stem, "")
        figures[stem + when] = solution_figure(own, t, ", ".join(filter(None, (title, name))), view, traces)
    return figures
