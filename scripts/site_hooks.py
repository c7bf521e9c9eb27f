"""What the site has beyond docs/: the README as its first page, a reference from the docstrings, and MathML."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import hjbstop

ROOT = Path(__file__).parents[1]
_FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](?=</\2>)', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {
        "index.md": (ROOT / "README.md")
        .read_text("utf-8")
        .replace("](docs/", "](")
        .replace("](LICENSE", "](LICENSE.txt"),
        "CHANGELOG.md": (ROOT / "CHANGELOG.md").read_text("utf-8").replace("](docs/", "]("),
        "LICENSE.txt": (ROOT / "LICENSE").read_text("utf-8"),
        "api.md": "\n".join(["# API reference", "[Python](python.md) has examples.\n", *map(_entry, hjbstop.__all__)]),
    }
    pages |= {f"configs/{spec.name}.txt": spec.read_text("utf-8") for spec in (ROOT / "configs").glob("*.yaml")}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def _entry(name: str) -> str:
    """Of all classes, only `Solution` has members that are public."""
    return f"::: hjbstop.{name}\n" + "    options: {members: false}\n" * (name != "Solution")


def on_page_markdown(markdown: str, **context: Any) -> str:
    """A browser shows a .txt file, where it would download a .yaml one."""
    return re.sub(r"\]\(\.\./(configs/[\w-]+\.yaml)\)", r"](\1.txt)", markdown)


def on_page_content(content: str, **context: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""

    def drawn(found: re.Match[str]) -> str:
        return found[1] + convert(html.unescape(found[3]), display="block" if found[2] == "div" else "inline")

    return _FORMULA.sub(drawn, content)
