"""Both devices give the same numbers. Without a GPU, its kernels are assembled, and run by a stand-in."""

import json
import sys
from importlib.util import find_spec

import numpy as np
import pytest
import yaml
from conftest import CONFIGS, read_rows
from stand_in import Array, Cupy, forget

import hjbstop
from hjbstop import InputError
from hjbstop.expr.operations import BINARY_FUNCTIONS, UNARY_FUNCTIONS
from hjbstop.gpu.card import gpu_count
from hjbstop.study import plan
from hjbstop.study.cluster import ordinals_of

pytest.importorskip("numba", minversion="0.62")

PLANE = {"coordinates": ["x", "y"], "domain": {"type": "box", "bounds": [[-1, 1], [-1, 1]]}, "method": "lattice"}
EXPLICIT = PLANE | {"transport": "high-order", "time": {"horizon": 0.2}, "terminal": "hypot(x, y - 0.1)"}
EXPLICIT |= {"boundary": {"type": "free"}}
SPLIT = PLANE | {"time": {"horizon": 0.3, "stepping": "split", "steps": 6}, "terminal": "cos(x + 2*y)"}
SPLIT |= {"boundary": "cos(x + 2*y + T - t)"}
NOISE = {"sigma": [[0.4, 0], [0.1, 0.3]], "drift": ["y", "-x"], "discount": 0.1}
UNIT = {"from": -1, "to": 1}
# With a control and both coordinates in it, no function becomes a table.
INSIDE = "0.4 + 0.1*a + 0.05*x*y"
FUNCTIONS = " + ".join(
    [f"{name}({1 * (name == 'acosh')} + {INSIDE})" for name in UNARY_FUNCTIONS]
    + [f"{name}({INSIDE}, 0.7)" for name in BINARY_FUNCTIONS]
    + [f"({INSIDE})^1.3"]
)
CASES = {
    "a game with an obstacle": EXPLICIT
    | {"controls": {"a": [-1, 0, 1], "b": [-1, 1]}, "optimize": {"a": "sup", "b": "inf"}}
    | {"coefficients": {"drift": ["a + 0.3*b*y", "sin(x) + 0.5*b*a"]}, "obstacle": {"upper": "hypot(x, y - 0.1)"}},
    "a control in closed form, and time in the data": EXPLICIT
    | {"controls": {"a": UNIT}, "coefficients": {"drift": ["a", "x*cos(t)"], "source": "a^2 + t*x*y"}},
    "five periodic axes": {
        "domain": {"type": "box", "bounds": [[0, "2*pi"]] * 5, "periodic": True},
        "coefficients": {"drift": ["sin(x2)", "cos(x5)", 1, "-1", "sin(x1)"], "sigma": 0.3},
        "terminal": "sin(x1 + x3 - x5) + cos(x2 - x4)",
        "method": "lattice",
        "time": {"horizon": 0.5},
    },
    "split steps with regimes, an obstacle and a date": SPLIT
    | {"regimes": {"states": {"s": [0.5, 1]}, "rates": [[0, 1], [2, 0]]}, "obstacle": {"lower": "x/2 - 1"}}
    | {"coefficients": NOISE | {"source": "s*x"}, "dates": [{"at": 0.1, "add": "y^2"}], "boundary": {"type": "free"}},
    "split steps on a periodic axis": SPLIT
    | {"coefficients": NOISE, "domain": {"type": "box", "bounds": [[-1, 1], [0, "pi"]], "periodic": [False, True]}},
    "a search in every function and a table": SPLIT
    | {"controls": {"a": UNIT}, "tables": {"fee": {"file": "fee.csv", "arguments": ["x"], "value": "fee"}}}
    | {"coefficients": NOISE | {"drift": ["a", "-x"], "source": f"3*a^2 + fee({INSIDE}) + 0.1*({FUNCTIONS})"}},
    "a search within a search": SPLIT
    | {"controls": {"a": UNIT, "b": UNIT}}
    | {"coefficients": NOISE | {"drift": ["a", "b"], "source": "exp(a + b/2) + cosh(2*a) + cosh(2*b)"}},
    "the paper's scheme on a disk": yaml.safe_load((CONFIGS / "example2.yaml").read_text())
    | {"time": {"horizon": 0.25, "steps": 5}},
    "the paper's scheme with an obstacle and a mirror": PLANE
    | {"method": "stopped", "coefficients": NOISE, "terminal": "x*y", "obstacle": {"lower": "x*y - t/9"}}
    | {"boundary": {"x_min": {"type": "neumann", "value": 0}, "default": "x*y"}, "time": {"horizon": 0.3}},
}


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(plan, "LEAST_GPU_NODES", 40)
    yield Cupy().install(monkeypatch)
    forget()


@pytest.fixture(autouse=True)
def _with_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fee.csv").write_text("x,fee\n0,1\n0.1,0\n0.7,0.2\n1,2\n")


def assert_same_on_both(spec, tmp_path):
    n = 5 if "coordinates" not in spec and spec["domain"]["type"] == "box" else 13
    spec = spec | {"mesh": {"levels": [n]}}
    cpu, gpu = (hjbstop.solve(spec, n, device=device) for device in ("cpu", "gpu"))
    assert gpu.values == pytest.approx(cpu.values, abs=1e-10, rel=0)
    cpu, gpu = (hjbstop.run(spec, device=device, out=tmp_path / device) for device in ("cpu", "gpu"))
    assert gpu.error.astype(float).tolist() == pytest.approx(cpu.error.astype(float).tolist(), abs=1e-10, nan_ok=True)
    (manifest,) = (tmp_path / "gpu").glob("*/run.json")
    assert json.loads(manifest.read_text())["devices"][""][str(n)].startswith("gpu: ")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * ("search" in name)) for name in CASES])
@pytest.mark.slow
def test_the_kernels_assemble_and_agree_with_the_cpu(name, stand_in, tmp_path):
    assert_same_on_both(CASES[name], tmp_path)
    assert stand_in.launches and all(".entry main" in text for text in stand_in.ptx)


@pytest.mark.gpu
@pytest.mark.parametrize("name", CASES)
def test_a_gpu_agrees_with_the_cpu(name, monkeypatch, tmp_path):
    try:
        gpu_count()
    except InputError as error:
        pytest.skip(str(error))
    monkeypatch.setattr(plan, "LEAST_GPU_NODES", 40)
    assert_same_on_both(CASES[name], tmp_path)


def test_the_controls_and_the_stops_come_back(stand_in):
    for name in ("a game with an obstacle", "the paper's scheme on a disk"):
        cpu, gpu = (hjbstop.solve(CASES[name], 13, device=device) for device in ("cpu", "gpu"))
        points = cpu.points[::7] * 0.9
        assert np.mean(gpu.control(points)["a"] == cpu.control(points)["a"]) > 0.95  # the rest are ties
        assert np.ptp(gpu.control(points)["a"]) == 2


def test_the_layers_stay_on_the_device(stand_in):
    def fetched(steps):
        Array.fetched = 0
        hjbstop.solve(CASES["a game with an obstacle"], 40, steps=steps, times=[], device="gpu")
        return Array.fetched

    assert fetched(60) - fetched(30) < 8 * 41**2


def test_each_level_says_where_it_ran(stand_in, cli, spec):
    settings = (
        "--set",
        "mesh.levels=[8,64]",
        "--set",
        "cases={plain: {}, stiff: {method: lattice, time: {stepping: bdf2}}}",
    )
    told = cli("run", spec(), "--device", "gpu", "--verbose", *settings).stderr
    assert "on the cpu: it is too small to gain" in told and "on the gpu: stand-in" in told
    devices = json.loads((spec().parent / "results/heat/run.json").read_text())["devices"]
    assert devices["plain"] == {"8": "cpu: it is too small to gain", "64": "gpu: stand-in"}
    assert "implicit steps" in devices["stiff"]["64"]


def test_a_level_that_does_not_fit_is_refused_with_its_size_and_the_others_are_kept(monkeypatch, cli, spec):
    monkeypatch.setattr(plan, "LEAST_GPU_NODES", 40)
    Cupy(memory=3e4).install(monkeypatch)
    told = cli("run", spec(), "--device", "gpu", "--tolerance", "1e-9", "--set", "method=stopped", status=1).stderr
    forget()
    assert "GB on the GPU, but the stand-in has 3e-05 GB free" in told
    assert len(read_rows("results/heat/convergence.csv")) >= 4


@pytest.mark.parametrize(("status", "cause"), [(35, "driver is missing or too old"), (100, "finds no GPU")])
def test_the_error_says_what_is_missing(status, cause, stand_in, cli, spec):
    def count():
        raise type("CUDARuntimeError", (RuntimeError,), {"status": status})("cudaError")

    stand_in.cuda.runtime.getDeviceCount = count
    assert cause in cli("run", spec(), "--device", "gpu", status=2).stderr


@pytest.mark.skipif(bool(find_spec("cupy")), reason="the extra is installed")
def test_without_the_extra(spec):
    with pytest.raises(InputError, match=r"needs the extra `gpu`: pip install '.\[gpu\]'"):
        hjbstop.run(spec(), device="gpu")
    with pytest.raises(InputError, match="cpu"):
        hjbstop.run(spec(), device="cuda")
    assert "cupy" not in sys.modules


def test_the_workers_of_a_machine_take_different_gpus():
    workers = ["tcp://10.0.0.2:7", "tcp://10.0.0.1:9", "tcp://10.0.0.2:5", "tcp://10.0.0.1:8", "tcp://10.0.0.3:1"]
    assert [ordinals_of(workers)[address] for address in workers] == [1, 1, 0, 0, 0]
