"""What was released keeps working: the Python interface, the commands' options and the keys of a spec.

released.json has those facts of `interface()` that a release's docs have shown.
"""

import inspect
import json
from pathlib import Path

import hjbstop
from hjbstop.cli import commands
from hjbstop.spec.model import json_schema

RELEASED = Path(__file__).with_name("released.json")
MEMBERS = ("__call__", "control", "target", "plot", "save", "load", "points", "times", "values")


def python_facts():
    members = {f"Solution.{name}": getattr(hjbstop.Solution, name) for name in MEMBERS}
    for name, thing in ({name: getattr(hjbstop, name) for name in hjbstop.__all__} | members).items():
        yield name
        if isinstance(thing, type) and issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:])
        elif callable(thing) and thing is not hjbstop.Solution:
            for place, argument in enumerate(inspect.signature(thing).parameters.values()):
                if argument.name == "self":
                    continue
                yield f"{name}({argument.name}=)"
                if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                    yield f"{name}({argument.name}) is argument {place}"
                if argument.default is argument.empty:
                    yield f"required: {name}({argument.name})"
                else:
                    yield f"{name}({argument.name}) is {argument.default!r} by default"


def command_facts():
    for name, command in commands.commands.items():
        yield f"hjbstop {name}"
        for option in command.params:
            kind = (
                "flag"
                if getattr(option, "is_flag", False)
                else "many"
                if option.multiple or option.nargs < 0
                else "one"
            )
            for spelling in option.opts:
                yield f"hjbstop {name} {spelling}: {kind}"
                yield from (f"hjbstop {name} {spelling} {choice}" for choice in getattr(option.type, "choices", ()))
                if option.required:
                    yield f"required: hjbstop {name} {spelling}"


def schema_facts(schema, definitions, key):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].split("/")[-1]]
    if "const" in (tag := schema.get("properties", {}).get("type", {})):
        key += f"<{tag['const']}>"
    for form in schema.get("anyOf", schema.get("oneOf", [])):
        yield from schema_facts(form, definitions, key)
    kinds = schema.get("type", [])
    yield from (f"{key}: {kind}" for kind in ([kinds] if isinstance(kinds, str) else kinds))
    yield from (f"{key} = {choice}" for choice in schema.get("enum", []))
    yield from (f"required: {key}.{name}" for name in schema.get("required", []))
    within = {"[]": schema.get("items"), ".*": schema.get("additionalProperties")}
    for step, inner in (within | {f".{name}": inner for name, inner in schema.get("properties", {}).items()}).items():
        if isinstance(inner, dict):
            yield from schema_facts(inner, definitions, key + step)


def interface():
    schema = json.loads(json_schema())
    return sorted({*python_facts(), *command_facts(), *schema_facts(schema, schema["$defs"], "spec")})


def test_all_that_was_released_is_still_there():
    promised = {fact for fact in json.loads(RELEASED.read_text()) if not fact.startswith("required: ")}
    assert len(promised) > 300 and sorted(promised - set(interface())) == []


def test_nothing_released_has_gained_a_requirement():
    released = json.loads(RELEASED.read_text())

    def is_of_something_released(requirement):
        owner = requirement[: max(map(requirement.rfind, "(. "))].removeprefix("required: ")
        return owner in released or f"{owner}: object" in released

    added = [fact for fact in interface() if fact.startswith("required: ") and fact not in released]
    assert list(filter(is_of_something_released, added)) == []
    assert is_of_something_released("required: solve(order)") and is_of_something_released("required: spec.time.unit")
