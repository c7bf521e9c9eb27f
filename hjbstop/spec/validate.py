"""Holding a tree to the model: one spelling for each key, and errors in the user's terms."""

import copy
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from hjbstop.base.errors import InputError, Key
from hjbstop.base.text import choose, plain_spelling, quoted, unknown
from hjbstop.geometry.domains import DOMAINS
from hjbstop.spec import model
from hjbstop.spec.tree import Section

_BRITISH = {"centre": "center", "optimise": "optimize"}
_SECTIONS: dict[str | int, tuple[type[BaseModel], ...]] = {
    "domain": get_args(model.AnyDomain),
    "coefficients": (model.Coefficients,),
    "obstacle": (model.Obstacle,),
    "cubature": (model.OwnCubature,),
    "mesh": (model.Mesh,),
    "time": (model.Time,),
    "error": (model.Error,),
    "regimes": (model.Regimes,),
    "distribution": (model.Distribution,),
}
_MOVES: dict[str | int, type[BaseModel]] = {"jumps": model.Jump, "impulses": model.Move, "dates": model.Date}
_EXPECTED = {
    "value_error": "a number or a formula",
    "list_type": "a list",
    "string_type": "text",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "too_short": "at least one entry",
}


def fixed_keys(key: Key) -> list[str]:
    """The keys that the mapping at `key` may have; none if they are the user's own names."""
    match key:
        case ():
            models: tuple[type[BaseModel], ...] = (model.Spec,)
        case ("cases", _, *within):
            return [name for name in fixed_keys(tuple(within)) if within or name != "cases"]
        case (section, int()) if section in _MOVES:
            models = (_MOVES[section],)
        case ("jumps", _, "size", _):
            models = (model.Size,)
        case ("dates", _, "obstacle"):
            models = (model.Obstacle,)
        case ("controls", str()) | ("regimes", "states", str()) | (_, int(), "choose", str()) | ("dates", _, "at"):
            models = (model.Interval,)
        case ("boundary", str()):
            models = (model.Edge,)
        case ("mesh", "focus", _, *_):
            models = (model.Focus,)
        case ("regimes", "rates"):
            models = (model.RatesFile,)
        case ("tables", _):
            models = (model.Table,)
        case ("probes", _):
            models = (model.Probe,)
        case ("calibrate", _):
            models = (model.Calibrated,)
        case ("sweep", _):
            models = (model.Swept,)
        case (section,):
            models = _SECTIONS.get(section, ())
        case _:
            models = ()
    return list(dict.fromkeys(field.alias or name for part in models for name, field in part.model_fields.items()))


def spell_key(name: str, within: Key) -> str:
    """The model's spelling of a key, whatever its letter case."""
    if not (known := fixed_keys(within)):
        return name
    plain = plain_spelling(name)
    if spelled := next((choice for choice in known if plain_spelling(choice) == _BRITISH.get(plain, plain)), None):
        return spelled
    cause = unknown("key", name, known)
    if ":" in name:
        cause = "put a space after the colon"
    elif home := next((section for section in _SECTIONS if name in fixed_keys((section,))), None):
        cause = f"unknown key {quoted(name)} here; it belongs under `{home}`"
    raise InputError(cause, (*within, name))


def respelled(tree: Any, key: Key = ()) -> Any:
    """A copy with every fixed key, and the domain's type, as the model spells them."""
    if isinstance(tree, list) and key and (key[-1] in _MOVES or key[-3:-1] == ("mesh", "focus")):
        entries = copy.copy(tree)
        entries[:] = [respelled(entry, (*key, k)) for k, entry in enumerate(tree)]
        return entries
    if not isinstance(tree, Section):
        return tree
    section = Section(tree.place)
    for name, value in tree.items():
        try:
            spelled = spell_key(name, key)
            if spelled in section:
                raise InputError(f"duplicate key; it was first given at {section.places[spelled]}", (*key, name))
            is_type = spelled == "type" and "radius" in fixed_keys(key)  # a domain's
            value = choose("domain type", value, DOMAINS) if is_type else respelled(value, (*key, spelled))
        except InputError as error:
            error.key = error.key or (*key, name)
            error.place = error.place or tree.places[name]
            raise
        section.put(spelled, value, tree.places[name])
    return section


def validated(tree: Section, form: type[model.Settings] = model.Spec) -> dict[str, Any]:
    """As plain data, with the defaults."""
    try:
        return form.model_validate(tree).model_dump(by_alias=True, exclude_none=True)
    except ValidationError as failure:
        faults = [(_key_in(tree, fault["loc"], fault["type"] == "missing"), fault) for fault in failure.errors()]
    # A union fails once for each of its forms. The form that got furthest is the one that was meant.
    top = faults[0][0][:1]
    key, fault = max((pair for pair in faults if pair[0][:1] == top), key=lambda pair: len(pair[0]))
    if fault["type"] == "missing":
        raise InputError("is required", key)
    if fault["type"].startswith("union_tag"):
        raise InputError(f"needs a `type`: {', '.join(DOMAINS)}", key)
    if fault["type"] == "extra_forbidden" and form is model.Settings:
        raise InputError("is part of the problem, so give it to `Problem`", key)
    if fault["type"] == "extra_forbidden":
        raise InputError(f"is not a key of a domain of type {tree['domain']['type']}", key)
    forms = dict.fromkeys(_EXPECTED.get(other["type"], "a mapping") for at, other in faults if at == key)
    raise InputError(f"expected {', or '.join(forms)}, not {_describe(fault['input'])}", key)


def _key_in(tree: Any, location: Key, missing: bool) -> Key:
    """pydantic's location without the names of union members."""
    key = []
    for part in location:
        if (isinstance(tree, dict) and part in tree) or (isinstance(tree, list) and isinstance(part, int)):
            key.append(part)
            tree = tree[part]  # type: ignore[index]
    return (*key, location[-1]) if missing else tuple(key)


def _describe(value: object) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list" if value else "an empty list"
    return "nothing" if value is None else quoted(value)
