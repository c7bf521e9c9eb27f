import pytest

BASE = """\
controls: {a: {from: 0, to: 2*pi, points: 64, periodic: true}}
mesh: {levels: [8]}
time: {horizon: 1}
"""
LINE = BASE + "domain: {type: box, bounds: [[0, 3]]}\ncoefficients: {drift: cos(a), source: 1}\n"
DISK = BASE.replace("64", "4*n") + "domain: {type: disk}\ncoefficients: {drift: [cos(a), sin(a)], source: 1}\n"
SQUARE = DISK.replace("{type: disk}", "{type: box, bounds: [[-1, 1], [-1, 1]]}")
STOPPING = """\
domain: {type: box, bounds: [[-1, 1]]}
coefficients: {sigma: 1}
mesh: {levels: [8]}
time: {horizon: 1}
"""


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        (LINE + "exact: min(x1, 3 - x1)", True),
        (LINE + "exact: min(1.5 - abs(x1 - 1.5), T - t)", True),
        (LINE + "exact: abs(x1 - 1.23)", False),
        (LINE + "exact: where(x1 < 2, 2 - x1, x1 - 2)", False),
        (LINE + "exact: 0.5 - abs(mod(x1, 1) - 0.5)", False),
        (LINE.replace("source: 1", "source: -1") + "optimize: sup\nexact: abs(x1 - 1.23)", True),
        (SQUARE + "exact: 1 - max(abs(x1), abs(x2))", True),
        (SQUARE + "exact: max(abs(x1), abs(x2)) - 1", False),
        (DISK + "exact: 1 - hypot(x1, x2)", True),
        (DISK + "exact: sqrt(x1^2 + x2^2) - 1", False),
        (STOPPING + "exact: 1 - abs(x1)", False),
        (STOPPING + "exact: 1 - abs(x1)\nobstacle: {lower: 1 - 2*abs(x1)}", True),
        (STOPPING.replace("sigma: 1", "sigma: x1") + "exact: abs(x1)", True),
    ],
)
def test_exact_is_held_to_the_viscosity_inequalities_at_its_kinks(cli, spec, text, holds):
    report = cli("check", spec(base=text), status=int(not holds)).stdout
    (line,) = (line for line in report.splitlines() if "exact solves the equation" in line)
    assert line.startswith("  holds") if holds else "no viscosity solution at its kink" in line
