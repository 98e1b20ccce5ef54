"""Formulas that are valid, but do not say what their author meant; and names as typed."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import make_design, make_scenario

from scara_core import Covariate, InputError, Trial, analyze, simulate, to_toml
from scara_core.design.cautions import design_warnings
from scara_plugins.covariates import Uniform
from scara_plugins.response import Gaussian
from scara_plugins.stopping import ContrastPrecision

_rng = np.random.default_rng(3)
TABLE = pd.DataFrame(
    {
        "arm": ["A", "B"] * 100,
        "x": _rng.uniform(50, 90, 200),
        "h": _rng.uniform(1.4, 2.0, 200),
        "g": _rng.choice(["F", "M"], 200),
        "y": _rng.normal(size=200),
    }
)


def design_for(formula, **covariates):
    return make_design(
        response=Gaussian(formula=formula, better="higher"),
        covariates={name: Covariate(**fields) for name, fields in covariates.items()},
        stopping=ContrastPrecision(delta=0.5),
    )


def dispersions(design):
    """They are equal for two designs that fit the same model."""
    return [arm["dispersion"] for arm in analyze(design, TABLE).to_dict()["arms"].values()]


@pytest.mark.parametrize(
    ("terms", "mend"),
    [
        ("x + x^2", "I(x**2)"),
        ("x + x ** 3", "I(x**3)"),
        ("g + (x)^2", "I(x**2)"),
        ("x*x", "I(x**2)"),
        ("x + x:x", "I(x**2)"),
        ("log(x)^2", "I(log(x)**2)"),
        ("`body mass`^2", "I(`body mass`**2)"),
        ("x/h^2", "I(x / h**2)"),
        ("x/h", "I(x / h)"),
        ("g + x - h", "I(x - h)"),
    ],
)
def test_arithmetic_outside_i_gets_a_warning(terms, mend):
    design = design_for(f"y ~ {terms}", g={"levels": ["F", "M"]})
    (warning,) = design_warnings(design, levels_known=True)
    assert warning.endswith(f"write {mend}.")


@pytest.mark.parametrize(
    "terms", ["(x + h)^2", "x + I(x**2)", "x*h - h", "x*h - x:h", "x - 1", "g/x", "{x**2}", "1"]
)
def test_the_usual_operators_get_none(terms):
    design = design_for(f"y ~ {terms}", g={"levels": ["F", "M"]})
    assert design_warnings(design, levels_known=True) == ()


@pytest.mark.parametrize("terms", ["I(x^2)", "x^0.5"])
def test_a_power_that_is_refused_gets_the_mend(terms):
    with pytest.raises(InputError, match=r"as in I\(\w+\*\*"):
        design_for(f"y ~ {terms}")


@pytest.mark.parametrize(
    ("terms", "fields", "changes"),
    [
        ("x + I(x > 65)", {"center": 4, "scale": 2}, True),
        ("x + I(x > 65)", {"scale": 1.2}, True),
        ("x + h + I(x / h**2)", {"center": 40}, True),
        ("x + log(x)", {"center": 40}, True),
        ("x + {abs(x - 60)}", {"center": 10}, True),
        ("log(x + 1)", {"scale": 100}, True),
        ("I(x**2)", {"center": 60}, True),
        ("x + I(x**3)", {"center": 60}, True),
        ("x + I(x * h)", {"center": 60}, True),
        ("I(x - h)", {"scale": 10}, True),
        ("x + I(x**2) + I(x**3)", {"center": 60, "scale": 10}, False),
        ("x + h + I(x * h)", {"center": 60}, False),
        ("x * g", {"center": 60}, False),
        ("log(x) + sqrt(x) + I(x / h**2)", {"scale": 10}, False),
    ],
)
def test_centring_gets_a_warning_exactly_if_it_changes_the_model(terms, fields, changes):
    design, raw = design_for(f"y ~ {terms}", x=fields), dispersions(design_for(f"y ~ {terms}"))
    assert (dispersions(design) != pytest.approx(raw, rel=1e-9)) == changes
    assert len(design_warnings(design)) == changes
    for warning in design_warnings(design):
        assert warning in analyze(design, TABLE).warnings
        mended = design_for(re.search(r'formula = "(.*?)"', warning)[1])
        assert dispersions(mended) == pytest.approx(raw, rel=1e-9)


def test_a_centred_threshold_keeps_its_numbers_and_is_spelt_out():
    design = design_for("y ~ I(x > 1)", x={"center": 4, "scale": 2})
    assert design.layout().patients({"x": [2, 6, 7]}).x[:, 1].tolist() == [0, 0, 1]
    assert "is really 6." in design_warnings(design)[0]


@pytest.mark.parametrize(
    "terms",
    ["x", "x + g", "x + I(x > 65)", "x + log(x)", "x + I(x / h**2)", "x + I(x**2) + log(x)"],
)
def test_the_advice_to_centre_keeps_the_model(terms):
    design = design_for(f"y ~ {terms}")
    (advice,) = (text for text in analyze(design, TABLE).warnings if "intercept sets" in text)
    if formula := re.search(r'formula = "(.*?)"', advice):
        advised = design_for(formula[1])
    else:
        fields = re.search(r"\[covariates.x\] (.*)\.$", advice)[1]
        advised = design_for(f"y ~ {terms}", x=tomllib.loads(fields.replace(", ", "\n")))
    assert design_warnings(advised) == ()
    assert dispersions(advised) == pytest.approx(dispersions(design), rel=1e-7)


def test_no_centre_is_advised_where_none_keeps_the_model():
    warnings = analyze(design_for("y ~ x + x:g"), TABLE).warnings
    assert "Centring would change this model" in warnings[-1]


def test_every_command_gives_a_design_s_warning_once(scara, tmp_path):
    design = make_design(response=Gaussian(formula="y ~ x + x^2", better="higher"))
    file, table = tmp_path / "design.toml", tmp_path / "patients.csv"
    file.write_text(to_toml(design, make_scenario()), encoding="utf-8")
    TABLE.to_csv(table, index=False)
    few = ("--replicates", 4, "--seed", 1)
    for command in (
        ("analyze", file, table),
        ("fit-scenario", file, table),
        ("rerandomize", file, table, "--replicates", 19),
        ("simulate", file, *few),
        ("compare", file, "--vary", "max_n=50,60", *few),
        ("plan", file),
        ("trial", "init", tmp_path / "trial.db", file),
    ):
        done = scara(*command)
        assert (done.code, (done.out + done.err).count("I(x**2)")) == (0, 1), (command, done.err)
    assert "I(x**2)" in scara("analyze", file, table, "--json").json["warnings"][0]
    assert "I(x**2)" in simulate(design, make_scenario(), replicates=2, seed=1).warnings[0]


@pytest.mark.parametrize(
    "written", ["µg", "nº", "ﬁbrin", "ＢＭＩ", "`dose µg`", "`kg/m²`", "`class`", "น้ำหนัก"]
)
def test_a_name_inside_a_function_is_kept_as_typed(written, tmp_path):
    name = written.strip("`")
    design = design_for(f"y ~ {written} + log({written})", **{name: {"range": (1, 9)}})
    layout = design.layout()
    assert (layout.columns, layout.terms) == ((name,), ("Intercept", name, f"log({written})"))
    assert layout.patients({name: [2.0]}).x[0].tolist() == [1, 2, np.log(2)]
    assert Trial.create(tmp_path / "trial.db", design).enroll("1", {name: 2}).arm in design.arms


def test_names_that_differ_only_in_form_stay_apart():
    layout = design_for("y ~ I(nº - no) + I(`a b` - `a b c`)").layout()
    patient = layout.patients({"nº": [5], "no": [2], "a b": [7], "a b c": [1]})
    assert patient.x[0].tolist() == [1, 3, 6]


def test_a_design_that_uses_the_normalised_name_elsewhere_keeps_working():
    micro, mu = "\u00b5g", "\u03bcg"
    design = design_for(f"y ~ log({micro})", **{mu: {"scale": 2}})
    assert design.layout().patients({mu: [2.0]}).x[0].tolist() == [1, 0]
    terms = {"Intercept": 0, f"log({mu})": 1}
    results = []
    for name in micro, mu:
        scenario = make_scenario(
            coefficients={"A": terms, "B": terms}, covariates=[Uniform(name=name, low=1, high=2)]
        )
        result = simulate(design_for(f"y ~ log({micro})"), scenario, replicates=2, seed=1)
        results.append(result.summary().to_numpy())
    np.testing.assert_array_equal(*results)
