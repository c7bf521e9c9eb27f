import pytest
from conftest import HEAT, ROOT

from hjbstop.base import limits

ALIASES = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(12)
)
DEEP_ALIASES = "a0: &a0 1\n" + "".join(f"a{k + 1}: &a{k + 1} [[[[*a{k}]]]]\n" for k in range(900))
CHAIN = "  nu: d0\n" + "".join(f"  d{k}: d{k + 1} + 1\n" for k in range(3000)) + "  d3000: 1"


def with_sigma(text, more=""):
    return HEAT.replace("sigma: nu", f"sigma: {text}") + more


TOO_MUCH = {
    "larger than the limit of 1,000,000 bytes": HEAT + "#" * 1_000_000,
    "too many entries, with aliases expanded": ALIASES,
    "too many levels of nesting: 33": "title: " + "[" * 200 + "]" * 200,
    "nesting": "title: " + "[" * 100_000,
    "too many levels of nesting: 3": DEEP_ALIASES,
    "levels of nesting in a formula": with_sigma("(" * 5000 + "1" + ")" * 5000),
    "levels of nesting in formulas": HEAT.replace("  nu: 0.5", CHAIN),
    "symbols in one formula": with_sigma("x1+" * 200_000 + "1"),
    "terms in a sum": with_sigma("sum(k, k, 1, 1e12)"),
    "expand to more than": with_sigma("sum(sum(sum(i*j*k, i, 1, 9999), j, 1, 9999), k, 1, 9999)"),
    "order of a derivative": with_sigma("diff(x1, x1, 1e6)"),
    "is infinite": with_sigma("9^9^9^9"),
    "cubature pairs: 8,192": with_sigma(str([[1] * 14]), "cubature: rademacher"),
    "cubature pairs: over": with_sigma(str([[1] * 60]), "cubature: gauss-hermite"),
    "too many probes: 10,001": HEAT + f"probes: { ({f'p{k}': 0.5 for k in range(10_001)}) }",
    "too many cases": HEAT + f"sweep: {{nu: {list(range(5000))}}}",
    "too many controls": HEAT + "controls: {a: {from: 0, to: 1, points: 1e6}, b: {from: 0, to: 1, points: 1e300}}",
    "too many time steps: over": HEAT + "  dt: 1e-300",
    "too many time steps: 20,000,000": HEAT + "  steps: [1, 2e7]",
    "steps for lattice to be monotone": with_sigma("1e6", "method: lattice"),
    "GB of memory, but this machine has": HEAT.replace("[8, 16]", "[8, 1e12]"),
    "but this machine has": with_sigma(str([["a"] * 8] * 4), "cubature: gauss-hermite\n").replace(
        "[[0, 1]]", str([[0, 1]] * 4)
    )
    + "controls: {a: {from: 0, to: 1, points: 1e5}}",
    "too many axes": HEAT.replace("[[0, 1]]", str([[0, 1]] * 40)),
}


@pytest.mark.parametrize("message", TOO_MUCH)
def test_past_a_limit_the_spec_is_refused_before_any_work(cli, spec, tmp_path, message):
    assert message in cli("run", spec(base=TOO_MUCH[message]), status=2).stderr
    assert not list(tmp_path.rglob("*.json"))


def test_long_formulas_within_the_limits_run(cli, spec):
    long_sum = with_sigma("nu + (" + "+".join(["x1"] * 3000) + ")/3000").replace(
        "sin(3*x1)", "sum(sin(k*x1)/k^4, k, 1, 500)"
    )
    assert "order" in cli("run", spec(base=long_sum)).stdout


def test_the_docs_state_every_limit():
    page = (ROOT / "docs/limits.md").read_text()
    assert [name for name, value in vars(limits).items() if name.isupper() and f"| {value:,}" not in page] == []
