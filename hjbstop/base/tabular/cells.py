"""The cells of a sheet: text, or what a workbook has stored."""

import re
import unicodedata
from datetime import date

from hjbstop.base.tabular.calendar import looks_like_a_date, tenor_in
from hjbstop.base.text import all_digits

_SHARE = re.compile(r"\s*(%|％|‰|bps?)$", re.IGNORECASE)
_SHARES_IN_ONE = {"%": 100, "％": 100, "‰": 1000}
_BASIS_POINTS_IN_ONE = 10_000
# Such as #REF!, #N/A and LibreOffice's Err:502, in any language.
_ERROR = re.compile(r"#[¡¿]?[^\sa-z]+[!?]|#N/?[ABDV]\b.*|#GETTING_DATA|Err:\d+")


class Percentage(float):
    """A workbook's cell that stores 0.0544 and shows 5.44%."""


class WithUnit(float):
    """A workbook's cell that stores 3 and shows 3M."""

    unit: str


Cell = str | float | date


def text_of(cell: Cell) -> str:
    """About as the sheet shows it."""
    match cell:
        case Percentage():
            return f"{100 * cell:.12g}%"
        case WithUnit():
            return f"{all_digits(cell)} {cell.unit}"
        case float():
            return all_digits(cell)
        case date():
            return cell.isoformat()
    return cell


def numeral_of(text: str) -> tuple[str, int]:
    """The number without any sign of a share, typographic minus or spaces between its thousands; and its divisor."""
    share = _SHARE.search(text)
    numeral = re.sub("[−–]", "-", unicodedata.normalize("NFKC", text[: share.start()] if share else text))
    divisor = _SHARES_IN_ONE.get(share[1], _BASIS_POINTS_IN_ONE) if share else 1
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", numeral.strip().removeprefix("'")), divisor


def is_numeral(numeral: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(?=[.,]?\d)[\d.,]+([eE][-+]?\d+)?", numeral, re.ASCII))


def is_number(text: str) -> bool:
    numeral, divisor = numeral_of(text)
    return divisor == 1 and is_numeral(numeral)


def is_error(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def is_datum(cell: Cell) -> bool:
    """A number, a share, a tenor or a date; or the error that stands where one was to be computed."""
    if not isinstance(cell, str):
        return True
    return is_numeral(numeral_of(cell)[0]) or is_error(cell) or tenor_in(cell) is not None or looks_like_a_date(cell)
