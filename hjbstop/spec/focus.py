"""`mesh.focus`: where the user wants the nodes of a box to crowd."""

from collections.abc import Mapping
from typing import Any

from hjbstop.base.errors import InputError, Key
from hjbstop.base.text import unknown
from hjbstop.geometry.meshes.graded import Focus
from hjbstop.geometry.meshes.shape import Foci
from hjbstop.problem.problem import Problem

_KEY = ("mesh", "focus")


def read_foci(given: Mapping[str, Any], problem: Problem) -> Foci:
    """From one focus, or a list of them, for some of the coordinates."""
    names = problem.notation.coordinates
    if given and not (problem.domain.is_box and problem.notation.has_coordinates):
        raise InputError("only the axes of a box can be graded", _KEY)
    foci: list[tuple[Focus, ...]] = [()] * len(names)
    for name, entry in given.items():
        key = (*_KEY, name)
        if name not in names:
            raise InputError(unknown("coordinate", name, names), key)
        axis = names.index(name)
        entries = {(*key, k): each for k, each in enumerate(entry)} if isinstance(entry, list) else {key: entry}
        foci[axis] = tuple(_read_focus(each, problem, axis, own_key) for own_key, each in entries.items())
    return tuple(foci)


def _read_focus(entry: Mapping[str, Any], problem: Problem, axis: int, key: Key) -> Focus:
    at, width = (problem.scope.number(entry[name], (*key, name)) for name in ("at", "width"))
    point = problem.domain.lower.copy()
    point[axis] = at
    if not problem.domain.may_contain(point[None])[0]:
        raise InputError(f"{at:g} is outside the box", (*key, "at"))
    if width <= 0:
        raise InputError(f"must be positive, not {width:g}", (*key, "width"))
    return Focus(at, width)
