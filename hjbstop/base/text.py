"""Text as people save and type it."""

import codecs
import difflib
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from hjbstop.base.errors import InputError, log

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, most_bytes: int | None = None) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(-1 if most_bytes is None else most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", place=str(path)) from None
    if most_bytes is not None and len(data) > most_bytes:
        raise InputError(f"the file is larger than the limit of {most_bytes:,} bytes", place=str(path))
    try:
        text = _decode(data, path)
    except UnicodeDecodeError:
        raise InputError("not text in a known encoding; save it as UTF-8", place=str(path)) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    even_zeros = data[:200:2].count(0)
    odd_zeros = data[1:200:2].count(0)
    if 4 * max(even_zeros, odd_zeros) > len(data[:200]):
        return data.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
        log.warning("%s is not UTF-8; read as Windows-1252", path)
        return text


def printable(text: str) -> str:
    """One line in which no character can steer a terminal or reorder its neighbours."""
    return "".join(
        " " if char.isspace() else "\ufffd" if unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in unicodedata.normalize("NFC", text)
    )


def quoted(value: object) -> str:
    """A user's value for a message, cut to a readable length."""
    text = printable(str(value))
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not known, with the nearest match or else the choices."""
    names = list(known)
    folded = {choice.casefold(): choice for choice in names}
    close = difflib.get_close_matches(name.casefold()[:100], folded, n=1)
    message = f"unknown {what} {quoted(name)}"
    if close:
        return f"{message}; did you mean {quoted(folded[close[0]])}?"
    if not names:
        return f"{message}; there are none"
    return f"{message}; known: {', '.join(map(quoted, names[:40]))}{', ...' * (len(names) > 40)}"


def choose(what: str, name: object, choices: Iterable[str]) -> str:
    """The choice that `name` spells, whatever its letter case and whether it has - or _ or a space."""
    spellings = {plain_spelling(choice): choice for choice in choices}
    if (choice := spellings.get(plain_spelling(str(name)))) is None:
        raise InputError(unknown(what, str(name), spellings.values()))
    return choice


def plain_spelling(name: str) -> str:
    """A word without its letter case and separators."""
    return "".join(char for char in name.casefold() if char not in "-_–" and not char.isspace())


def listed(words: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def duration(seconds: float) -> str:
    unit, length = next(
        (pair for pair in (("days", 86400), ("hours", 3600), ("minutes", 60)) if seconds >= 2 * pair[1]), ("seconds", 1)
    )
    return f"{seconds / length:,.0f} {unit}"


def all_digits(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value) + 0.0).removesuffix(".0")
