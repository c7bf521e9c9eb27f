import csv
import io
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import CONFIGS, ROOT, read_rows

from hjbstop.report.tables.latex import escape

NASTY = """
title: "50% of $x_1^2$ & \\\\input{/etc/passwd} #1 ~ θ é 中 \\e[31m <b>|"
cases:
  "=cmd|' /C calc'!A0": {}
  "../../up, \\"and\\" [red]away}": {define: {nu: 1}}
  "_$\\\\frac{$": {define: {nu: 2}}
probes:
  "@a_b%": 0.5
"""
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def compile_latex(body, folder):
    (folder / "page.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "page.tex"], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-1500:]


@needs_latex
def test_latex_tables_compile(cli, spec, tmp_path):
    cli("run", spec(NASTY), spec(f"sweep: {{nu: {[k / 100 for k in range(90)]}}}", name="wide.yaml"), "--quiet")
    every_character = escape(
        "".join(map(chr, [*range(32, 127), *range(161, 0x180), *range(0x391, 0x3CA), *range(0x2010, 0x2270)]))
    )
    tables = cli("table", "results", ROOT / "results", "--format", "latex").stdout
    compile_latex(tables + every_character.replace("{]}", "{]} "), tmp_path)


def test_users_text_stays_text(cli, spec, tmp_path):
    shown = cli("run", spec(NASTY), "--save")
    assert "\x1b" not in shown.output and "[red]away" in shown.stdout
    latex = Path("results/heat/convergence.tex").read_text()
    assert r"\input" not in latex and r"50\% of \$x\_1" in latex and latex.isascii()
    rows = read_rows("results/heat/convergence.csv")
    assert rows[0]["case"].startswith("'=cmd") and "u(@a_b%)" in rows[0]
    assert cli("table", "results").stdout == shown.stdout
    assert r"\<b\>\|" in cli("table", "results", "--format", "markdown").stdout
    drawn = cli("plot", "results/heat/convergence.csv").stdout.split()
    assert len(drawn) == 6 and {path.parent for path in tmp_path.rglob("solution*")} == {tmp_path / "results/heat"}


def test_formats(cli, spec):
    cli("run", spec(), spec(name="twin.yaml"))
    assert cli("table", "results/heat", "--format", "csv").stdout == Path("results/heat/convergence.csv").read_text()
    cli("table", "results", "--output", "out/all.csv")
    assert [row["study"] for row in read_rows("out/all.csv")] == ["heat", "heat", "twin", "twin"]
    with_notes = [line for line in cli("table", "results").stdout.splitlines() if line and "theorem" not in line]
    assert list(filter(None, cli("table", "out/all.csv").stdout.splitlines())) == with_notes
    assert "|  16 | 6.250e-2 |" in cli("table", "results/heat", "--format", "markdown").stdout
    assert "an input of this command" in cli("table", "out/all.csv", "--output", "out/all.csv", status=2).stderr
    assert "no convergence.csv" in cli("table", "out", status=2).stderr


def test_a_row_of_totals_is_not_taken_for_a_case(cli):
    Path("t.csv").write_text("case,n,h\n,8,0.5\n,16,0.25\nTotal,24,0.75\n")
    shown = cli("table", "t.csv")
    assert "24" not in shown.stdout and "t.csv:4: left out a row of totals" in shown.stderr


def test_options_that_give_up_monotonicity_say_so_in_every_table(cli, spec):
    ran = cli("run", spec("interpolation: quadratic\nextrapolate: true"))
    for text in (
        ran.stderr,
        ran.stdout,
        cli("table", "results").stdout,
        Path("results/heat/convergence.tex").read_text(),
    ):
        assert "not monotone, because of quadratic interpolation and extrapolation; the paper's theorem" in text


def resaved(rows, delimiter=",", decimal=".", encoding="utf-8", before="", **options):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, **options).writerows(
        [cell.replace(".", decimal) for cell in row] for row in rows
    )
    return (before + buffer.getvalue()).encode(encoding)


SPREADSHEETS = {
    "excel": lambda rows: resaved(rows, encoding="utf-8-sig"),
    "german": lambda rows: resaved(rows, ";", ",", "cp1252"),
    "unicode text": lambda rows: resaved(rows, "\t", encoding="utf-16"),
    "quoted decimal commas": lambda rows: resaved(rows, decimal=",", quoting=csv.QUOTE_ALL),
    "declared": lambda rows: resaved(rows, ";", before="sep=;\r\n"),
    "titled": lambda rows: resaved([[*row, ""] for row in [["My table"], [], *rows, [""] * 3]]),
    "old mac": lambda rows: resaved(rows, lineterminator="\r"),
    "pandas": lambda rows: resaved([[str(k) if k else "", *row] for k, row in enumerate(rows)]),
    "shuffled": lambda rows: resaved([[f" {cell.upper()} " for cell in row[::-1]] for row in rows]),
}


@pytest.mark.parametrize("variant", SPREADSHEETS)
def test_tables_and_points_that_a_spreadsheet_saved_again(cli, tmp_path, variant):
    cli("run", CONFIGS / "example2.yaml", "--levels", 2, "--save")
    table, points = Path("results/example2/convergence.csv"), [["x1", "x2"], ["0.125", "-0.5"], ["0", "1e-3"]]
    Path("points.csv").write_bytes(resaved(points))
    clean = cli("table", "results").stdout, cli("eval", table.parent, "--points", "points.csv").stdout
    table.write_bytes(SPREADSHEETS[variant](list(csv.reader(table.read_text().splitlines()))))
    Path("points.csv").write_bytes(SPREADSHEETS[variant](points))
    assert (
        cli("table", "results").stdout,
        cli("eval", table.parent, "--points", "points.csv").stdout,
    ) == clean


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('n,h,nodes\n1,0.5,"14,497"\n', "14497"),
        ("n;h;nodes\n1;0,5;14.497\n", "14497"),
        ("n;h;nodes\n1;0,5;14 497\n", "14497"),
        ('n,h\n1,"1,250"\n', "t.csv:2: h: the comma in '1,250' may mark decimals or thousands"),
        ("n;h\n1;0,5\n2;0.25\n", "t.csv:2: h: '0,5' has a decimal comma, but '0.25' has a point"),
        ("n,h\n1,0,5\n", "t.csv:2: there are more cells than columns"),
        ("n,h\n1,01.Feb\n", "t.csv:2: h: expected a number"),
        ("n,h,error\n1,0.5\n", None),
        ("a,b\n1,2\n", "not a convergence table"),
    ],
)
def test_numbers_are_read_rightly_or_refused(cli, text, expected):
    Path("t.csv").write_text(text)
    result = cli("table", "t.csv", "--format", "csv", status=0 if expected in ("14497", None) else 2)
    assert (expected or ",1,0.5,,") in result.output
