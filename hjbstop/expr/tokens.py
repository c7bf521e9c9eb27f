"""Splitting a formula into tokens, as typed or as pasted from a paper or MATLAB."""

import re
import unicodedata
from typing import NamedTuple

from hjbstop.base import limits
from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted

NUMERAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

_SIGNS = str.maketrans(
    {
        **dict.fromkeys("−–‐‑‒", "-"),
        **dict.fromkeys("×·⋅∙∗•", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\ufeff\u00ad“”‘’", ""),
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
        "ˆ": "^",
    }
)
_SPELLINGS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "~=": "!=", "&&": "and", "&": "and", "||": "or"}
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
_FRACTION = re.compile("[¼-¾⅐-⅞]")
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{NUMERAL})|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|\.[*/^]|[<>=!~]=|&&?|\|\||[-+*/^(),<>√])|(?P<other>\S))"
)
_HINTS = {
    "|": "write abs(x) for an absolute value",
    "=": "write == to compare; a formula has no left-hand side",
    ";": "separate entries with commas, and write decimals with a point",
    "[": "brackets in a formula are round",
    "{": "brackets in a formula are round",
    "\\": "LaTeX commands are not understood",
    "%": "write a percentage as a fraction, and a remainder as mod(a, b)",
}


class Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str
    spaced: bool  # white space precedes it


def normal_name(name: str) -> str:
    """One spelling for names that look alike: x₁ is x1, and the micro sign is mu."""
    return unicodedata.normalize("NFKC", name).strip()


def spelled_out(name: str) -> str:
    """Greek letters in Latin: θ is theta, and Δt is Deltat."""

    def spell(letter: re.Match[str]) -> str:
        word = unicodedata.name(letter[0], letter[0]).split()[-1].replace("LAMDA", "LAMBDA")
        return word.capitalize() if letter[0].isupper() else word.lower()

    return re.sub("[Α-Ωα-ω]", spell, name)


def tokenize(text: str) -> list[Token]:
    text = _SUPERSCRIPT.sub(lambda power: f"^({power[0]})", text)
    text = _FRACTION.sub(lambda fraction: f"({fraction[0]})", text)
    text = normal_name(text).translate(_SIGNS).strip().removesuffix(";").strip()
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word = _SPELLINGS.get(match[kind], match[kind])
        if kind == "other":
            hint = f"; {_HINTS[word]}" if word in _HINTS else ""
            raise InputError(f"unexpected character {quoted(word)} in {quoted(text)}{hint}")
        tokens.append(Token("sign" if word in ("and", "or", "not") else kind, word, match[0][0].isspace()))
        limits.require_at_most(len(tokens), limits.EXPRESSION_TOKENS, "symbols in one formula")
    return [*tokens, Token("end", "", False)]
