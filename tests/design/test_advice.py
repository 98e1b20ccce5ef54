"""Advice about a formula, followed to the letter, gives the model that was meant."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from content_support import advised, cox_effect, design_of, effect, survival_table

from scara_core import Covariate, InputError, analyze
from scara_core.design.cautions import design_warnings
from scara_core.design.centring import centring_advice
from scara_core.design.design import formula_of

TABLE = survival_table()
CENTRED = {"age": Covariate(center=60, scale=10)}


def test_the_advice_on_a_shared_threshold_keeps_surv_and_shared():
    fields = {"formula": "Surv(days, died) ~ 1", "shared": "age + I(age >= 65)"}
    (warning,) = design_warnings(design_of("cox", covariates=CENTRED, **fields))
    mended = design_of("cox", **fields | advised(warning, "formula", "shared"))
    expected = cox_effect(TABLE, TABLE.age, TABLE.age >= 65)
    assert effect(mended, TABLE) == pytest.approx(expected, abs=1e-6)


def test_the_advice_keeps_each_term_on_its_side():
    fields = {"formula": "Surv(days, died) ~ age", "shared": "I(age >= 65) + C(site)"}
    (warning,) = design_warnings(design_of("cox", covariates=CENTRED, **fields))
    mended = design_of("cox", **fields | advised(warning, "formula", "shared"))
    age = (TABLE.age - 60) / 10
    sites = pd.get_dummies(TABLE.site, drop_first=True)
    expected = cox_effect(TABLE, age, age * (TABLE.arm == "B"), TABLE.age >= 65, sites)
    found = analyze(mended, TABLE).to_dict()["arms"]["B"]["coef"]["Intercept"]
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_shared_term_does_not_make_up_for_centring_a_term_of_each_arm():
    def dispersion(design):
        return analyze(design, TABLE).to_dict()["arms"]["A"]["dispersion"]

    fields = {"formula": "days ~ I(age**2)", "shared": "age"}
    raw = design_of("gaussian", **fields)
    centred = design_of("gaussian", covariates=CENTRED, **fields)
    assert dispersion(centred) != pytest.approx(dispersion(raw), rel=1e-7)
    (warning,) = design_warnings(centred)
    mended = design_of("gaussian", **fields | advised(warning, "formula", "shared"))
    assert dispersion(mended) == pytest.approx(dispersion(raw), rel=1e-7)
    interaction = design_of("gaussian", "days ~ age + age:site", shared="site")
    assert centring_advice(formula_of(interaction), "age", 60, 10) is None


@pytest.mark.parametrize("name", ["site", "`study site`"])
@pytest.mark.parametrize("key", ["formula", "shared"])
def test_strata_are_refused_with_the_key_that_adjusts_for_them(name, key):
    plain = {"formula": "Surv(days, died) ~ 1"}
    given = {"formula": f"Surv(days, died) ~ strata({name})", "shared": f"strata({name})"}
    with pytest.raises(InputError, match="assumes that their hazards are proportional") as refusal:
        design_of("cox", **plain | {key: given[key]})
    mended = design_of("cox", **plain | advised(refusal.value, "shared"))
    table = TABLE.rename(columns={"site": name.strip("`")})
    expected = cox_effect(TABLE, pd.get_dummies(TABLE.site, drop_first=True))
    assert effect(mended, table) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "fields",
    [
        {"formula": "died ~ offset(log(days / 365))"},
        {"formula": "died ~ 1", "offset": "offset(log(days / 365))"},
    ],
)
def test_an_offset_in_a_formula_is_refused_with_its_key(fields):
    with pytest.raises(InputError, match="an offset has its own key") as refusal:
        design_of("poisson", **fields)
    mended = design_of("poisson", "died ~ 1", estimator="mle", **advised(refusal.value, "offset"))
    treated = TABLE[TABLE.arm == "B"]
    fit = sm.GLM(
        treated.died, np.ones(len(treated)), sm.families.Poisson(), exposure=treated.days / 365
    ).fit()
    found = analyze(mended, TABLE).to_dict()["arms"]["B"]["coef"]["Intercept"]
    assert found == pytest.approx(fit.params.iloc[0], abs=1e-6)


def test_r_s_factor_is_refused_with_our_spelling():
    with pytest.raises(InputError, match=r"Write C\(site\) instead"):
        design_of("gaussian", "days ~ factor(site)")
