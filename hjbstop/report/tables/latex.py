"""Tables for pdflatex. They need booktabs and no other package."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from hjbstop.expr.tokens import spelled_out
from hjbstop.report.tables.answers import lay_out_answers
from hjbstop.report.tables.layout import Group, lay_out
from hjbstop.results.table import Results

_MOST_CHARACTERS = 132
_SCIENTIFIC = r"-?[\d.]+e[-+]?\d+"
_NUMBER = rf"(-?[\d.]+|{_SCIENTIFIC})"
_HEADINGS = {"n": "$n$", "h": "$h$", "steps": "$N_t$", "error": r"$E_\infty$", "order": r"$p_\infty$"}
_HEADINGS |= {
    "change": "Change",
    "seconds": "Time (s)",
    "dt": r"$\Delta t$",
    "nodes": "Nodes",
    "iterations": "Iterations",
}
_SUBSCRIPTS = {"max": r"\infty", "L1": "1", "L2": "2"}
_LETTERS = {"ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ł": "l", "Ł": "L"}
_SYMBOLS = {"−": "-", "×": r"\times", "·": r"\cdot", "±": r"\pm", "≤": r"\le", "≥": r"\ge", "≠": r"\ne"}
_SYMBOLS |= {"≈": r"\approx", "∞": r"\infty", "→": r"\to", "∂": r"\partial", "∇": r"\nabla", "√": r"\surd"}
_SYMBOLS |= {"°": r"^\circ", "²": "^2", "³": "^3", "⁄": "/"}
_ESCAPES = {
    **{char: rf"\{char}" for char in "#$%&_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": "{}`{}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    **{char: rf"\{name}{{}}" for char, name in _LETTERS.items()},
    **{char: rf"\ensuremath{{{code}}}" for char, code in _SYMBOLS.items()},
    **{char: rf"\ensuremath{{\{spelled_out(char)}}}" for char in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def escape(text: str) -> str:
    """Text that pdflatex prints as it stands. A character that its fonts lack is shown by its code point."""
    escaped = "".join(map(_escape_character, unicodedata.normalize("NFC", text)))
    return re.sub("-(?=-)", "-{}", escaped)


def _escape_character(char: str) -> str:
    if char in _ESCAPES or char.isascii():
        return _ESCAPES.get(char, char)
    base, *marks = parts = list(unicodedata.normalize("NFKD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    if all(part.isascii() or part in _ESCAPES for part in parts):
        return "".join(map(_escape_character, parts))
    return f"{{[}}U+{ord(char):04X}{{]}}"


def _cell(text: str) -> str:
    if re.fullmatch(rf"{_SCIENTIFIC}|{_NUMBER} ± ({_NUMBER}|\?)", text):
        text = re.sub(r"e([-+]?\d+)", lambda power: rf"\mathrm{{e}}{{{int(power[1])}}}", text)
        return "$" + text.replace("±", r"\pm") + "$"
    if re.fullmatch(r"-[\d.]+|\d+(x\d+)+", text):
        return "$" + text.replace("x", r"\times ") + "$"
    return "--" if text == "-" else escape(text)


def latex_table(results: Results, answers: bool = False) -> str:
    """One float for each panel, since a float cannot break across pages."""
    layout = (lay_out_answers if answers else lay_out)(results, _MOST_CHARACTERS)
    label = "-".join([*re.findall("[A-Za-z0-9]+", results.name), *["answers"] * answers])
    lines = []
    for number, groups in enumerate(layout.panels):
        wide = sum(group.width for group in groups) > 80
        lines += [
            # LaTeX holds back only so many floats, so a long run of panels is flushed now and then.
            r"\begin{table}[htbp]" if number % 8 < 7 else r"\clearpage\begin{table}[htbp]",
            rf"\caption{{{escape(layout.title)}{' (continued)' * (number > 0)}}}",
            rf"\label{{tab:{label}{f'-{number + 1}' if number else ''}}}",
            r"\centering\footnotesize\setlength{\tabcolsep}{2.5pt}" if wide else r"\centering\small",
            r"\smallskip\makebox[\linewidth]{%",
            *_tabular(groups, _HEADINGS | _headings_of(layout.norms)),
            "}",
        ]
        if number == len(layout.panels) - 1:
            lines += [rf"\par\smallskip{{\footnotesize\raggedright {escape(note)}\par}}" for note in layout.notes]
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def _headings_of(norms: Sequence[str]) -> dict[str, str]:
    headings = {}
    for label in norms:
        norm, _, formula = label.partition(", ")
        for kind, letter in (("error", "E"), ("order", "p")):
            of = f"({escape(formula)})" if formula and kind == "error" else ""
            headings[f"{kind}({label})"] = f"${letter}_{_SUBSCRIPTS[norm]}${of}"
    return headings


def _tabular(groups: list[Group], headings: Mapping[str, str]) -> list[str]:
    columns = [column for group in groups for column in group.columns]
    lines = [rf"\begin{{tabular}}{{@{{}}{'r' * len(columns)}@{{}}}}", r"\toprule"]
    if any(group.case for group in groups):
        spans = []
        rules = []
        first = 1
        for group in groups:
            last = first + len(group.columns) - 1
            spans.append(rf"\multicolumn{{{len(group.columns)}}}{{c}}{{{escape(group.case)}}}")
            rules += [rf"\cmidrule({'l' if group is groups[-1] else 'lr'}){{{first}-{last}}}"] * bool(group.case)
            first = last + 1
        lines += [" & ".join(spans) + r" \\", "".join(rules)]
    lines += [
        " & ".join(headings.get(column.name) or escape(column.name) for column in columns) + r" \\",
        r"\midrule",
    ]
    lines += [" & ".join(map(_cell, row)) + r" \\" for row in zip(*(column.cells for column in columns), strict=True)]
    return [*lines, r"\bottomrule", r"\end{tabular}%"]
