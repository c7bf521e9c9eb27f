"""The march through the layers."""

import tracemalloc

import pytest

from hjbstop import Box, InputError, Problem, solve
from hjbstop.scheme.methods.options import make_options
from hjbstop.solution.solve import solve_level


def test_memory_does_not_grow_with_the_steps():
    problem = Problem(Box([[0, 1]]), 1, sigma="1 + x1", source="manufactured", exact="sin(x1 + t)")

    def peak(steps):
        tracemalloc.start()
        solve_level(problem, make_options(problem), 200, steps)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    assert peak(12_000) < 1.1 * peak(3000)


@pytest.mark.parametrize("n", [8, 2048])
@pytest.mark.parametrize(("source", "value"), [("sup(a*t)", 0.9), ("sqrt(sup(a*t)^4)", 1.14), ("inf(t + a)", 1.45)])
def test_an_optimum_of_time_alone_sees_every_control(n, source, value):
    """Fine meshes take time out of the source, and coarse ones do not."""
    problem = Problem(Box([[0, 1]], True), 1, controls={"a": [2, 1, 1.5]}, source=source, terminal=0)
    assert solve(problem, n, steps=10)(0.5) == pytest.approx(value)


def test_obstacles_clip_each_update():
    data = {"sigma": 0.3, "terminal": 0, "boundary": 0, "source": "9*x1"}
    values = solve(Problem(Box([[-1, 1]]), 1, obstacle={"lower": "t - 1.5", "upper": 0.25}, **data), 40).values
    assert (values[0].min(), values[0].max()) == (-1.5, 0.25)
    with pytest.raises(InputError, match="lower obstacle is above the upper at t = "):
        solve(Problem(Box([[-1, 1]]), 1, obstacle={"lower": "-t", "upper": -0.5}, **data), 8)
