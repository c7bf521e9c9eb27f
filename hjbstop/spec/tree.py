"""Mappings and lists that remember where each entry was written."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.base.errors import Key


class Section(dict[str, Any]):
    def __init__(self, place: str = "") -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, str] = {}
        self.swept: list[str] = []  # of a whole case: the defined names to which a sweep has given values

    def put(self, name: str, value: Any, place: str) -> None:
        self[name], self.places[name] = value, place


class Entries(list[Any]):
    def __init__(self) -> None:
        super().__init__()
        self.places: list[str] = []

    def put(self, value: Any, place: str) -> None:
        self.append(value)
        self.places.append(place)


def place_of(tree: Section, key: Key) -> str:
    """Where `key` was written, or else the nearest thing around it."""
    place = tree.place
    node = tree
    for part in key:
        try:
            place, node = node.places[part], node[part]  # type: ignore[index]
        except (AttributeError, LookupError, TypeError):
            break
    return place


def from_python(value: Any, depth: int = 0) -> Any:
    """A spec that was given as a dict."""
    limits.require_at_most(depth, limits.SPEC_DEPTH, "levels of nesting")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        section = Section()
        for name, entry in value.items():
            section.put(str(name), from_python(entry, depth + 1), "")
        return section
    if isinstance(value, list | tuple | range):
        return [from_python(entry, depth + 1) for entry in value]
    return value
