"""The verdict on one hypothesis."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    name: str
    status: Literal["holds", "fails", "not checked"]
    detail: str
    is_fatal: bool = False  # it fails in a way that makes the study wrong


def verdict(name: str, holds: object, detail: str, if_not: str = "", fatal: bool = False) -> Finding:
    """`if_not` says what follows from a failure."""
    if holds:
        return Finding(name, "holds", detail)
    return Finding(name, "fails", "; ".join(filter(None, (detail, if_not))), bool(fatal))


def unchecked(name: str, reason: str) -> Finding:
    return Finding(name, "not checked", reason)
