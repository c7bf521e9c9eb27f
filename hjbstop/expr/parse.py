"""Tokens to syntax, by precedence climbing. Nothing here looks up a name or runs anything."""

from __future__ import annotations

import re
from typing import NamedTuple

from hjbstop.base import limits
from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted
from hjbstop.expr.tokens import Token, tokenize

DECIMAL_COMMA = "write decimals with a point, and put a space after each comma that separates entries"

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_BINDING = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARE),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/", _PRODUCT),
    "^": _POWER,
}


class Syntax(NamedTuple):
    """A number, name, call or prefix sign with its `text`; or a chain or comparison with its `signs`."""

    kind: str
    text: str = ""
    args: tuple[Syntax, ...] = ()
    signs: tuple[str, ...] = ()


def parse(text: str) -> Syntax:
    return _Parser(text).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.position = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, cause: str) -> InputError:
        return InputError(f"cannot read {quoted(self.text.strip())}: {cause}")

    def whole(self) -> Syntax:
        if self.ahead.kind == "end":
            raise InputError("the formula is empty")
        syntax = self.expression(_OR, 0)
        self.expect("")
        return syntax

    def expect(self, text: str) -> None:
        before = self.tokens[self.position - 1]
        found = self.take()
        if found.text == text:
            return
        if found.kind == "end":
            raise self.error("a closing bracket is missing")
        if found.text == ",":
            decimal = before.kind == self.ahead.kind == "number" and not self.ahead.spaced
            hint = "write decimals with a point" if decimal else "lists go in square brackets"
            raise self.error(f"unexpected comma; {hint}")
        if found.text == "if":
            raise self.error("write where(condition, a, b)")
        if found.text.startswith("_") and before.kind == "number":
            raise self.error("write numbers without underscores")
        if found.text == "(" and re.search(r"\b(sin|cos|tan|log)h?\s*[\^²³]", self.text):
            raise self.error("write the power after the bracket, as in sin(x)^2")
        if found.kind != "sign" or found.text in "(√":
            raise self.error(f"an operator is missing; for a product write {before.text}*{found.text}")
        raise self.error(f"unexpected {quoted(found.text)}")

    def expression(self, weakest: int, depth: int) -> Syntax:
        limits.require_at_most(depth, limits.EXPRESSION_DEPTH, "levels of nesting in a formula")
        left = self.operand(depth)
        while (binding := _BINDING.get(self.ahead.text, -1)) >= weakest:
            args = [left]
            signs = []
            while _BINDING.get(self.ahead.text) == binding:
                signs.append(self.take().text)
                # A power groups to the right, and its exponent may have a sign.
                args.append(self.expression(_SIGN if binding == _POWER else binding + 1, depth + 1))
            left = Syntax("comparison" if binding == _COMPARE else "chain", "", tuple(args), tuple(signs))
        return left

    def operand(self, depth: int) -> Syntax:
        token = self.take()
        if token.kind == "name" and self.ahead.text == "(":
            return self.call(token.text, depth)
        if token.kind in ("number", "name"):
            return Syntax(token.kind, token.text)
        if token.text == "(":
            inner = self.expression(_OR, depth + 1)
            self.expect(")")
            return inner
        if token.text in ("+", "-", "not", "√"):
            inner = self.expression(_NOT if token.text == "not" else _SIGN, depth + 1)
            return Syntax("prefix", token.text, (inner,))
        raise self.error("it ends too early" if token.kind == "end" else f"unexpected {quoted(token.text)}")

    def call(self, name: str, depth: int) -> Syntax:
        args: list[Syntax] = []
        maybe_decimal = False
        while self.ahead.text == "," or not args:
            before = self.tokens[self.position - 1]
            _ = self.take()
            maybe_decimal |= before.text.isdigit() and self.ahead.text.isdigit() and not self.ahead.spaced
            args.append(self.expression(_OR, depth + 1))
        self.expect(")")
        # Other functions have a fixed number of arguments, which gives a decimal comma away.
        if maybe_decimal and len(args) > 2 and name.lower() in ("min", "max"):
            raise self.error(f"a comma between digits is ambiguous; {DECIMAL_COMMA}")
        return Syntax("call", name, tuple(args))
