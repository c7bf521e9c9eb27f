"""Quantiles, Gini's coefficient and top shares."""

import json

import numpy as np
import pytest
from conftest import CONFIGS

import hjbstop
from hjbstop import InputError

# Reflected at 0, with the drift -1 and the variance 2, the state is exponential with the mean 1.
EXPONENTIAL = {
    "coordinates": ["x"],
    "domain": {"type": "box", "bounds": [[0, 24]]},
    "coefficients": {"sigma": "sqrt(2)", "drift": -1},
    "boundary": {"type": "neumann"},
    "time": {"horizon": "infinite"},
    "distribution": "stationary",
}
PROBES = {"median": {"quantile": 0.5, "of": "x"}, "spread": {"gini": "x"}, "rich": {"share": "x", "top": 0.1}}
TRUTH = {"median": np.log(2), "spread": 0.5, "rich": 0.1 * (1 + np.log(10))}


def test_each_meets_its_closed_form():
    for name, answer in hjbstop.solve(EXPONENTIAL, tolerance=1e-3, probes=PROBES).answers.items():
        assert abs(answer.value - TRUTH[name]) <= answer.uncertainty + 1e-9  # the tail that the box cuts off


def test_gini_s_coefficient_is_of_second_order():
    table = hjbstop.run(
        EXPONENTIAL, probes={"spread": {"gini": "x^2"}}, settings={"method": "lattice", "mesh.levels": [192, 384]}
    )
    assert np.log2(np.divide(*abs(table["u(spread)"] - 0.75))) == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_a_quantile_within_an_atom_is_its_place():
    solution = hjbstop.solve(CONFIGS / "huggett-equilibrium.yaml", 200, settings={"calibrate": None, "probes": None})
    atom = solution.mass()[0]
    assert solution.quantile("a", atom / 2) == -0.15 < solution.quantile("a", 2 * atom)
    assert solution.mass() == pytest.approx(solution.mass(regime=1) + solution.mass(regime=2))
    with pytest.raises(InputError, match="need a positive mean"):
        solution.gini("a - 1")
    with pytest.raises(InputError, match="write 10% as"):
        solution.share("a + 1", 10)


def test_eval_prints_them(cli, spec):
    path = spec(base=json.dumps(EXPONENTIAL | {"method": "lattice", "mesh": {"levels": [480]}}), name="queue.yaml")
    cli("run", path, "--save")
    asked = "--quantile", 0.5, "x", "--gini", "x", "--share", 0.1, "x"
    header, row = cli("eval", "results/queue", *asked).stdout.splitlines()
    assert header == 't,"quantile(x, 0.5)",gini(x),"share(x, 0.1)"'
    assert list(map(float, row.split(",")[1:])) == pytest.approx(list(TRUTH.values()), abs=2e-3)


def test_two_coordinates_get_a_joint_density():
    plane = {"domain": {"type": "box", "bounds": [[-4, 4], [-4, 4]]}, "coordinates": ["x", "y"]}
    spec = EXPONENTIAL | plane | {"coefficients": {"sigma": 1, "drift": ["-x", "-y"]}}
    joint = hjbstop.solve(spec, 48, method="lattice").plot_distribution().axes[2]
    assert joint.get_title() == "joint density"
    assert np.nanmax(joint.images[0].get_array()) == pytest.approx(1 / np.pi, rel=0.05)
