import re

import numpy as np
import pytest
from conftest import CONFIGS, HEAT

from hjbstop import Box, Disk
from hjbstop.checks import coarsest
from hjbstop.checks.equation import cubature_moments
from hjbstop.checks.mesh import mesh_findings
from hjbstop.geometry.meshes.triangulation import SimplexMesh
from hjbstop.problem.field import Notation
from hjbstop.scheme.paper.cubature import Cubature

DISK = HEAT.replace("{type: box, bounds: [[0, 1]]}", "{type: disk}")
UNKNOWN = HEAT.replace("manufactured", "0").replace("exact: exp(-t) * sin(3*x1)", "boundary: 0")


def failures(report):
    """The gravity of each finding that fails, by name."""
    return dict(re.findall(r"(?m)^  fails +(.+?)  +(error|warning): ", report))


def figures(pattern, report):
    return [float(figure) for figure in re.findall(pattern + r" ([\d.]+)", report)]


def test_the_paper_examples(cli):
    first, second, fourth = (cli("check", CONFIGS / f"example{k}.yaml", "--levels", 2).stdout for k in (1, 2, 4))
    assert figures("beta =", first) == [1] * 4 and figures("compatibility constant is", first) == [1] * 4
    assert figures("beta =", second) == [1.08]
    full_rank, rank_one = figures("beta =", fourth)
    assert full_rank >= 0.4893 and rank_one >= 0.4093 and full_rank - rank_one == pytest.approx(0.08, abs=1e-5)
    assert "rank 2 of 2" in fourth and "rank 1 of 2" in fourth
    assert "undershoot O(h^(about 0.29)), overshoot O(h^(about 0.14))" in second and "not a proof" in second
    assert "about 3,625 nodes" in second and "n = 48" not in second
    assert "fails" not in second + fourth and "not checked" not in second + fourth


@pytest.mark.parametrize("config", sorted(path.stem for path in CONFIGS.glob("*.yaml") if "example" not in path.stem))
def test_no_shipped_spec_is_wrong(cli, config):
    assert "0 errors" in cli("check", CONFIGS / f"{config}.yaml", "--levels", 1).stdout


@pytest.mark.parametrize(
    ("text", "name", "gravity"),
    [
        (HEAT.replace("manufactured", "1.001*(-generator(exact))"), "exact solves the equation", "error"),
        (
            HEAT.replace(
                "manufactured",
                "-generator(exact) + (a - 0.3)^2 + 0.01\ncontrols: {a: {from: 0, to: 1, points: n}}",
            ),
            "exact solves the equation",
            "error",
        ),
        (
            HEAT.replace("manufactured", "-generator(exact) + (a - 0.3)^2\ncontrols: {a: {from: 0, to: 1, points: 3}}"),
            "exact solves the equation",
            "warning",
        ),
        (HEAT + "obstacle: {lower: 0.5}", "exact solves the equation", "error"),
        (HEAT + "terminal: sin(3*x1)", "exact = terminal data", "error"),
        (HEAT + "boundary: {x1_max: 0}", "exact = lateral data", "error"),
        (HEAT + "  dt: h^2", "h^2/dt goes to zero", "error"),
        (HEAT + "  steps: 5", "h^2/dt goes to zero", "error"),
        (DISK + "barrier: 2 - x1^2 - x2^2", "(Q1) barrier", "error"),
        (HEAT + "barrier: sin(2*pi*x1)", "(Q1) barrier", "error"),
        (HEAT + "lifting: 1", "(Q1) lifting", "error"),
        (DISK + "barrier: (1 - x1^2 - x2^2)^2", "(Q2) strict barrier", "error"),
        (HEAT.replace("sigma: nu", "sigma: x1"), "(Q2) strict barrier", "warning"),
        (UNKNOWN + "terminal: sqrt(x1*(1 - x1))\nbarrier: x1*(1 - x1)", "(Q3) compatibility", "error"),
        (UNKNOWN + "terminal: x1", "(Q3) compatibility", "warning"),
        (UNKNOWN + "terminal: x1", "terminal = lateral data", "warning"),
        (HEAT.replace("sigma: nu", "sigma: nu\n  discount: x1 - 0.5"), "discount >= 0", "warning"),
        (DISK.replace("sigma: nu", "sigma: [1, pi]") + "method: lattice", "rank of the diffusion", "error"),
        (HEAT.replace("nu: 0.5", "nu: 50") + "  steps: n", "stopped branches", "warning"),
        (
            UNKNOWN.replace("nu: 0.5", "nu: 0.05").replace("source: 0", "drift: 0.3")
            + "terminal: x1 < 0.6\ninterpolation: quadratic",
            "stability bound",
            "warning",
        ),
        (HEAT.replace("[8, 16]", "[8, 1e11]"), "n = 100000000000 fits", "warning"),
    ],
)
def test_each_check_can_fail(cli, spec, text, name, gravity):
    report = cli("check", spec(base=text), status=int(gravity == "error")).stdout
    assert failures(report).get(name) == gravity, report


def test_endpoint_monitoring_leaves_the_barrier_sandwich(cli):
    assert failures(cli("check", CONFIGS / "example1.yaml", "--case", "endpoint").stdout) == {
        "barrier sandwich": "warning"
    }


def test_rates_follow_the_law_and_the_optimum(cli, spec):
    assert "undershoot O(h^(1/4)), overshoot O(h^(1/10))" in cli("check", spec()).stdout
    assert (
        "overshoot O(h^(1/8)), undershoot O(h^(1/16))"
        in cli("check", spec("optimize: sup"), "--set", "time.dt=h^1.75").stdout
    )


def test_wrong_weights_fail_the_bounds_on_tau_and_on_the_mass(cli, spec, monkeypatch):
    def wrong(mass, skew, fraction, *_):
        return np.full(fraction.shape, 0.5), np.where(fraction.min(axis=1) < 1, 0.01, 2.0)

    monkeypatch.setattr(coarsest, "stopped_weights", wrong)
    assert set(failures(cli("check", spec()).stdout)) == {"smallest tau/dt", "interpolated mass <= 2 tau/dt"}


def test_faulty_moments_fail():
    assert cubature_moments(Cubature(np.array([[1.1]]), np.array([1.0]))).is_fatal


def test_mesh_conditions_fail_on_faulty_meshes(cli, spec, tmp_path):
    def failing(domain, points, cells):
        mesh = SimplexMesh(domain, np.array(points, float), np.array(cells))
        return [
            f.name[:4] for f in mesh_findings(mesh, np.array([[0.3, 0.1]]), Notation("xy", "")) if f.status == "fails"
        ]

    square, corners = Box([[0, 1], [0, 1]]), [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]]
    assert failing(square, corners, [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]) == []
    assert failing(square, corners[:4], [[0, 1, 2], [0, 2, 3]]) == ["(G2)"]
    assert "(G3)" in failing(square, corners, [[0, 1, 4], [1, 2, 4], [0, 2, 3]])
    assert "(G1)" in failing(Disk(), 0.99 * Disk().mesh(2).points, Disk().mesh(2).cells)
    annulus = (
        DISK.replace("{type: disk}", "{type: annulus, inner: 0.3, outer: 1}")
        + "cubature: gauss-hermite\ncontrols: {a: {from: 0, to: 1, points: 20}}"
    )
    assert "(G4) interpolation" in failures(cli("check", spec(base=annulus.replace("sigma: nu", "sigma: nu*a"))).stdout)
