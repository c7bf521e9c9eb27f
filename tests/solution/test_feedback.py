"""The gradient anywhere, and the control that is best for it."""

import numpy as np
import pytest
from conftest import ROOT

import hjbstop
from hjbstop import Box, Problem, Solution

WAVE = Problem(
    Box([[0, 2 * np.pi]], periodic=True),
    1,
    sigma=1,
    drift="a",
    controls={"a": {"from": -2, "to": 2}},
    source="a^2/2 + (sin(x1) + cos(x1)^2)/2",
    exact="sin(x1)",
)  # so the best control is -cos(x1)
POINTS = np.random.default_rng(0).uniform(0, 6, 200)


def test_both_are_of_second_order_between_the_nodes_and_need_no_spec(tmp_path):
    errors = []
    for n in (32, 64):
        hjbstop.solve(WAVE, n, method="lattice", stepping="bdf2").save(tmp_path / "wave.npz")
        loaded = Solution.load(tmp_path / "wave.npz")
        slope, push = loaded.gradient(POINTS)[:, 0], loaded.control(POINTS)["a"]
        assert push == pytest.approx(-slope, abs=1e-6)
        errors.append(abs(slope - np.cos(POINTS)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


def test_eval_gives_the_same_control_at_each_point_s_own_time(cli, tmp_path):
    solution = hjbstop.solve(WAVE.changed(exact=None, terminal=0), 16, method="lattice", stepping="bdf2")
    solution.save(tmp_path / "wave.npz")
    queries = [(1.0, 0.0), (2.0, 0.1), (3.0, 0.7)]
    (tmp_path / "at.csv").write_text("x1,t\n" + "".join(f"{x},{t}\n" for x, t in queries))
    rows = cli("eval", "wave.npz", "--points", "at.csv").stdout.splitlines()[1:]
    assert [float(row.split(",")[3]) for row in rows] == pytest.approx([solution.control(*at)["a"] for at in queries])


@pytest.mark.slow
def test_a_pendulum_is_held_without_chatter():
    """Near the top the feedback is that of Riccati's equation."""
    solution = hjbstop.solve(ROOT / "configs/pendulum.yaml")
    assert solution.control([[0.01, 0], [0.02, 0]])["torque"] == pytest.approx([-0.203, -0.405], rel=0.02)
    angle, speed = 0.2, 0.0
    for _ in range(1000):
        speed += 0.005 * (9.81 * np.sin(angle) - 0.1 * speed + solution.control([angle, speed])["torque"])
        angle += 0.005 * speed
    assert abs(angle) < 1e-4


def test_a_stored_solution_keeps_what_its_controls_optimise():
    stored = Solution.load(ROOT / "tests/format5/wave.npz")
    assert stored.control(POINTS)["a"] == pytest.approx(-stored.gradient(POINTS)[:, 0], abs=1e-6)
