"""Print pip constraints that pin each dependency of the package to the lowest version that it declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["cluster"]]:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
