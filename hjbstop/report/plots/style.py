"""What all plots share: a style fit for print, and saving."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hjbstop.base.errors import InputError
from hjbstop.base.files import replacing
from hjbstop.base.text import printable, unknown
from hjbstop.results.ownership import PICTURES_MAKER

# Okabe and Ito's colours, which stay distinct for colour-blind readers; markers do the same in greyscale.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>P"
_LEGEND_ROWS = 16
_LONGEST_LABEL = 60
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return printable(text if len(text) <= 200 else text[:197] + "...").replace("$", r"\$")


def legend_label(text: str) -> str:
    """Matplotlib leaves out a label that starts with an underscore."""
    return " " * text.startswith("_") + literal(text[:_LONGEST_LABEL])


def add_legend(axes: Axes, lines: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    axes.legend(lines, list(map(legend_label, names)), ncols=-(-len(lines) // _LEGEND_ROWS), **options)


def save_figure(figure: Figure, path: Path) -> None:
    form = path.suffix.removeprefix(".").lower() or "png"
    if form not in (known := figure.canvas.get_supported_filetypes()):
        raise InputError(unknown("type of picture", form, known), place=str(path))
    with styled(), replacing(path) as scratch:
        metadata = {"png": {"Software": PICTURES_MAKER}, "pdf": {"Creator": PICTURES_MAKER}}.get(form)
        figure.savefig(scratch, format=form, metadata=metadata)
