"""Reading a whole study."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from hjbstop.base import limits
from hjbstop.base.errors import InputError
from hjbstop.base.jit import work_clock
from hjbstop.base.text import read_text, unknown
from hjbstop.problem.problem import Problem
from hjbstop.spec.case import Case, ProblemCase, SpecCase
from hjbstop.spec.overlay import expand
from hjbstop.spec.resources import Resources
from hjbstop.spec.tree import Section, from_python
from hjbstop.spec.validate import respelled
from hjbstop.spec.yaml_reader import read_yaml


@dataclass(frozen=True)
class Study:
    name: str  # the spec's stem
    title: str
    path: Path | None
    digest: str  # of the spec as written, before any --set
    cases: list[Case]
    seconds: float = 0.0  # that reading it took

    def select(self, names: Sequence[str]) -> list[Case]:
        """The named cases, or all if there are no names. A name also selects the combinations of its sweep."""
        for name in names:
            if not any(_answers_to(case, name) for case in self.cases):
                known = [case.name for case in self.cases if case.name]
                raise InputError(unknown("case", name, known), place=str(self.path or ""))
        return [case for case in self.cases if not names or any(_answers_to(case, name) for name in names)]


def _answers_to(case: Case, name: str) -> bool:
    return case.name == name or case.name.startswith(f"{name}, ")


def load_study(
    spec: str | PathLike[str] | Mapping[str, Any], settings: Sequence[tuple[str, Any]] = (), place: str = "--set"
) -> Study:
    """A YAML file or a dict, with `settings` as pairs of a defined name or dotted key and a value."""
    started = work_clock()
    path = None if isinstance(spec, Mapping) else Path(spec)
    tree = read_yaml(read_text(path, limits.SPEC_BYTES), str(path)) if path else from_python(spec)
    if not isinstance(tree, Section):
        raise InputError("expected a mapping with the keys domain, mesh and time", place=f"{path}:1")
    tree = respelled(tree)
    resources = Resources(path.parent if path else Path())
    cases: list[Case] = [SpecCase(name, case, resources) for name, case in expand(tree, settings, place).items()]
    name = (path.stem if path.stem.strip(".") else path.name) if path else "study"  # `...yaml` has the stem `..`
    titles = {case.spec.get("title") for case in cases}
    title = titles.pop() if len(titles) == 1 else tree.get("title")
    digest = hashlib.sha256(json.dumps(tree, default=str).encode()).hexdigest()[:16]
    return Study(name, str(title or name).strip(), path, digest, cases, work_clock() - started)


def study_of(problem: Problem, settings: Sequence[tuple[str, Any]]) -> Study:
    """With `settings` as pairs of a dotted key and a value."""
    cases = expand(Section(), settings)
    if list(cases) != [""]:
        raise InputError("a Problem is one case; write a spec for several", ("cases",))
    case = ProblemCase(problem, cases[""])
    return Study("study", case.spec.get("title", "study"), None, "", [case])
