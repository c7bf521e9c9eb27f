"""Laying cases, sweeps and --set over a spec."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from hjbstop.base import limits
from hjbstop.base.errors import InputError, Key
from hjbstop.base.tabular.calendar import read_start_date
from hjbstop.base.text import plain_spelling, quoted, unknown
from hjbstop.problem.calendar_dates import in_years
from hjbstop.problem.names import named_scope
from hjbstop.spec.levels import read_count
from hjbstop.spec.tree import Section, place_of
from hjbstop.spec.validate import fixed_keys, respelled, spell_key
from hjbstop.spec.yaml_reader import read_yaml

_DIGITS = 12  # of the values in a range
_RIVALS = {"steps": "dt", "dt": "steps"}


def laid_over(base: Section, overlay: Section, key: Key = ()) -> Section:
    """Mappings merge and the rest replaces. `null` removes a key, and so does its rival among `steps` and `dt`."""
    merged = Section(base.place)
    is_typed = key[:1] in (("domain",), ("boundary",))  # one of another type replaces it whole
    other_type = is_typed and overlay.get("type", base.get("type")) != base.get("type")
    for name, value in base.items():
        if not (other_type or (key == ("time",) and overlay.get(_RIVALS.get(name, "")) is not None)):
            merged.put(name, value, base.places[name])
    for name, value in overlay.items():
        if value is None and key != ("cases",):
            merged.pop(name, None)
        elif isinstance(value, Section) and isinstance(merged.get(name), Section):
            merged[name] = laid_over(merged[name], value, (*key, name))
        elif key == ("probes",) and name in merged and _adds_to_a_point(value):
            merged[name] = laid_over(_nested(["at"], merged[name], merged.places[name]), value, (*key, name))
        else:
            merged.put(name, value, overlay.places[name])
    return merged


def _adds_to_a_point(probe: Any) -> bool:
    """As `{target: 8}` does to `price: 100`, which is short for `price: {at: 100}`."""
    keys = set(probe) if isinstance(probe, Section) else set()
    return bool(keys & {"target", "reference", "of", "time"}) and not keys & {"at", "mean", "frontier"}


def _nested(path: Sequence[str], value: Any, place: str) -> Section:
    section = Section(place)
    section.put(path[0], _nested(path[1:], value, place) if path[1:] else value, place)
    return section


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line."""
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"expected KEY=VALUE, not {quoted(text)}", place="--set")
    return name.strip(), read_yaml(value, "--set", numbered=False) if value.strip()[0] in "[{\"'n~" else value


def _setting(name: str, value: Any, tree: Section, place: str) -> Section:
    """The partial spec that sets a defined name or a dotted key."""
    cases = tree.get("cases")
    layers = [tree, *(cases.values() if isinstance(cases, dict) else ())]
    sections = [layer.get(part) for layer in layers if isinstance(layer, dict) for part in ("define", "sweep")]
    defined = [name for section in sections if isinstance(section, dict) for name in section]
    path = ["define", name] if name in defined else name.split(".")[: limits.SPEC_DEPTH]
    if len(path) == 1:
        try:
            spell_key(name, ())
        except InputError as error:
            cause = (
                error.cause if "belongs" in error.cause else unknown("name or key", name, [*defined, *fixed_keys(())])
            )
            raise InputError(cause, place=place) from None
    if len(path) == 2 and plain_spelling(path[0]) == "define" and value is not None:
        # A name that is given one value is no longer swept.
        overlay = _nested(["define", path[1]], value, place)
        if any(isinstance(layer.get("sweep"), dict) for layer in layers if isinstance(layer, dict)):
            overlay.put("sweep", _nested([path[1]], None, place), place)
        return overlay
    result: Section = respelled(_nested(path, value, place))
    return result


def expand(tree: Section, settings: Sequence[tuple[str, Any]], place: str = "") -> dict[str, Section]:
    """The whole spec of each case, by name. Settings win over cases; a spec without cases has one, named "".

    `place` says where the settings were given.
    """
    overlays = [_setting(name, value, tree, place) for name, value in settings]
    for overlay in overlays:
        if "cases" in overlay:
            tree = laid_over(tree, overlay)
    expanded: dict[str, Section] = {}
    for name, partial in (_mapping(tree, ("cases",), tree.get("cases")) or {"": None}).items():
        case = laid_over(tree, _mapping(tree, ("cases", name), partial))
        for overlay in overlays:
            case = laid_over(case, overlay)
        case.pop("cases", None)
        for label, swept in _swept(case, len(expanded)):
            full_name = ", ".join(part for part in (name, label) if part)
            if full_name in expanded:
                raise InputError(f"two cases are named {quoted(full_name)}", ("sweep",), place_of(case, ("sweep",)))
            expanded[full_name] = swept
    return expanded


def _mapping(tree: Section, key: Key, value: Any) -> Section:
    if value is not None and not isinstance(value, Section):
        raise InputError("expected a mapping", key, place_of(tree, key))
    return value or Section()


def _range(case: Section, name: str, given: Section) -> list[float]:
    """Evenly spread, and rounded so that 0.1 + 0.2 names its case 0.3. The ends may use other defined names."""
    key = ("sweep", name)
    try:
        start = read_start_date(_mapping(case, ("time",), case.get("time")).get("start"))
        scope = named_scope(in_years(case["define"], start, ("define",)), "infinite")
        given = in_years(given, start, key)
        if missing := [part for part in ("from", "to", "points") if part not in given]:
            raise InputError("is required", (*key, missing[0]))
        first, last = (scope.number(given[end], (*key, end)) for end in ("from", "to"))
        points = read_count(given["points"], scope, (*key, "points"))
        limits.require_at_most(points, limits.CASES, "cases", (*key, "points"))
    except InputError as error:
        raise InputError(error.cause, error.key, place_of(case, error.key)) from None
    digits = _DIGITS - math.ceil(math.log10(max(abs(first), abs(last)) or 1))
    values = [round(first + (last - first) * k / max(points - 1, 1), digits) for k in range(points)]
    return [int(value) if value.is_integer() and abs(value) < 2**53 else value for value in values]


def _swept(case: Section, earlier_cases: int) -> list[tuple[str, Section]]:
    sweep = {k: v for k, v in _mapping(case, ("sweep",), case.get("sweep")).items() if v is not None}
    calibrated = _mapping(case, ("calibrate",), case.get("calibrate"))
    defined = _mapping(case, ("define",), case.get("define"))
    for name, values in sweep.items():
        place = place_of(case, ("sweep", name))
        if name not in defined:
            raise InputError(f"{unknown('defined name', name, defined)} (add it to `define`)", ("sweep", name), place)
        if name in calibrated:
            raise InputError("it cannot be both swept and calibrated", ("sweep", name), place)
        if isinstance(values, Section):
            sweep[name] = _range(case, name, values)
        elif not (isinstance(values, list) and values and all(isinstance(v, str | int | float) for v in values)):
            raise InputError("expected a list of numbers or formulas, or {from, to, points}", ("sweep", name), place)
    try:
        limits.require_at_most(earlier_cases + math.prod(map(len, sweep.values())), limits.CASES, "cases")
    except InputError as error:
        key = ("sweep",) if sweep else ("cases",)
        raise InputError(error.cause, key, place_of(case, key)) from None
    combinations = []
    for values in itertools.product(*sweep.values()):
        swept = laid_over(case, Section())
        for name, value in zip(sweep, values, strict=True):
            swept = laid_over(swept, _nested(["define", name], value, place_of(case, ("sweep", name))))
        swept.pop("sweep", None)
        swept.swept = list(sweep)
        combinations.append((", ".join(f"{k}={v}" for k, v in zip(sweep, values, strict=True)), swept))
    return combinations
