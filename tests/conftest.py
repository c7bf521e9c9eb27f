import csv
import textwrap
import time
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from hjbstop.base.errors import caveats_said
from hjbstop.cli import commands

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"

HEAT = """\
domain: {type: box, bounds: [[0, 1]]}
define:
  nu: 0.5
coefficients:
  sigma: nu
  source: manufactured
exact: exp(-t) * sin(3*x1)
mesh:
  levels: [8, 16]
time:
  horizon: 0.5
"""


def read_rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def numbers_of(path):
    """The table without its timings."""
    return [{name: cell for name, cell in row.items() if name != "seconds"} for row in read_rows(path)]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(autouse=True)
def _as_a_new_program():
    caveats_said.clear()


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder, and holds it to an exit status and to no traceback."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(commands, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def spec(tmp_path):
    """Writes HEAT with more lines, or another text, and returns the file's path."""

    def write(more="", base=HEAT, name="heat.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(base) + textwrap.dedent(more), encoding="utf-8")
        return path

    return write
