"""The docs' examples run, their links lead somewhere, and imports point downward."""

import ast
import graphlib
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT

import hjbstop
from hjbstop.cli import commands
from hjbstop.spec.model import Spec

EXAMPLES = sorted((ROOT / "docs/examples").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *EXAMPLES]
ANSWER = re.compile(r"(-?[\d.]+) ± ([\d.]+)")
LAYERS = [
    "cli",
    "api",
    "checks",
    "simulation",
    "study",
    "report",
    "results",
    "spec",
    "auto",
    "polish",
    "answers",
    "solution",
    "scheme",
    "problem",
    "geometry",
    "expr",
    "gpu",
    "base",
]


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text())


def shows(output, line):
    """`...` stands for any text. An answer may differ from the one shown by their uncertainties, which are alike."""
    pieces = [r"\s*".join(map(re.escape, piece.split())) for piece in ANSWER.sub("\0", line).split("...")]
    pattern = "(?s:.*?)".join(pieces).replace("\0", ANSWER.pattern)
    shown = np.array(ANSWER.findall(line), float).reshape(-1, 2)
    for match in re.finditer(pattern, output):
        found = np.array(match.groups(), float).reshape(-1, 2)
        if (abs(found - shown)[:, 0] <= found[:, 1] + shown[:, 1]).all() and (found[:, 1] <= 3 * shown[:, 1]).all():
            return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("page", [ROOT / "docs/tutorial.md", *EXAMPLES], ids=lambda page: page.stem)
def test_the_tutorial_and_the_worked_examples(page, cli):
    """A YAML block that starts with a file's name is saved, and a text block is part of the output before it."""
    output, ran = "", 0
    for language, text in blocks(page):
        if language == "yaml":
            Path(text.split()[1]).write_text(text)
        elif language == "csv":
            Path("curve.csv").write_text(text)
        elif language == "sh":
            output = ""
            for line in text.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "hjbstop"
                output += cli(*arguments, status=int("exit status 1" in line)).stdout
                ran += 1
        elif language == "text":
            for line in text.splitlines():
                assert shows(output, line), (line, output)
    assert ran >= 3


@pytest.mark.slow
def test_the_notebook(cli):
    cells = json.loads((ROOT / "docs/examples/household.ipynb").read_text())["cells"]
    names = {}
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), names)
    names["plt"].close("all")
    assert abs(names["rate"].value - 0.036099) <= names["rate"].uncertainty + 1e-6


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_python_examples(page, cli, capsys):
    cli("init", "example2")
    for language, text in blocks(page):
        if language == "yaml" and text.startswith("# "):
            Path(text.split()[1]).write_text(text)
    code = "\n".join(text for language, text in blocks(page) if language == "python")
    exec(code, {})
    printed = capsys.readouterr().out
    promised = re.findall(r"(?m)^print\(.*# (.*)$", code)
    assert promised and [text for text in promised if text not in printed] == []


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= {link for _, link in links}


def test_the_reference_pages_name_everything():
    options = [
        name
        for command in commands.commands.values()
        for option in command.params
        for name in option.opts
        if "--" in name
    ]
    for page, names in (("commands", options), ("spec", Spec.model_fields), ("python", hjbstop.__all__)):
        text = (ROOT / f"docs/{page}.md").read_text()
        assert [name for name in names if f"`{name}" not in text] == []
    assert all(getattr(hjbstop, name) for name in hjbstop.__all__)


def test_imports_run_only_downward():
    upward = []
    for rank, layer in enumerate(LAYERS):
        for path in [*(ROOT / "hjbstop" / layer).rglob("*.py"), *(ROOT / "hjbstop").glob(f"{layer}.py")]:
            modules = [
                node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
            ]
            upward += [
                (path.name, name)
                for name in modules
                if name.startswith("hjbstop.") and name.split(".")[1] in LAYERS[:rank]
            ]
    assert upward == []


def imports():
    """For each module of the package, as a tuple of names, the modules of the package that it imports."""
    modules = {path.relative_to(ROOT).with_suffix("").parts: path for path in (ROOT / "hjbstop").rglob("*.py")}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hjbstop.") and module[1] != "__init__":
                parent = tuple(node.module.split("."))
                for alias in node.names:
                    yield (
                        module,
                        next(m for m in ((*parent, alias.name), parent, (*parent, "__init__")) if m in modules),
                    )


def test_no_files_or_folders_import_each_other_in_a_circle():
    siblings = graphlib.TopologicalSorter()
    for importer, imported in imports():
        depth = next(k for k, (a, b) in enumerate(zip(importer, imported, strict=False)) if a != b)
        siblings.add(importer[: depth + 1], imported[: depth + 1])
    assert len(list(siblings.static_order())) > len(LAYERS)


def test_no_folder_is_crowded():
    sizes = {path.parent: len(list(path.parent.glob("[!_]*.py"))) for path in (ROOT / "hjbstop").rglob("__init__.py")}
    assert [folder for folder, size in sizes.items() if size > 13] == []


def test_the_architecture_page_names_files_that_exist():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text())
    assert (
        named and [name for name in named if not ((ROOT / "hjbstop" / name).exists() or (ROOT / name).exists())] == []
    )


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hjbstop", "--help"], capture_output=True, text=True
    )
    assert "Exit status" in done.stdout and not re.search("numpy|numba|pydantic|pandas", done.stderr)
