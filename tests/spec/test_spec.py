"""Specs as people type them, and what is said when they are wrong."""

import codecs
import json
import re

import jsonschema
import pytest
import yaml
from conftest import CONFIGS, HEAT, numbers_of, read_rows
from hypothesis import given, settings
from hypothesis import strategies as st

from hjbstop import InputError
from hjbstop.spec import model, shipped
from hjbstop.spec.load import load_study
from hjbstop.spec.overlay import parse_setting
from hjbstop.spec.yaml_reader import read_yaml

CLEAN = """\
title: Café
domain:
  type: disk
  center: [0, 0]
controls:
  - a: 1
    b: 0.001
  - {a: 10, b: 0}
optimize: sup
define:
  mu: 2
coefficients:
  sigma: [max(x1, 0), 1]
  source: mu*a*x1^2 - b
terminal: 0
boundary: 0
obstacle: {lower: max(x1, -1), upper: min(x1 + 3, -1 + 3)}
cubature: gauss-hermite
mesh:
  levels: [3, 4]
time:
  horizon: 0.5
"""
TYPED = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n").replace("^2", "²").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace("  ", "\t").replace(": ", ":\t").encode(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "capitals": CLEAN.replace("mesh", "Mesh")
    .replace("type: disk", "TYPE: Disk")
    .replace("gauss-h", "Gauss H")
    .encode(),
    "british": CLEAN.replace("center", "centre").replace("optimize: sup", "optimise: MAX").encode(),
    "yaml numbers": CLEAN.replace("0.001", "1e-3").replace("a: 10", "a: 010").encode(),
    "yaml words": CLEAN.replace("mu", "on").replace("b:", "no:").replace("- b", "- no").encode(),
    "pasted": CLEAN.replace("mu*a*x1^2 - b", "μ·a×x₁.^2 − b").encode(),
    "anchors": CLEAN.replace("terminal: 0", "terminal: &zero 0").replace("boundary: 0", "boundary: *zero").encode(),
    "document marks": f"---\n{CLEAN}---\n".encode(),
}


@pytest.mark.parametrize("variant", TYPED)
def test_a_spec_as_typed_gives_the_result_of_a_clean_one(cli, spec, tmp_path, variant):
    (tmp_path / "typed.yaml").write_bytes(TYPED[variant])
    assert cli("run", spec(base=CLEAN), "typed.yaml").stdout.count("Café") == 2
    assert numbers_of("results/typed/convergence.csv") == numbers_of("results/heat/convergence.csv")


def test_commas_inside_brackets_do_not_split_entries():
    text = "{a: [max(x1, min(0,y)), 1], b: f(x, 0), c: g(y,\n 0)}"
    assert read_yaml(text, "") == {"a": ["max(x1, min(0,y))", "1"], "b": "f(x, 0)", "c": "g(y, 0)"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  sigma: nu", "  sigam: nu", "5: coefficients.sigam: unknown key 'sigam'; did you mean 'sigma'?"),
        ("  sigma: nu", "  sigma: nuu", "5: coefficients.sigma: unknown name 'nuu'; did you mean 'nu'?"),
        (
            "  sigma: nu",
            "  sigma: [1, 2]",
            "5: coefficients.sigma: needs one row for each of the 1 coordinates",
        ),
        (
            "  sigma: nu",
            "  sigma: [[1, {a: 2}]]",
            "5: coefficients.sigma[1][2]: expected a number or a formula",
        ),
        (
            "  sigma: nu",
            "  sigma:",
            "5: coefficients.sigma: expected a number or a formula, or a list, not nothing",
        ),
        (
            "  sigma: nu",
            "  sigma: generator(x1)",
            "5: coefficients.sigma: generator(...) cannot be used here",
        ),
        ("  sigma: nu", "  sigma: h", "5: coefficients.sigma: this value may not depend on n or h"),
        ("  sigma: nu", "  sigma: 1\n  Sigma: 2", "6: coefficients.Sigma: duplicate key"),
        ("  nu: 0.5", "  nu: 0.5\n  nu: 1", "4: define.nu: duplicate key; it was first given at"),
        ("  nu: 0.5", "  nu: 2*mu\n  mu: nu", "3: define.nu: circular definition: nu -> mu -> nu"),
        ("  nu: 0.5", "  nu: 0.5\n  spare: 1 +", "4: define.spare: cannot read '1 +'"),
        ("  nu: 0.5", "  nu: 0.5\n  t: 1", "4: define.t: the name 't' is already taken"),
        ("  nu: 0.5", "  nu: 0.5\n  T: 1", "4: define.T: T is the horizon"),
        (
            "  nu: 0.5",
            "  nu: 0,5",
            "3: define.nu: cannot read '0,5': unexpected comma; write decimals with a point",
        ),
        ("[[0, 1]]", "[[0, 1,5]]", "1: domain.bounds[1]: '1,5' may be one number with a decimal comma"),
        ("[[0, 1]]}", "[[0, 1]], radius: 0,5}", "1: domain: '0,5' has a decimal comma"),
        ("[[0, 1]]}", "[[0, 1]], radius: 1}", "1: domain.radius: is not a key of a domain of type box"),
        ("type: box", "type: bxo", "1: domain.type: unknown domain type 'bxo'; did you mean 'box'?"),
        ("type: box, ", "", "1: domain: needs a `type`"),
        ("  horizon: 0.5", "  steps: 4", "10: time.horizon: is required"),
        ("  horizon: 0.5", "  horizon: -1", "11: time.horizon: must be positive"),
        ("  horizon: 0.5", "  horizon: 1/0", "11: time.horizon: '1/0' is not a finite number"),
        (
            "  horizon: 0.5",
            "  horizon: 1\n  steps: [4]",
            "12: time.steps: needs one count for each of the 2 levels",
        ),
        (
            "  horizon: 0.5",
            "  horizon: 1\n  steps: 4\n  dt: h",
            "13: time.dt: give `steps` or `dt`, not both",
        ),
        ("  horizon: 0.5", "  horizon: 1\n  dt: h - 0.1", "12: time.dt: must be positive and finite"),
        (
            "  horizon: 0.5",
            "  horizon: 1\nsteps: 4",
            "12: steps: unknown key 'steps' here; it belongs under `time`",
        ),
        (
            "  horizon: 0.5",
            "  horizon: 1\n  dt: h/sup(a)\ncontrols: {a: [1]}",
            "12: time.dt: this value may not depend on an inf",
        ),
        ("[8, 16]", "[16, 8]", "9: mesh.levels[2]: levels go from coarse to fine"),
        ("[8, 16]", "[8, 16.5]", "9: mesh.levels[2]: expected a positive whole number"),
        ("[8, 16]", "[1, 2]", "9: mesh.levels: the mesh of level 1 has no interior node"),
        ("[8, 16]", "[8, 16", "10: not valid YAML"),
        (
            "exact: exp(-t) * sin(3*x1)",
            "terminal: 0",
            "6: coefficients.source: a manufactured source needs `exact`",
        ),
        (
            "exact: exp(-t)",
            "controls: {a: [1]}\nexact: a",
            "8: exact: this value may not depend on the controls",
        ),
        ("mesh:", "probes: {p: 2}\nmesh:", "8: probes.p: the probe at x1 = 2 is outside the domain"),
        ("mesh:", "probes: {p: [0, 0]}\nmesh:", "8: probes.p: the point needs 1 coordinates"),
        (
            "mesh:",
            "boundary: {x_min: 0}\nmesh:",
            "8: boundary.x_min: unknown boundary part 'x_min'; did you mean 'x1_min'?",
        ),
        (
            "mesh:",
            "controls: [{a: 1}, {b: 2}]\nmesh:",
            "8: controls[2]: every record needs the names of the first",
        ),
        ("mesh:", "controls: {a: {from: 0, points: 3}}\nmesh:", "8: controls.a.to: is required"),
        ("mesh:", "method: latice\nmesh:", "8: method: unknown method 'latice'; did you mean 'lattice'?"),
        ("mesh:", "cubature: tight-frame\nmesh:", "8: cubature: tight-frame needs a sigma with 2 columns"),
        ("mesh:", "sweep: {mu: [1]}\nmesh:", "8: sweep.mu: unknown defined name 'mu'"),
        ("mesh:", "cases:\n  a: {}\n  b: {define: {nu: 2x}}\nmesh:", "10: define.nu: cannot read '2x'"),
        ("mesh:", "title: !!python/object/apply:os.getcwd []\nmesh:", "8: title: the tag"),
        ("mesh:", "---\nmesh:", "9: a second document starts here"),
        (
            "  sigma: nu",
            "  sigma: nu\n  drift: log(x1 - 0.2)",
            "6: coefficients.drift: is NaN at t = 0, x1 = 0.125",
        ),
        (
            "manufactured",
            "1/(t*a)\ncontrols: {a: [2]}",
            "6: coefficients.source: is infinite at t = 0, x1 = 0.125, a = 2",
        ),
        ("mesh:", "terminal: 1/x1\nmesh:", "8: terminal: is infinite at t = 0.5, x1 = 0"),
    ],
)
def test_bad_input_names_its_file_line_key_and_cause(cli, spec, tmp_path, old, new, message):
    assert old in HEAT
    result = cli("run", spec(base=HEAT.replace(old, new)), status=2)
    assert f"heat.yaml:{message}" in result.stderr
    assert not result.stdout and not list(tmp_path.rglob("*.csv"))


def test_a_comma_that_fits_either_reading_is_not_passed_over(cli, spec):
    assert "'0,5' is read as two entries" in cli("run", spec("controls: {a: [0,5]}")).stderr


@pytest.mark.parametrize(
    ("law", "warned"), [("dt: h^2", True), ("steps: [4, 16]", True), ("steps: 9", True), ("dt: h^1.9", False)]
)
def test_an_inconsistent_law_gets_a_warning(cli, spec, law, warned):
    assert (
        bool(re.search("warning: .*time.(dt|steps): dt", cli("run", spec(base=HEAT + f"  {law}\n")).stderr)) == warned
    )


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        (["controls.a=[1, 2]"], "no coefficient uses the control 'a'"),
        (
            ["exact=null", "coefficients.source=1", "terminal=0", "boundary=0", "mesh.levels=[4, 8, 12]"],
            "steady factor",
        ),
    ],
)
def test_input_that_misleads_gets_a_warning(cli, spec, settings, warning):
    assert warning in cli("run", spec(), *(f"--set={setting}" for setting in settings)).stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["domain.periodic=true", "boundary=1"], "boundary: there is no boundary, since every axis is periodic"),
        (["method=auto", "interpolation=quadratic"], "interpolation: `method: auto` makes its own choice"),
        (["method=auto", "extrapolate=true"], "extrapolate: `method: auto` makes its own choice"),
        (["coefficients.source=t == 0.25"], "source: it tests t for equality"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(cli, spec, settings, message):
    assert message in cli("run", spec(), *(f"--set={setting}" for setting in settings), status=2).stderr


def test_rounding_up_forgives_noise(cli, spec):
    cli("run", spec(), "--set", "time.horizon=2.1", "--set", "time.dt=0.3")
    assert read_rows("results/heat/convergence.csv")[0]["steps"] == "7"


def test_cases_sweeps_and_settings(spec):
    more = """
        sweep: {nu: [0.25, 1/2]}
        cases:
          plain:
          other: {time: {dt: h}, domain: {type: disk}, method: endpoint}
    """
    path = spec(more, base=HEAT + "  steps: [3, 5]")
    study = load_study(path)
    assert [case.name for case in study.cases] == [
        "plain, nu=0.25",
        "plain, nu=1/2",
        "other, nu=0.25",
        "other, nu=1/2",
    ]
    assert [case.spec["time"] for case in study.cases[1:3]] == [
        {"horizon": 0.5, "steps": [3, 5]},
        {"horizon": 0.5, "dt": "h"},
    ]
    assert [case.problem.sigma[0][0].node.value for case in study.select(["other"])] == [0.25, 0.5]
    changed = load_study(
        path,
        [parse_setting(text) for text in ("nu=2", "Method=lattice", "time.steps=n", "mesh.levels=[4,8,9]")],
    )
    assert [case.name for case in changed.cases] == ["plain", "other"]
    spec_of_other = changed.cases[1].spec
    assert (spec_of_other["define"], spec_of_other["method"]) == ({"nu": 2}, "lattice")
    assert (spec_of_other["time"], changed.cases[1].levels) == ({"horizon": 0.5, "steps": "n"}, [4, 8, 9])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "nuu=1"], "--set: unknown name or key 'nuu'; did you mean 'nu'?"),
        (["--set", "nu"], "expected KEY=VALUE"),
        (["--set", "time.horizn=1"], "--set: time.horizn: unknown key"),
        (["--set", "nu=2x"], "--set: define.nu: cannot read"),
        (["--case", "a"], "unknown case 'a'"),
        (["--save-times", "3"], "the time 3 is outside [0, T]"),
        (["nowhere.yaml"], "nowhere.yaml: cannot read the file"),
    ],
)
def test_bad_call(cli, spec, arguments, message):
    assert message in cli("run", spec(), *arguments, status=2).stderr


def test_control_sets(spec):
    controls = """
        controls:
          a: [1, 2*nu + 2]
          b: {from: 0, to: 1, points: n/4 + 1}
          c: {from: 0, to: 2, points: 2, periodic: yes}
    """
    (case,) = load_study(spec(controls)).cases
    assert case.problem.controls.values(4, 0.25).tolist() == [[a, b, c] for a in (1, 3) for b in (0, 1) for c in (0, 1)]
    assert case.problem.controls.count(16, 1 / 16) == 20


def test_the_shipped_schema_is_current_and_takes_every_config():
    assert shipped.SCHEMA.read_text() == model.json_schema(), "run `make schema`"
    validator = jsonschema.Draft202012Validator(json.loads(model.json_schema()))
    for path in CONFIGS.glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    assert not validator.is_valid(yaml.safe_load(HEAT + "metod: lattice"))


FRAGMENTS = [
    *"[]{}:,-&*!|>'\"#?~\t\n 0.",
    "null",
    "- ",
    ": ",
    "<<: ",
    "&a ",
    "*a",
    "1e999",
    "x1",
    "[]",
    "{}",
    "-1",
    "\n  ",
]


@st.composite
def damaged_specs(draw):
    text = draw(
        st.sampled_from(
            [
                CLEAN,
                HEAT,
                *((CONFIGS / f"{name}.yaml").read_text() for name in ("example4", "steering-triangle")),
            ]
        )
    )
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        text = (
            text[:at] + draw(st.sampled_from(FRAGMENTS) | st.text(max_size=3)) + text[at + draw(st.integers(0, 12)) :]
        )
    return text.encode()


KEYS = [*model.Spec.model_fields, "domain.bounds", "domain.periodic", "mesh.levels", "time.steps", "time.horizon"]
KEYS += [
    "controls.a",
    "coefficients.sigma",
    "coefficients.drift",
    "cases.a",
    "sweep.nu",
    "probes.a",
    "boundary.default",
]
VALUES = st.recursive(
    st.sampled_from([None, True, 0, -1, 2.5, 1e308, "x1", "n", "", "disk"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "type", "from", "at", "nodes"]), inner, max_size=3)
    ),
    max_leaves=6,
)


def assert_loads_or_says_why(source, settings=()):
    try:
        study = load_study(source, settings)
    except InputError as error:
        assert error.cause and (error.place or error.key)
    else:
        assert study.cases


@settings(max_examples=500)
@given(data=st.binary() | st.text().map(str.encode) | damaged_specs())
def test_any_text_gives_a_study_or_a_clean_error(tmp_path, data):
    (tmp_path / "any.yaml").write_bytes(data)
    assert_loads_or_says_why(tmp_path / "any.yaml")


@settings(max_examples=500)
@given(key=st.sampled_from(KEYS), value=VALUES)
def test_any_value_under_any_key_gives_a_study_or_a_clean_error(spec, key, value):
    assert_loads_or_says_why(spec(), [parse_setting(f"{key}={json.dumps(value)}")])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("terminal: ! (x1 > 0.5)", "write `not` for a negation"),
        ("terminal: !(x1)", "a negation is written `not`"),
        ("probes:\n  <<: {p: 0.1}\n  <<: {p: 0.2}", "duplicate key"),
    ],
)
def test_what_yaml_would_drop_is_refused(cli, spec, more, message):
    assert message in cli("run", spec(more), status=2).stderr
