"""The published tables, through the command line."""

import json
import shutil
import subprocess
import sys

import pytest
from conftest import CONFIGS, ROOT, read_rows


def verify(*arguments):
    return subprocess.run([sys.executable, ROOT / "scripts/verify.py", *arguments], capture_output=True, text=True)


def test_coarse_levels_match_to_every_printed_digit(cli, tmp_path):
    ran = cli("run", *(CONFIGS / f"example{k}.yaml" for k in (1, 2, 3, 4)), "--levels", 2)
    verified = verify(tmp_path / "results", "--levels", "2")
    assert (verified.returncode, verified.stdout) == (
        0,
        "16 of 16 rows match the paper to every printed digit\n",
    )
    assert cli("table", "results").stdout == ran.stdout
    assert "24  5.827e-2     11   1.450e-2  1.505" in ran.stdout
    row = read_rows("results/example2/convergence.csv")[0]
    assert list(row) == [
        "case",
        "n",
        "h",
        "nodes",
        "dt",
        "steps",
        "error",
        "overshoot",
        "undershoot",
        "change",
        "order",
        "seconds",
    ]
    assert float(row["error"]) == max(float(row["overshoot"]), float(row["undershoot"]))
    manifest = json.loads((tmp_path / "results/example2/run.json").read_text())
    assert (manifest["format_version"], manifest["spec"][""]["time"]["horizon"]) == (1, 0.25)


def test_krylov_and_lu_agree(cli):
    errors = []
    for solver in ("lu", "krylov"):
        cli(
            "run",
            CONFIGS / "example1.yaml",
            "--levels",
            1,
            "--case",
            "lisl-cn",
            "--set",
            f"linear_solver={solver}",
        )
        errors.append(float(read_rows("results/example1/convergence.csv")[0]["error"]))
    assert errors[0] == pytest.approx(errors[1], rel=1e-9)


def test_verify_fails_on_a_wrong_digit_and_on_a_missing_row(tmp_path):
    results = shutil.copytree(
        ROOT / "results", tmp_path / "results", ignore=shutil.ignore_patterns("levels", "earlier")
    )
    table = results / "example2/convergence.csv"
    table.write_text(table.read_text().replace("0.000514", "0.000515"))
    (results / "example3/convergence.csv").unlink()
    verified = verify(results)
    assert verified.returncode == 1
    assert "example2, n = 384: error is 5.156e-04" in verified.stdout and "example3, n = 20: missing" in verified.stdout
