"""Every cell of the table in docs/moves.md: it converges to a known solution, or is refused by name."""

import math
import re

import numpy as np
import pytest
from conftest import CONFIGS

from hjbstop import Box, InputError, Problem, solve

HEADER, _, *ROWS = (
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in re.search(r"(?s)\n(\| \| `stopped`.*?)\n\n", (CONFIGS.parent / "docs/moves.md").read_text())[1].split(
        "\n"
    )
)
OPTIONS = {
    "`stopped`": {},
    "`stopped`, quadratic": {"interpolation": "quadratic"},
    "`lattice`": {"method": "lattice"},
    "`implicit`": {"method": "lattice", "stepping": "implicit"},
    "`bdf2`": {"method": "lattice", "stepping": "bdf2"},
    "`extrapolate`": {"extrapolate": True, "interpolation": "quadratic"},
    **{f"`{name}`": {"method": name} for name in ("lisl-explicit", "lisl-cn", "endpoint")},
    "infinite horizon": {"method": "lattice"},
    "`manufactured`": {"method": "auto"},
}
# The word by which each is refused, and its keys. Their sources are written out: w is the smooth solution.
LOCAL, SLOPE = "-generator(w)", "diff(w, x1)"
FEATURES = {
    "edges": ("edge", {"boundary": {"x1_min": {"type": "neumann"}}, "source": LOCAL}),
    "continuous controls": (
        "continuous",
        {"controls": {"a": {"from": -1, "to": 1}}, "drift": "a", "source": f"abs({SLOPE}) + a*{SLOPE} {LOCAL}"},
    ),
    "games": (
        "game",
        {
            "controls": {"b": [-1, 1], "a": [-1, 1]},
            "optimize": {"b": "inf", "a": "sup"},
            "drift": "a*b",  # whoever answers decides
            "source": f"-abs({SLOPE}) + a*b*{SLOPE} {LOCAL}",
        },
    ),
    "regimes": (
        "regimes",
        {
            "regimes": {"states": {"k": [0, 1]}, "rates": [[0, 2], [3, 0]]},
            "exact": "w + k",
            "source": f"6*k - 2 {LOCAL}",
        },
    ),
    "jumps": (
        "jumps",
        {
            "jumps": [{"rate": 2, "to": {"x1": "x1 + Y"}, "size": {"Y": {"normal": [0, 0.4]}}}],
            "source": f"2*(1 - exp(-0.32))*w {LOCAL}",
        },
    ),
    # For 0.3 one may go to 0, where w is least; elsewhere going on costs more than that.
    "impulses": (
        "impulses",
        {
            "impulses": [{"to": {"x1": 0}, "add": 0.3}],
            "define": {"level": "0.3 - exp(-s)", "gap": "max(level - w, 0)"},
            "exact": "level - gap^2/0.3",
            "source": "-generator(level - gap^2/0.3) + 5*(gap == 0)",
        },
    ),
    "dates": (
        "dates",
        {"dates": [{"at": 0.13, "add": "w"}], "exact": "w*(1 + (t <= 0.13))", "source": f"{LOCAL}*(1 + (t < 0.13))"},
    ),
}


@pytest.mark.parametrize(
    ("feature", "column", "cell"), [(row[0], *pair) for row in ROWS for pair in zip(HEADER[1:], row[1:], strict=True)]
)
def test_cell(feature, column, cell):
    word, keys = FEATURES[feature]
    horizon = math.inf if column == "infinite horizon" else 0.3
    define = {"w": "-exp(-s)*cos(2*x1)", "s": "t" if horizon < math.inf and feature != "impulses" else 0}
    keys = {"sigma": 0.6, "discount": 1, "exact": "w", **keys, "define": define | keys.get("define", {})}
    if horizon == math.inf and feature == "dates":
        keys |= {"exact": "w", "source": 0}
    if column == "`manufactured`":
        keys["source"] = "manufactured"

    def error(n):
        problem = Problem(Box([[-0.5, 1]]), horizon, **keys)
        solution = solve(problem, n, **OPTIONS[column])
        exact = problem.exact(0.0, solution.points, np.zeros((1, 2)))[0]
        return abs(solution.values[0] - exact).max()

    if cell == "no":
        with pytest.raises(InputError, match=word):
            error(12)
    else:
        coarse, fine = error(12), error(48)
        assert fine < coarse / 2 and fine < 0.06, (coarse, fine)
