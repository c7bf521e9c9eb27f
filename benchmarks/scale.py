"""Time and memory on large meshes and large control sets."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hjbstop
from benchmarks.measure import command, python
from hjbstop.problem.layers.clock import Clock
from hjbstop.scheme.paper.cubature import make_cubature
from hjbstop.scheme.paper.stopped import Stopped
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import assemble


def ten_times_the_nodes() -> Iterator[str]:
    for n in (384, 1214):
        cost = command("configs/example2.yaml", "--set", f"mesh.levels=[{n}]", "--set", "time.steps=100")
        nodes = hjbstop.Disk().estimate(n)[0]
        yield f"Example 2, {nodes:,.0f} nodes, 100 steps: {cost.seconds:.1f} s and {cost.megabytes:.0f} MB"


def unstructured() -> Iterator[str]:
    """An L-shape with a hole. The clock runs from the finished mesh to the finished rows, locator included."""
    outline = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
    domain = hjbstop.Polygon(outline, holes=[[[0.4, 0.4], [0.6, 0.4], [0.5, 0.6]]])
    sigma = [["0.3*cos(a + x1)", "-sin(a)"], ["0.3*sin(a + x1)", "cos(a)"]]
    problem = hjbstop.Problem(domain, 1, controls={"a": [-1, 0, 1]}, sigma=sigma, drift=["a", "x1"], exact="x1")
    for n in (20, 108, 340, 1080):  # the first loads the kernels
        mesh = domain.mesh(n)
        method = Stopped(
            Discretisation(problem, mesh, problem.controls.values(n, mesh.h)),
            Clock(1, 2 * n),
            cubature=make_cubature("column", 2),
        )
        started = time.perf_counter()
        assemble(lambda nodes, method=method: method.rows(nodes, 0.0), mesh.interior, method.block)
        assembled = time.perf_counter()
        points = np.tile(mesh.points[mesh.cells].mean(axis=1), (2_000_000 // len(mesh.cells) + 1, 1))
        locating = time.perf_counter()
        mesh.weights(points)
        each = (time.perf_counter() - locating) / len(points)
        if n > 20:
            yield (
                f"Unstructured mesh, {len(mesh.points):,} nodes, 3 controls: located and assembled in "
                f"{assembled - started:.2f} s; {1e9 * each:.0f} ns to locate a point"
            )


def many_controls() -> Iterator[str]:
    settings = {
        "coefficients.sigma": "[[0.5 + x*y/4, 0], [sin(angle + x)/4, 0.5]]",
        "coefficients.source": "1 + x*cos(angle)",
        "tolerance": "null",
        "mesh.levels": "[256]",
        "time.steps": "10",
        "time.horizon": "0.05",
    }
    options = [f"--set={key}={value}" for key, value in settings.items()]
    sampled, searched = (
        command("configs/starter.yaml", *options, f"--set=controls.angle.points={points}") for points in (400, "null")
    )
    yield (
        f"256 x 256, variable sigma, 10 steps: 400 controls {sampled.seconds:.1f} s and {sampled.megabytes:.0f} MB; "
        f"a continuous one {searched.seconds:.1f} s; x{sampled.seconds / searched.seconds:.1f}"
    )


def million_points() -> Iterator[str]:
    """`hjbstop eval` on a file of points with every digit, and on one with six decimals."""
    with tempfile.TemporaryDirectory() as scratch:
        python("-m", "hjbstop", "run", "configs/example2.yaml", "--levels", "4", "--save", "--out", scratch)
        points, file = np.random.default_rng(0).uniform(-0.7, 0.7, (10**6, 2)), Path(scratch, "points.csv")
        for name, digits in (("17 digits", "%.17g"), ("6 decimals", "%.6f")):
            np.savetxt(file, points, digits, ",", header="x1,x2", comments="")
            cost = python(
                "-m", "hjbstop", "eval", f"{scratch}/example2", "--points", str(file), "--output", f"{scratch}/u.csv"
            )
            yield f"eval, a million points with {name}: {cost.seconds:.1f} s and {cost.megabytes:.0f} MB"
