"""The method that docs/own-method.md builds, installed from a folder outside the checkout."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, read_rows

import hjbstop
from hjbstop import Box, InputError, Problem, RunError

FILES = {
    text.split()[1]: text
    for text in re.findall(r"(?ms)^```\w+\n(# .*?)^```", (ROOT / "docs/own-method.md").read_text())
}
MORE = """
def wrong(step):
    return np.zeros((3, 5, 7)), 1


def clipped(step):
    offsets, weights = rows(step)
    return offsets * step.inside(offsets)[..., None], weights
"""


@pytest.fixture(scope="module", autouse=True)
def _installed(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("straight"), tmp_path_factory.mktemp("site")
    (source / "straight.py").write_text(FILES["straight.py"] + MORE)
    entries = 'broken = "missing:rows"\nwrong = "straight:wrong"\nclipped = "straight:clipped"\n'
    (source / "pyproject.toml").write_text(FILES["pyproject.toml"] + entries)
    options = "--quiet", "--no-index", "--no-build-isolation", "--target", site
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        yield


def test_the_study_of_the_docs(cli):
    Path("compare.yaml").write_text(FILES["compare.yaml"])
    cli("run", "compare.yaml")
    last = {row["case"]: row for row in read_rows("results/compare/convergence.csv")}
    assert 0 < float(last["mine"]["order"]) < 0.7 < float(last["paper"]["order"])
    assert float(last["paper"]["error(L2)"]) < float(last["mine"]["error(L2)"])
    cli("table", "results/compare", "--columns", "h,error,order,error(L2),order(L2)", "--output", "compare.tex")
    assert r"$n$ & $h$" + r" & $E_\infty$ & $p_\infty$ & $E_2$ & $p_2$" * 2 in Path("compare.tex").read_text()


@pytest.mark.parametrize("control", [[-1, 1], {"from": -1, "to": 1}], ids=["listed", "continuous"])
@pytest.mark.parametrize("edge", [None, {"type": "neumann"}], ids=["periodic", "reflecting"])
def test_where_no_branch_is_stopped_it_is_the_stopped_scheme(control, edge):
    data = {"sigma": "0.2 + 0.1*t", "drift": "a", "source": "a^2", "terminal": "sin(2*pi*x1)", "boundary": edge}
    problem = Problem(Box([[0, 1]], periodic=not edge), 0.5, controls={"a": control}, obstacle={"lower": -0.5}, **data)
    mine, paper = (hjbstop.solve(problem, 16, method=name, steps=8).values[0] for name in ("straight", "stopped"))
    assert mine == pytest.approx(paper, abs=1e-12 if isinstance(control, list) else 5e-3)


def test_an_offset_can_be_cut_at_the_boundary():
    problem = Problem(hjbstop.Disk(), 0.5, sigma=0.5, source="manufactured", exact="x1^2 + x2")
    cut, whole = (hjbstop.solve(problem, 16, method=name, steps=4).values[0] for name in ("clipped", "straight"))
    assert cut == pytest.approx(whole, abs=5e-3)


def test_a_faulty_plug_in_spoils_only_its_own_runs(spec):
    with pytest.raises(InputError, match="the plug-in broken failed to load: ModuleNotFoundError"):
        hjbstop.run(spec("method: broken"))
    with pytest.raises(RunError, match="must return offsets"):
        hjbstop.run(spec("method: wrong"))
    with pytest.raises(InputError, match="straight"):
        hjbstop.run(spec("method: straigth"))
    assert len(hjbstop.run(spec("method: straight"))) == 2


def test_a_changed_plug_in_is_solved_again(cli, spec):
    path = spec("method: straight")
    cli("run", path)
    source = Path(sys.modules["straight"].__file__)
    source.write_text(source.read_text() + "\n")
    cli("run", path, "--resume")
    assert len(list(Path("results/heat/levels").glob("????????????????????????.json"))) == 4
