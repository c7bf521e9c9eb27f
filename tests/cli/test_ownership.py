"""No command replaces a file that is not its own."""

import re
from pathlib import Path

import pytest

MORE = """
tables: {f: {file: f.csv, arguments: [x]}}
probes: {p: 0.5}
"""
RESULTS = "results/heat"


@pytest.fixture
def path(cli, spec):
    Path("f.csv").write_text("x,f\n0,0\n1,1\n")
    Path("points.csv").write_text("x1\n0.5\n")
    return spec(MORE)


def assert_left_alone(cli, file, *command):
    before = Path(file).read_bytes()
    assert "the file is left as it is" in cli(*command, status=2).stderr
    assert Path(file).read_bytes() == before


def test_an_output_is_never_an_input_a_spec_or_a_result(cli, path):
    cli("run", path, "--save")
    Path("link.csv").symlink_to("f.csv")
    results = [f"{RESULTS}/{name}" for name in ("solution.npz", "run.json", "convergence.csv", "answers.csv")]
    for file in (path, *results, next(Path(RESULTS).glob("levels/*.json"))):
        assert_left_alone(cli, file, "eval", RESULTS, "--at", 0.5, "--output", file)
        assert_left_alone(cli, file, "table", RESULTS, "--output", file)
        assert_left_alone(cli, file, "simulate", path, "--save-paths", file)
    assert_left_alone(cli, "points.csv", "eval", RESULTS, "--points", "points.csv", "--output", "points.csv")
    for file in ("f.csv", "link.csv"):
        assert_left_alone(cli, file, "simulate", path, "--save-paths", file)
        assert_left_alone(cli, file, "eval", RESULTS, "--at", 0.5, "--output", file)
        assert_left_alone(cli, file, "table", RESULTS, "--output", file)


def test_an_earlier_output_is_replaced(cli, path):
    cli("run", path, "--save")
    for at in (0.25, 0.75):
        cli("eval", RESULTS, "--at", at, "--output", f"{RESULTS}/mine.csv")
        assert f"\n{at}," in Path(RESULTS, "mine.csv").read_text()


@pytest.mark.parametrize("name", ["answers.csv", "convergence.csv", "convergence.tex", "solution.npz", "solution.vtu"])
def test_a_run_leaves_a_foreign_file_alone(cli, path, name):
    Path(RESULTS).mkdir(parents=True)
    Path(RESULTS, name).write_text("mine")
    assert_left_alone(cli, Path(RESULTS, name), "run", path, "--save")


def test_it_does_beside_results_of_its_own(cli, spec, path):
    cli("run", path, "--set", "probes=null")
    Path(RESULTS, "answers.csv").write_text("mine")
    assert_left_alone(cli, Path(RESULTS, "answers.csv"), "run", path)


def test_a_table_that_was_edited_is_kept(cli, path):
    cli("run", path)
    Path(RESULTS, "answers.csv").write_text("with my remarks")
    cli("run", path)
    assert [file.read_text() for file in Path(RESULTS).glob("earlier/*/answers.csv")] == ["with my remarks"]


def test_plot_replaces_only_its_own_pictures(cli, path):
    cli("run", path)
    for _ in range(2):
        cli("plot", RESULTS, "--out", "figures")
    for folder in ("figures", RESULTS):
        Path(folder, "convergence.pdf").write_text("my paper")
        assert_left_alone(cli, Path(folder, "convergence.pdf"), "plot", RESULTS, "--out", folder)


def test_the_version_has_the_digest_that_a_run_records(cli, path):
    (version,) = re.findall(r"\d\S+\+[0-9a-f]{12}", cli("--version").stdout)
    cli("run", path)
    assert version in Path(RESULTS, "run.json").read_text()
