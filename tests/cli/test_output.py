import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import read_rows


def test_output_goes_through_a_link(cli, spec):
    cli("run", spec())
    Path("paper").mkdir()
    Path("paper/table.tex").write_text("stale")
    Path("link.tex").symlink_to("paper/table.tex")
    cli("table", "results", "--output", "link.tex")
    assert Path("link.tex").is_symlink() and "toprule" in Path("paper/table.tex").read_text()


@pytest.mark.parametrize("name", ["convergence.csv", "convergence.tex", "run.json"])
def test_a_failed_write_names_its_own_file(cli, spec, monkeypatch, name):
    write_bytes = Path.write_bytes

    def fill_up(file, data):
        if file.parent.name == "heat" and file.suffix == Path(name).suffix:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_bytes(file, data)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert f"{name}: No space left" in cli("run", spec(), status=1).stderr


def test_csv_is_utf_8_under_any_code_page_and_has_no_control_character(cli, spec):
    cli("run", spec('cases: {"ν\\e[2J": {interpolation: quadratic}}'))
    assert read_rows("results/heat/convergence.csv")[0]["case"] == "ν\ufffd[2J"
    assert "not monotone" in cli("table", "results").stdout
    command = [sys.executable, "-m", "hjbstop", "table", "results", "--format", "csv"]
    printed = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True).stdout
    assert printed == Path("results/heat/convergence.csv").read_bytes()


@pytest.mark.parametrize("width", [50, 80, 120])
def test_tables_and_checks_fit_the_terminal(cli, spec, monkeypatch, width):
    path = spec(
        f"probes: {{p: 0.2, q: 0.5}}\ncases: {{a: {{}}, b: {{interpolation: quadratic}}, {'long name ' * 9}: {{}}}}"
    )
    monkeypatch.setenv("COLUMNS", str(width))
    shown = [cli("run", path).stdout, cli("table", "results").stdout, cli("check", path, "--case", "b").stdout]
    assert all(width - 20 < max(map(len, text.splitlines())) <= width for text in shown)
    monkeypatch.delenv("COLUMNS")
    numbers = [{word for word in text.split() if "." in word} for text in (shown[1], cli("table", "results").stdout)]
    assert numbers[0] == numbers[1]
