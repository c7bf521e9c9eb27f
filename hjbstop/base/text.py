"""Text as people save and type it."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from hjbstop.base.errors import InputError
from hjbstop.base.files import read_bytes

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")


def read_text(path: Path, most_bytes: int | None = None) -> str:
    """The file's text, with Unix line ends."""
    data = read_bytes(path, most_bytes)
    try:
        text = data.decode("ascii" if data.isascii() else _encoding_of(data))
    except UnicodeDecodeError:
        raise InputError("not text in a known encoding; save it as UTF-8", place=str(path)) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")


def _encoding_of(data: bytes) -> str:
    import chardet  # takes 0.1 s, which plain ASCII is spared

    return chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data))["encoding"] or "utf-8"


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
