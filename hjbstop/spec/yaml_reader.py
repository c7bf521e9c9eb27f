"""YAML text to a tree of strings.

Scalars are left as they were typed, so none of YAML's guesses apply: `1e-3` and `010` go to the formula
reader, and `on` or `no` stay names. Only `null`, `~` and nothing at all mean no value.
"""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from hjbstop.base import limits
from hjbstop.base.errors import InputError, Key, format_key, log
from hjbstop.base.text import plain_spelling, quoted
from hjbstop.expr.parse import DECIMAL_COMMA
from hjbstop.spec.tree import Entries, Section

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_HARMLESS_TAGS = {
    None,
    "!",
    *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")),
}
_SPACES = str.maketrans(
    {
        **dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " "),
        **dict.fromkeys("\u200b\u2060", ""),
    }
)
_INDENT = re.compile(r"(?m)^[ \t]*(?:-[ \t]+)*")


class _Item(NamedTuple):
    value: Any
    line: int
    start: int  # in characters
    end: int
    bare: bool  # a scalar without quotes


def read_yaml(text: str, source: str, numbered: bool = True) -> Any:
    """The one document in `text`. Places read `source:line`, or `source` alone if not `numbered`."""
    text = re.sub(r"(?m)^([ \t]*)[–−](?=[ \t])", r"\1-", text.translate(_SPACES))
    if not re.search(r"(?m)^[ -]*\t[ \t]*[^\s#]", text):
        return _Reader(text.replace("\t", " "), source, numbered).document()
    # YAML forbids tabs in indentation. Take them if every usual tab width that works gives the same spec.
    readings, errors = [], []
    for width in (2, 4, 8):
        expanded = _INDENT.sub(lambda indent: indent[0].expandtabs(width), text)  # noqa: B023
        try:
            readings.append(_Reader(expanded.replace("\t", " "), source, numbered).document())
        except InputError as error:
            if "limit" in error.cause:
                raise
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(reading != readings[0] for reading in readings):
        place = f"{source}:{text[: text.index(chr(9))].count(chr(10)) + 1}"
        raise InputError("the indentation mixes tabs and spaces, and depends on a tab's width; use spaces", place=place)
    return readings[0]


class _Reader:
    def __init__(self, text: str, source: str, numbered: bool) -> None:
        self._text = text
        self._source = source
        self._numbered = numbered
        self._events: Iterator[Any] = iter(())
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its expanded size and its height
        self._size = self._deepest = 0

    def _place(self, line: int) -> str:
        return f"{self._source}:{line + 1}" if self._numbered else self._source

    def document(self) -> Any:
        found: list[_Item] = []
        try:
            self._events = yaml.parse(self._text, Loader=_LOADER)
            for event in self._events:
                if isinstance(event, yaml.NodeEvent) and (item := self._item(event, ())).value is not None:
                    found.append(item)
                    if len(found) > 1:
                        raise InputError("a second document starts here; keep one", place=self._place(item.line))
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            begun = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
            cause = f"not valid YAML: {error.problem}{begun}; check the indentation, and quote text that has ': ' in it"
            raise InputError(cause, place=self._place(mark.line if mark else 0)) from None
        except (yaml.YAMLError, UnicodeError):
            odd = yaml.reader.Reader.NON_PRINTABLE.search(self._text)
            line = self._text[: odd.start()].count("\n") if odd else 0
            raise InputError("there is a control character; this is not a text file", place=self._place(line)) from None
        return found[0].value if found else None

    def _item(self, event: Any, key: Key) -> _Item:
        line = event.start_mark.line
        before = self._size
        outer_deepest = self._deepest
        try:
            self._deepest = len(key)
            value = self._value(event, key)
        except InputError as error:
            error.place = error.place or self._place(line)
            raise
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = (value, self._size - before, self._deepest - len(key))
        self._deepest = max(self._deepest, outer_deepest)
        bare = isinstance(event, yaml.ScalarEvent) and not event.style
        return _Item(value, line, event.start_mark.index, event.end_mark.index, bare)

    def _grow(self, size: int, depth: int) -> None:
        self._size = self._size + size
        self._deepest = max(self._deepest, depth)
        limits.require_at_most(self._size, limits.SPEC_ENTRIES, "entries, with aliases expanded")
        limits.require_at_most(depth, limits.SPEC_DEPTH, "levels of nesting")

    def _value(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"the alias {quoted(f'*{event.anchor}')} refers to nothing that is complete", key)
            value, size, height = self._anchors[event.anchor]
            self._grow(size, len(key) + height)
            return value
        if _is_scalar(event) and not event.style and event.tag == "!":
            raise InputError("YAML takes a leading ! for a tag, and drops it; write `not` for a negation", key)
        if event.tag not in _HARMLESS_TAGS:
            raise InputError(
                f"the tag {quoted(event.tag)} is not allowed: a spec is plain data, and a negation is written `not`",
                key,
            )
        if isinstance(event, yaml.ScalarEvent):
            self._grow(1 + len(event.value) // 20, len(key))
            return None if not event.style and event.value in ("", "~", "null") else event.value
        self._grow(1, len(key))
        if isinstance(event, yaml.SequenceStartEvent):
            return self._entries(key, bool(event.flow_style))
        return self._section(key, bool(event.flow_style), event.start_mark.line)

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _rejoin(self, item: _Item, events: Iterator[Any], in_mapping: bool) -> _Item:
        """Undo YAML's split of `max(x, 0)` at its comma. In a mapping, each later piece is a key with no value."""
        if not (item.bare and item.value):
            return item
        pieces = [item.value]
        end = item.end
        unclosed = item.value.count("(") - item.value.count(")")
        while unclosed > 0:
            event: Any = next(events, None)
            if not _is_scalar(event) or (in_mapping and not _is_scalar(next(events), empty=True)):
                raise InputError(f"a closing bracket is missing in {quoted(item.value)}", place=self._place(item.line))
            self._grow(1, 0)
            pieces.append(("," if event.start_mark.index == end + 1 else ", ") + event.value)
            end = event.end_mark.index
            unclosed = unclosed + event.value.count("(") - event.value.count(")")
        return item._replace(value="".join(pieces), end=end)

    def _entries(self, key: Key, flow: bool) -> Entries:
        items: list[_Item] = []
        for event in (events := self._until_end()):
            item = self._item(event, (*key, len(items)))
            items.append(self._rejoin(item, events, in_mapping=False) if flow else item)
        if flow:
            self._look_for_decimal_commas(items, key)
        entries = Entries()
        for item in items:
            entries.put(item.value, self._place(item.line))
        return entries

    def _look_for_decimal_commas(self, items: list[_Item], key: Key) -> None:
        """`0,5` is two entries. Refuse it where it looks like one, and say so where either would fit."""
        words = {plain_spelling(part) for part in key if isinstance(part, str)}
        pairs = list(itertools.pairwise(items))
        suspects = [(a, b) for a, b in pairs if _could_be_one_number(a, b)]
        if not suspects or words & {"levels", "steps"}:
            return
        a, b = suspects[0]
        place = self._place(suspects[0][0].line)
        text = quoted(f"{a.value},{b.value}")
        if any(b.start > a.end + 1 for a, b in pairs) or any(re.match(r"0\d", b.value) for _, b in suspects):
            raise InputError(f"{text} may be one number with a decimal comma, or two; {DECIMAL_COMMA}", key, place)
        if [item.value for item in items] in (["-1", "1"], ["-1", "0", "1"]):  # too usual to doubt
            return
        if words & {"controls", "sweep", "masses"} or ("sigma" in words and key[-1] == 0 and b.value != "0"):
            log.warning("%s: %s: %s is read as two entries; %s", place, format_key(key), text, DECIMAL_COMMA)

    def _section(self, key: Key, flow: bool, line: int) -> Section:
        section = Section(self._place(line))
        inherited = []
        merged_at = ""
        previous: _Item | None = None
        for event in (events := self._until_end()):
            if not _is_scalar(event):
                raise InputError("a key must be plain text", key, self._place(event.start_mark.line))
            name = event.value.strip()
            place = self._place(event.start_mark.line)
            as_item = _Item(name, 0, event.start_mark.index, 0, not event.style)
            item = self._item(next(events), (*key, name))
            if flow and item.value is None and previous and _could_be_one_number(previous, as_item):
                text = quoted(f"{previous.value},{name}")
                raise InputError(f"{text} has a decimal comma; write decimals with a point", key, place)
            previous = item = self._rejoin(item, events, in_mapping=True) if flow else item
            if name == "<<" and merged_at:
                raise InputError(
                    f"duplicate key; it was first given at {merged_at}. Write <<: [*a, *b]", (*key, name), place
                )
            if name == "<<":
                merged_at = place
                inherited += item.value if isinstance(item.value, list) else [item.value]
            elif name in section:
                raise InputError(f"duplicate key; it was first given at {section.places[name]}", (*key, name), place)
            else:
                section.put(name, item.value, place)
        for other in inherited:
            if not isinstance(other, Section):
                raise InputError("only mappings can be merged with <<", key)
            for name in (name for name in other if name not in section):
                section.put(name, other[name], other.places[name])
        return section


def _is_scalar(event: object, empty: bool = False) -> bool:
    return isinstance(event, yaml.ScalarEvent) and not (empty and event.value)


def _could_be_one_number(a: _Item, b: _Item) -> bool:
    if not (a.bare and b.bare and a.value and b.value and b.start == a.end + 1):
        return False
    return bool(re.search(r"(?<![\w.])\d+$", a.value[-40:]) and re.match(r"\d+(?![\d.])", b.value))
