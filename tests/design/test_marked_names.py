"""Column names whose letters carry combining marks, as in most scripts of Asia."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from live_support import live_design, start
from support import make_design

from scara_core import Covariate, InputError, Trial, analyze
from scara_core.design.formula import parse_formula
from scara_core.design.formula_checks import formula_warnings
from scara_plugins.response import Gaussian
from scara_plugins.stopping import Fixed

DECOMPOSED = unicodedata.normalize("NFD", "âge")
NAMES = {
    "hindi": "उम्र",
    "hindi with a dot": "उम्र.वर्ष",
    "thai": "อายุ",
    "thai that normalising changes": "น้ำหนัก",
    "tamil": "வயது",
    "arabic with vowels": "عُمر",
    "persian with a non-joiner": "گروه\u200cسنی",
    "sinhala with a joiner": "ප්\u200dරමාණය",
    "decomposed accent": DECOMPOSED,
    "middle dot": "cèl·lules",
}
each_name = pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)


@each_name
@pytest.mark.parametrize("quote", ["", "`"])
def test_a_name_is_kept_wherever_it_stands(name, quote):
    typed = f"{quote}{name}{quote}"
    assert parse_formula(f"{typed} ~ x").response == name
    assert parse_formula(f"Surv({typed}, died) ~ 1").response == name
    assert parse_formula(f"Surv(days, {typed}) ~ 1").event == name
    assert parse_formula("y ~ 1", shared=typed).columns == (name,)
    assert parse_formula("y ~ 1", offset=f"log({typed})").columns == (name,)
    assert parse_formula(f"y ~ C({typed})").categories == (name,)
    assert parse_formula(f"y ~ I({typed}**2)+{typed}\u00a0+ x").columns == (name, "x")
    terms = parse_formula(f"y ~ {typed}*x").terms({})
    assert [term.name for term in terms] == ["Intercept", name, "x", f"{name}:x"]


@each_name
def test_an_analysis_agrees_with_least_squares(tmp_path, name):
    random = np.random.default_rng(1)
    treated = np.tile([0, 1], 20)
    values = random.normal(size=40)
    pain = treated + values + random.normal(size=40)
    table = pd.DataFrame({"arm": np.tile(["A", "B"], 20), name: values, "दर्द": pain})
    table.to_csv(tmp_path / "patients.csv", index=False)
    response = Gaussian(formula="दर्द ~ 1", shared=name, better="lower")
    design = make_design(arms=["A", "B"], response=response, max_n=40, stopping=Fixed(n=40))
    expected = sm.OLS(pain, np.column_stack([np.ones(40), treated, values])).fit().params[1]
    effects = analyze(design, tmp_path / "patients.csv").effects()
    assert effects["estimate"].item() == pytest.approx(expected)


def test_a_decomposed_name_finds_its_composed_declaration():
    assert parse_formula(f"y ~ {DECOMPOSED}", declared=["âge"]).columns == ("âge",)


def test_a_trial_takes_the_name_and_opens_again(tmp_path):
    design = live_design(
        response=Gaussian(formula="y ~ उम्र", better="higher"),
        covariates={"उम्र": Covariate(range=(-9, 9))},
    )
    start(tmp_path / "t.db", design).enroll("1", {"उम्र": 2})
    trial = Trial(tmp_path / "t.db")
    assert trial.export()["उम्र"].tolist() == [2]
    assert trial.verify().ok


def test_a_slip_is_noticed_beside_such_a_name():
    (warning,) = formula_warnings(parse_formula("y ~ आयु^2"), {}, levels_known=True)
    assert "write I(आयु**2)" in warning


def test_a_huge_formula_is_refused_before_it_is_expanded():
    with pytest.raises(InputError, match="far more than"):
        parse_formula("y ~ " + "*".join(f"x{number}ु" for number in range(30)))
